//! Issuance and OCSP over HTTP, in clear text on loopback for every contender.

use std::time::{Duration, Instant};

use aws_lc_rs::signature::{self, KeyPair};

use crate::{
    Row, Target,
    load::{self, CONNECTIONS, Figures, in_turn, request},
    median, memory,
    peers::{OpenBao, search_and_bind},
    report,
    support::*,
};

/// Turns TLS off, and raises the rate limit out of reach.
pub fn plain(ca: Instance) -> Instance {
    ca.configure_server("tls = false\nrequests_per_second = 1000000");
    ca
}

/// Logs the user in, and returns the header line that carries their token.
pub fn bearer(server: &Server, user: &str) -> String {
    let token = server.basic(user, PASSWORD).try_login().expect(200).text("token");
    format!("Authorization: Bearer {token}\r\n")
}

/// A contender for `in_turn`, which enrols with Joe's token for as many seconds as it is given.
pub fn enrolling(ca: &Instance, server: &Server, profile: &str, clients: usize) -> impl Fn(f64) -> Figures + use<> {
    let body = json!({ "profile": profile, "csr": ca.csr }).to_string();
    let requests = [request("POST", "/v1/enroll", &bearer(server, "joesmith"), body.as_bytes())];
    let address = server.address().to_owned();
    move |seconds| load::http(&address, &requests, seconds, clients)
}

/// The value of one series, named with its labels, in the text of `/metrics`.
fn metric(metrics: &str, series: &str) -> f64 {
    let value = metrics.lines().find_map(|line| line.strip_prefix(series)).unwrap();
    value.trim().parse().unwrap()
}

/// Microseconds for one P-256 verification and one signature.
fn bare_cryptography() -> f64 {
    let key = signature::EcdsaKeyPair::generate(&signature::ECDSA_P256_SHA256_ASN1_SIGNING).unwrap();
    let random = aws_lc_rs::rand::SystemRandom::new();
    let message = [7; 500];

    let sign_and_verify = |_| {
        let start = Instant::now();
        let signed = key.sign(&random, &message).unwrap();
        let public_key = signature::UnparsedPublicKey::new(&signature::ECDSA_P256_SHA256_ASN1, key.public_key());
        public_key.verify(&message, signed.as_ref()).unwrap();
        start.elapsed().as_secs_f64() * 1e6
    };
    median((0..2000).map(sign_and_verify).collect())
}

pub fn against_openbao() {
    let ca = plain(Instance::demo());
    let bao = OpenBao::start(&ca);
    let signing = [bao.signing_request(&ca.csr)];
    let server = ca.serve();

    let by_kennel = enrolling(&ca, &server, "user", CONNECTIONS);
    let by_openbao = |seconds| load::http(&bao.address, &signing, seconds, CONNECTIONS);
    let [ours, theirs] = in_turn([&by_kennel, &by_openbao]);
    assert_eq!(ours.failed + theirs.failed, 0);
    let ratio = ours.rate / theirs.rate;
    report(Row {
        work: "P-256 issuance, stored durably",
        kennel: ours.to_string(),
        peer: format!("OpenBao on Raft: {theirs}"),
        result: format!("{ratio:.1}x the rate"),
        target: Some(Target { text: "6x, and a lower p99", is_met: ratio >= 6.0 && ours.p99 < theirs.p99 }),
    });

    report_peak_memory(&server, &bao);
    report_cost_of_one_issuance(&ca, &server);
    drop(server);
    drop(bao);
    report_start_up(&ca);
}

fn report_peak_memory(server: &Server, bao: &OpenBao) {
    let ours = memory(server.id(), "VmHWM");
    let theirs = memory(bao.process.id(), "VmHWM");
    report(Row {
        work: "Peak memory meanwhile",
        kennel: format!("{ours:.0} MiB"),
        peer: format!("OpenBao: {theirs:.0} MiB"),
        result: format!("{:.2}x", ours / theirs),
        target: Some(Target { text: "half", is_met: ours / theirs <= 0.5 }),
    });
}

