//! Issuance and OCSP over HTTP, in clear text on loopback for every contender.

use std::{process::Child, time::Instant};

use aws_lc_rs::signature::{self, KeyPair};

use crate::{
    load::{self, CONNECTIONS, Figures, in_turn, request},
    median, memory, report,
    support::*,
};

pub fn plain(ca: Instance) -> Instance {
    ca.configure_server("tls = false\nrequests_per_second = 1000000");
    ca
}

pub fn bearer(server: &Server, user: &str) -> String {
    format!(
        "Authorization: Bearer {}\r\n",
        server.basic(user, PASSWORD).post("/v1/login", json!({})).expect(200).text("token")
    )
}

pub fn enrolling(ca: &Instance, server: &Server, profile: &str, clients: usize) -> impl Fn(f64) -> Figures + use<> {
    let requests = [request(
        "POST",
        "/v1/enroll",
        &bearer(server, "joesmith"),
        json!({ "profile": profile, "csr": ca.csr }).to_string().as_bytes(),
    )];
    let address = server.address().to_owned();
    move |seconds| load::http(&address, &requests, seconds, clients)
}

struct Peer(Child);

impl Peer {
    fn start(folder: &Folder, script: &str, port: u16) -> Self {
        let peer = Self(folder.command(&format!("exec {script} >peer.log 2>&1")).spawn().unwrap());
        let listening = format!(":{port:04X} ");
        eventually("the peer listens", || {
            ["tcp", "tcp6"].iter().any(|table| {
                std::fs::read_to_string(format!("/proc/net/{table}")).is_ok_and(|it| it.contains(&listening))
            })
        });
        peer
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).ok();
    }
}

/// Microseconds for one P-256 verification and one signature.
fn bare_cryptography() -> f64 {
    let key = signature::EcdsaKeyPair::generate(&signature::ECDSA_P256_SHA256_ASN1_SIGNING).unwrap();
    let random = aws_lc_rs::rand::SystemRandom::new();
    let both = |_| {
        let start = Instant::now();
        let signed = key.sign(&random, &[7; 500]).unwrap();
        signature::UnparsedPublicKey::new(&signature::ECDSA_P256_SHA256_ASN1, key.public_key())
            .verify(&[7; 500], signed.as_ref())
            .unwrap();
        start.elapsed().as_secs_f64() * 1e6
    };
    median((0..2000).map(both).collect())
}

pub fn against_openbao() {
    let ca = plain(Instance::demo());
    let port = free_port();
    let cluster = free_port();
    ca.write("bao.hcl", format!("storage \"raft\" {{ path = \"raft\" }}\nlistener \"tcp\" {{\n address = \"127.0.0.1:{port}\"\n cluster_address = \"127.0.0.1:{cluster}\"\n tls_disable = true\n}}\napi_addr = \"http://127.0.0.1:{port}\"\ncluster_addr = \"https://127.0.0.1:{cluster}\"\n"));
    let binary = ca
        .run(&format!("mkdir raft; find {} -type f -name bao -size +10M | head -1", target().join("python").display()));
    let bao = Peer::start(&ca, &format!("{binary} server -config bao.hcl"), port);
    let address = format!("127.0.0.1:{port}");
    let client = Client::new(&format!("http://{address}"), ca.bytes("ca/ca.pem"));
    let keys = client.post("/v1/sys/init", json!({ "secret_shares": 1, "secret_threshold": 1 })).expect(200);
    client.post("/v1/sys/unseal", json!({ "key": keys.json["keys"][0] })).expect(200);
    let root = client.with("x-vault-token", &keys.text("root_token"));
    eventually("OpenBao is active", || root.post("/v1/sys/mounts/pki", json!({ "type": "pki" })).status == 204);
    root.post(
        "/v1/pki/root/generate/internal",
        json!({ "common_name": "Root", "key_type": "ec", "key_bits": 256, "ttl": "700h" }),
    )
    .expect(200);
    root.post("/v1/pki/roles/web", json!({ "allowed_domains": "acme.com", "allow_subdomains": true, "key_type": "ec", "key_bits": 256, "ttl": "24h" })).expect(200);
    let signing = [request(
        "POST",
        "/v1/pki/sign/web",
        &format!("X-Vault-Token: {}\r\n", keys.text("root_token")),
        json!({ "csr": ca.csr }).to_string().as_bytes(),
    )];
    let server = ca.serve();
    let [ours, theirs] = in_turn([&enrolling(&ca, &server, "user", CONNECTIONS), &|seconds| {
        load::http(&address, &signing, seconds, CONNECTIONS)
    }]);
    assert_eq!(ours.failed + theirs.failed, 0);
    let ratio = ours.rate / theirs.rate;
    report(
        "P-256 issuance, stored durably",
        ours.to_string(),
        format!("OpenBao on Raft: {theirs}"),
        format!("{ratio:.1}x the rate"),
        Some(("6x, and a lower p99", ratio >= 6.0 && ours.p99 < theirs.p99)),
    );
    let [own, other] = [server.id(), bao.0.id()].map(|process| memory(process, "VmHWM"));
    report(
        "Peak memory meanwhile",
        format!("{own:.0} MiB"),
        format!("OpenBao: {other:.0} MiB"),
        format!("{:.2}x", own / other),
        Some(("half", own / other <= 0.5)),
    );
    let metrics = server.get("/metrics").body();
    let value = |name: String| {
        metrics.lines().find_map(|line| line.strip_prefix(&name)).unwrap().trim().parse::<f64>().unwrap()
    };
    let issued = value("kennel_stage_seconds_count{stage=\"sign\"}".into());
    let stat = ca.run(&format!(
        "echo $(( ($(cut -d' ' -f14,15 /proc/{}/stat | tr ' ' +)) * 1000000 / $(getconf CLK_TCK) ))",
        server.id()
    ));
    let cpu = stat.parse::<f64>().unwrap() / issued;
    let bare = bare_cryptography();
    report(
        "CPU for one issuance",
        format!("{cpu:.0} µs"),
        format!("one verify and one signature: {bare:.0} µs"),
        format!("these are {:.0}% of it", 100.0 * bare / cpu),
        None,
    );
    let stage = |stage| {
        format!("{stage} {:.0}", value(format!("kennel_stage_seconds_sum{{stage=\"{stage}\"}}")) * 1e6 / issued)
    };
    report(
        "Its stages, in µs of clock time",
        ["csr", "authorize", "subject", "extensions", "guard", "sign", "commit"].map(stage).join(", "),
        String::new(),
        String::new(),
        None,
    );
    drop((server, bao));
    let start_up = |_| {
        std::fs::remove_file(ca.path("ca/data/url")).ok();
        let start = Instant::now();
        let _server = Peer(ca.command("exec kennel serve --dir ca --listen 127.0.0.1:0 2>/dev/null").spawn().unwrap());
        while !ca.path("ca/data/url").exists() {
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        start.elapsed().as_secs_f64()
    };
    let seconds = median((0..7).map(start_up).collect());
    report(
        "Start-up, with a warm cache",
        format!("{seconds:.2} s"),
        String::new(),
        String::new(),
        Some(("under 0.5 s", seconds < 0.5)),
    );
}

pub fn with_a_password() {
    let slapd = Slapd::start_with("index objectClass,uid eq\noverlay memberof");
    let ca = plain(slapd.instance());
    ca.replace("ca/kennel.toml", &slapd.tls_url(), &slapd.url());
    ca.replace("ca/kennel.toml", "groups = { ", "groups = { method = 'memberOf', ");
    let server = ca.serve();
    let body = json!({ "profile": "user", "csr": ca.csr, "credentials": { "uid": "joesmith", "pwd": PASSWORD } });
    let requests = [request("POST", "/v1/enroll", "", body.to_string().as_bytes())];
    let connect = async || {
        let stream = std::net::TcpStream::connect(&slapd.url()["ldap://".len()..])
            .inspect(|stream| stream.set_nodelay(true).unwrap())
            .unwrap();
        let settings = ldap3::LdapConnSettings::new().set_std_stream(ldap3::StdStream::Tcp(stream));
        let (driver, mut ldap) = ldap3::LdapConnAsync::with_settings(settings, &slapd.url()).await.unwrap();
        tokio::spawn(driver.drive());
        ldap.simple_bind("cn=kennel,o=Acme.com", "service-secret").await.map(|_| ldap).unwrap()
    };
    let bare = |seconds| {
        load::repeat(
            seconds,
            CONNECTIONS,
            async |_| (connect().await, connect().await),
            async |(searcher, binder)| {
                let mut found = searcher
                    .search(
                        "o=Acme.com",
                        ldap3::Scope::Subtree,
                        "(uid=joesmith)",
                        ["uid", "cn", "mail", "ou", "memberOf"],
                    )
                    .await
                    .unwrap();
                binder.simple_bind(&ldap3::SearchEntry::construct(found.0.remove(0)).dn, PASSWORD).await.unwrap().rc
                    == 0
            },
        )
    };
    let costs = in_turn([
        &|seconds| load::http(server.address(), &requests, seconds, CONNECTIONS),
        &bare,
        &enrolling(&ca, &server, "user", CONNECTIONS),
    ]);
    let [whole, directory, token] = costs.map(|figures| 1e6 / figures.rate);
    let ratio = whole / (directory + token);
    let peer = format!("search and bind {directory:.0} µs, plus issuance {token:.0} µs");
    report(
        "Enrolment with a password",
        format!("{whole:.0} µs"),
        peer,
        format!("{ratio:.2}x"),
        Some(("at most 1.25x", ratio <= 1.25 && costs[0].failed == 0)),
    );
}

pub fn ocsp_against_openssl() {
    let ca = plain(Instance::demo());
    let port = free_port();
    ca.run("printf 'V\\t400101000000Z\\t\\t%s\\tunknown\\t/CN=joe\\n' $(openssl x509 -in ca/joesmith.pem -noout -serial | cut -d= -f2) >index.txt");
    ca.run("openssl ocsp -issuer ca/ca.pem -cert ca/joesmith.pem -reqout request.der");
    let _peer = Peer::start(
        &ca,
        &format!(
            "openssl ocsp -index index.txt -CA ca/ca.pem -rsigner ca/ca.pem -rkey ca/keys/ca.key -nmin 60 -port {port}"
        ),
        port,
    );
    let server = ca.serve();
    let theirs = format!("127.0.0.1:{port}");
    let asking = |connection: &str| {
        [request(
            "POST",
            "/ocsp",
            &format!("Content-Type: application/ocsp-request\r\nConnection: {connection}\r\n"),
            &ca.bytes("request.der"),
        )]
    };
    let run = |address: &str, connection, seconds| load::http(address, &asking(connection), seconds, CONNECTIONS);
    let [kept, closed, peer] = in_turn([
        &|time| run(server.address(), "keep-alive", time),
        &|time| run(server.address(), "close", time),
        &|time| run(&theirs, "close", time),
    ]);
    for (work, ours) in
        [("OCSP signed afresh, connections kept open", kept), ("The same, a connection for each request", closed)]
    {
        let ratio = ours.rate / peer.rate;
        report(
            work,
            ours.to_string(),
            format!("`openssl ocsp`, a connection for each: {peer}"),
            format!("{ratio:.1}x the rate"),
            Some(("3x", ratio >= 3.0 && ours.failed == 0)),
        );
    }
}

/// Each call gives the profile a pattern that has never been compiled.
pub fn new_pattern(ca: &Instance) -> Value {
    let unique = std::time::UNIX_EPOCH.elapsed().unwrap().as_nanos();
    ca.read("original.toml").replace("C=US", &format!("L={unique}")).into()
}

pub fn during_reloads() {
    let ca = plain(Instance::demo());
    ca.run("cp ca/policy/profiles/user.toml original.toml");
    let server = ca.serve();
    let quiet = enrolling(&ca, &server, "user", CONNECTIONS);
    let admin = server.login("admin");
    let reload = || {
        let start = Instant::now();
        admin.push(json!({ "profiles/user.toml": new_pattern(&ca) })).expect(200);
        let took = start.elapsed();
        std::thread::sleep(std::time::Duration::from_secs(1).saturating_sub(took));
        took
    };
    let took = std::cell::RefCell::new(Vec::new());
    let busy = |seconds| {
        let mut figures = None;
        took.borrow_mut()
            .extend(under_load(1, reload, || figures = Some(quiet(seconds))).iter().map(|took| took.as_secs_f64()));
        figures.unwrap()
    };
    let [with, without] = in_turn([&busy, &quiet]);
    let ratio = with.p99 / without.p99;
    let ours = format!("{with}; a reload takes {:.2} s", median(took.take()));
    report(
        "Issuance with a reload every second",
        ours,
        format!("with none: {without}"),
        format!("{ratio:.2}x the p99, {} failed", with.failed),
        Some(("within 2x, none failed", ratio <= 2.0 && with.failed == 0)),
    );
}

pub fn on_postgres() {
    let shared = plain(Instance::demo()).on(Storage::Postgres);
    let own = plain(Instance::demo());
    let servers = [shared.serve(), own.serve()];
    let [postgres, sqlite] = in_turn([
        &enrolling(&shared, &servers[0], "user", CONNECTIONS),
        &enrolling(&own, &servers[1], "user", CONNECTIONS),
    ]);
    report(
        "Issuance on PostgreSQL, over TLS",
        postgres.to_string(),
        format!("on SQLite: {sqlite}"),
        format!("{:.2}x the rate", postgres.rate / sqlite.rate),
        None,
    );
}

pub fn in_other_languages() {
    for (language, component, config) in [
        ("Rust", "employee-name", "organization = 'Acme'"),
        ("Python", "python", "Acme"),
        ("JavaScript", "javascript", "Acme"),
    ] {
        let ca = plain(Instance::demo());
        ca.add_profile_with("other", "subject", &guest(component), config);
        let start = Instant::now();
        ca.run(&format!(
            "KENNEL_CACHE_DIR=cold kennel policy inspect ca/policy/components/other.wasm --config {config:?}"
        ));
        let loading = start.elapsed().as_secs_f64();
        let server = Server::launch(&ca, "ca", "KENNEL_CACHE_DIR=cold exec kennel serve --dir ca --listen 127.0.0.1:0");
        assert_eq!(enrolling(&ca, &server, "other", 1)(2.0).failed, 0);
        let metrics = server.get("/metrics").body();
        let value = |kind: &str| {
            metrics
                .lines()
                .find_map(|line| line.strip_prefix(&format!("kennel_component_seconds_{kind}{{component=\"other\"}} ")))
                .unwrap()
                .parse::<f64>()
                .unwrap()
        };
        let call = value("sum") / value("count") * 1e6;
        let size = ca.bytes("ca/policy/components/other.wasm").len() as f64 / 1e6;
        report(
            &format!("A subject policy in {language}"),
            format!("{call:.0} µs a call; {size:.1} MB; {loading:.1} s to load at first"),
            String::new(),
            String::new(),
            None,
        );
    }
}