/// The figures are averages over all that the server has issued.
fn report_cost_of_one_issuance(ca: &Instance, server: &Server) {
    let metrics = server.get("/metrics").body();
    let issued = metric(&metrics, "kennel_stage_seconds_count{stage=\"sign\"}");

    // Fields 14 and 15 are the user time and the system time, in clock ticks.
    let cpu_microseconds = ca.run(&format!(
        "echo $(( ($(cut -d' ' -f14,15 /proc/{}/stat | tr ' ' +)) * 1000000 / $(getconf CLK_TCK) ))",
        server.id()
    ));
    let cpu = cpu_microseconds.parse::<f64>().unwrap() / issued;
    let bare = bare_cryptography();
    report(Row {
        work: "CPU for one issuance",
        kennel: format!("{cpu:.0} µs"),
        peer: format!("one verify and one signature: {bare:.0} µs"),
        result: format!("these are {:.0}% of it", 100.0 * bare / cpu),
        target: None,
    });

    let stages = ["csr", "authorize", "subject", "extensions", "guard", "sign", "commit"].map(|stage| {
        let seconds = metric(&metrics, &format!("kennel_stage_seconds_sum{{stage=\"{stage}\"}}"));
        format!("{stage} {:.0}", seconds * 1e6 / issued)
    });
    report(Row { work: "Its stages, in µs of clock time", kennel: stages.join(", "), ..Row::default() });
}

fn seconds_to_start(ca: &Instance) -> f64 {
    let url_file = ca.path("ca/data/url");
    std::fs::remove_file(&url_file).ok();

    let start = Instant::now();
    let _server = Process::spawn(ca, "exec kennel serve --dir ca --listen 127.0.0.1:0 2>/dev/null");
    while !url_file.exists() {
        std::thread::sleep(Duration::from_millis(1));
    }
    start.elapsed().as_secs_f64()
}

fn report_start_up(ca: &Instance) {
    let seconds = median((0..7).map(|_| seconds_to_start(ca)).collect());
    report(Row {
        work: "Start-up, with a warm cache",
        kennel: format!("{seconds:.2} s"),
        target: Some(Target { text: "under 0.5 s", is_met: seconds < 0.5 }),
        ..Row::default()
    });
}

pub fn with_a_password() {
    let slapd = Slapd::start_with("index objectClass,uid eq\noverlay memberof");
    let ca = plain(slapd.instance());
    ca.replace("ca/kennel.toml", &slapd.tls_url(), &slapd.url());
    ca.replace("ca/kennel.toml", "groups = { ", "groups = { method = 'memberOf', ");
    let server = ca.serve();

    let body = json!({ "profile": "user", "csr": ca.csr, "credentials": { "uid": "joesmith", "pwd": PASSWORD } });
    let requests = [request("POST", "/v1/enroll", "", body.to_string().as_bytes())];
    let [with_password, directory_alone, with_token] = in_turn([
        &|seconds| load::http(server.address(), &requests, seconds, CONNECTIONS),
        &|seconds| search_and_bind(&slapd, seconds),
        &enrolling(&ca, &server, "user", CONNECTIONS),
    ]);

    let whole = 1e6 / with_password.rate;
    let directory = 1e6 / directory_alone.rate;
    let issuance = 1e6 / with_token.rate;
    let ratio = whole / (directory + issuance);
    report(Row {
        work: "Enrolment with a password",
        kennel: format!("{whole:.0} µs"),
        peer: format!("search and bind {directory:.0} µs, plus issuance {issuance:.0} µs"),
        result: format!("{ratio:.2}x"),
        target: Some(Target { text: "at most 1.25x", is_met: ratio <= 1.25 && with_password.failed == 0 }),
    });
}

pub fn ocsp_against_openssl() {
    let ca = plain(Instance::demo());
    let port = free_port();
    ca.run("printf 'V\\t400101000000Z\\t\\t%s\\tunknown\\t/CN=joe\\n' $(openssl x509 -in ca/joesmith.pem -noout -serial | cut -d= -f2) >index.txt");
    ca.run("openssl ocsp -issuer ca/ca.pem -cert ca/joesmith.pem -reqout request.der");
    let responder = format!(
        "openssl ocsp -index index.txt -CA ca/ca.pem -rsigner ca/ca.pem -rkey ca/keys/ca.key -nmin 60 -port {port}"
    );
    let _peer = Process::start_server(&ca, &responder, port);
    let server = ca.serve();
    let peer_address = format!("127.0.0.1:{port}");

    let run = |address: &str, connection: &str, seconds| {
        let headers = format!("Content-Type: application/ocsp-request\r\nConnection: {connection}\r\n");
        let requests = [request("POST", "/ocsp", &headers, &ca.bytes("request.der"))];
        load::http(address, &requests, seconds, CONNECTIONS)
    };
    let [kept, closed, peer] = in_turn([
        &|seconds| run(server.address(), "keep-alive", seconds),
        &|seconds| run(server.address(), "close", seconds),
        &|seconds| run(&peer_address, "close", seconds),
    ]);

    for (work, ours) in
        [("OCSP signed afresh, connections kept open", kept), ("The same, a connection for each request", closed)]
    {
        let ratio = ours.rate / peer.rate;
        report(Row {
            work,
            kennel: ours.to_string(),
            peer: format!("`openssl ocsp`, a connection for each: {peer}"),
            result: format!("{ratio:.1}x the rate"),
            target: Some(Target { text: "3x", is_met: ratio >= 3.0 && ours.failed == 0 }),
        });
    }
}

/// Each call gives the profile a pattern that has never been compiled.
pub fn new_pattern(ca: &Instance) -> Value {
    let unique = std::time::UNIX_EPOCH.elapsed().unwrap().as_nanos();
    ca.read("original.toml").replace("C=US", &format!("L={unique}")).into()
}

/// Reloads the policy, and sleeps for what is left of a second. Returns the seconds that the reload took.
fn reload_and_pause(ca: &Instance, admin: &Client) -> f64 {
    let start = Instant::now();
    admin.push(json!({ "profiles/user.toml": new_pattern(ca) })).expect(200);
    let took = start.elapsed();
    std::thread::sleep(Duration::from_secs(1).saturating_sub(took));
    took.as_secs_f64()
}

pub fn during_reloads() {
    let ca = plain(Instance::demo());
    ca.run("cp ca/policy/profiles/user.toml original.toml");
    let server = ca.serve();
    let quiet = enrolling(&ca, &server, "user", CONNECTIONS);
    let admin = server.login("admin");

    let reload_times = std::cell::RefCell::new(Vec::new());
    let busy = |seconds| {
        let mut figures = None;
        let times = under_load(1, || reload_and_pause(&ca, &admin), || figures = Some(quiet(seconds)));
        reload_times.borrow_mut().extend(times);
        figures.unwrap()
    };
    let [with, without] = in_turn([&busy, &quiet]);

    let ratio = with.p99 / without.p99;
    report(Row {
        work: "Issuance with a reload every second",
        kennel: format!("{with}; a reload takes {:.2} s", median(reload_times.take())),
        peer: format!("with none: {without}"),
        result: format!("{ratio:.2}x the p99, {} failed", with.failed),
        target: Some(Target { text: "within 2x, none failed", is_met: ratio <= 2.0 && with.failed == 0 }),
    });
}

pub fn on_postgres() {
    let postgres_ca = plain(Instance::demo()).on(Storage::Postgres);
    let sqlite_ca = plain(Instance::demo());
    let postgres_server = postgres_ca.serve();
    let sqlite_server = sqlite_ca.serve();

    let [postgres, sqlite] = in_turn([
        &enrolling(&postgres_ca, &postgres_server, "user", CONNECTIONS),
        &enrolling(&sqlite_ca, &sqlite_server, "user", CONNECTIONS),
    ]);
    report(Row {
        work: "Issuance on PostgreSQL, over TLS",
        kennel: postgres.to_string(),
        peer: format!("on SQLite: {sqlite}"),
        result: format!("{:.2}x the rate", postgres.rate / sqlite.rate),
        target: None,
    });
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
        let seconds = metric(&metrics, "kennel_component_seconds_sum{component=\"other\"}");
        let calls = metric(&metrics, "kennel_component_seconds_count{component=\"other\"}");
        let microseconds = seconds / calls * 1e6;
        let megabytes = ca.bytes("ca/policy/components/other.wasm").len() as f64 / 1e6;
        report(Row {
            work: &format!("A subject policy in {language}"),
            kennel: format!("{microseconds:.0} µs a call; {megabytes:.1} MB; {loading:.1} s to load at first"),
            ..Row::default()
        });
    }
}
