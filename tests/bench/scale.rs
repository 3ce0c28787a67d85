//! Large stores, CRLs and directories, and long lives.

use std::time::Instant;

use crate::{
    Row, Target,
    issuance::{bearer, enrolling, new_pattern, plain},
    load::{self, CONNECTIONS, in_turn, request},
    memory, report,
    support::{standalone::*, *},
};

struct FilledInstance {
    ca: Instance,
    /// About 50,000 of its serial numbers, in random order.
    serials: Vec<String>,
}

/// Fills an instance with copies of the demo's one issuance, each with its audit record and its record for replay.
fn filled(count: usize) -> FilledInstance {
    let ca = plain(Instance::demo());
    let numbers =
        format!("WITH RECURSIVE n(i) AS (SELECT 1001 UNION ALL SELECT i + 1 FROM n WHERE i < {})", 1000 + count);
    ca.sql(&format!(
        "PRAGMA journal_mode = OFF; PRAGMA cache_size = -500000; CREATE TEMP TABLE one AS SELECT * FROM certificates WHERE profile = 'user';
        {numbers} INSERT INTO audit SELECT i, at, event, outcome, actor, address, target, audit.revision, detail, hash FROM one JOIN audit USING (seq), n;
        {numbers} INSERT INTO decisions SELECT i, at, body FROM one JOIN decisions USING (seq), n;
        {numbers} INSERT INTO certificates SELECT i, unhex(printf('%x', 4 + i % 4) || substr(hex(randomblob(16)), 2)), subject, profile, revision,
            'user' || (i % 10000), owner_dn, directory, issued_at, not_after, NULL, NULL, der,
            'entryUUID:' || (i % 10000), randomblob(32), NULL, NULL, '' FROM one, n"
    ));

    let database = rusqlite::Connection::open(ca.path("ca/data/kennel.db")).unwrap();
    let mut sample = database
        .prepare(&format!("SELECT hex(serial) FROM certificates WHERE seq % {} = 0 ORDER BY random()", count / 50_000))
        .unwrap();
    let serials = sample.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap).collect();

    // The copied audit records break the hash chain. Once that is accepted, the server signs checkpoints again.
    ca.run("sync ca/data/kennel.db; kennel audit accept --dir ca --reason benchmark");
    FilledInstance { ca, serials }
}

/// An administrator's request for each of these certificates.
fn lookup_requests(server: &Server, serials: &[String]) -> Vec<Vec<u8>> {
    let token = bearer(server, "admin");
    serials.iter().map(|serial| request("GET", &format!("/v1/certificates/{serial}"), &token, b"")).collect()
}

pub fn a_million_certificates() {
    let large = filled(1_000_000);
    let small = filled(100_000);
    let gigabytes = std::fs::metadata(large.ca.path("ca/data/kennel.db")).unwrap().len() as f64 / 1e9;
    let large_server = large.ca.serve();
    let small_server = small.ca.serve();

    let large_lookups = lookup_requests(&large_server, &large.serials);
    let small_lookups = lookup_requests(&small_server, &small.serials);
    let look_up_in_large = |seconds| load::http(large_server.address(), &large_lookups, seconds, CONNECTIONS);
    let look_up_in_small = |seconds| load::http(small_server.address(), &small_lookups, seconds, CONNECTIONS);
    let lookups = in_turn([&look_up_in_large, &look_up_in_small]);
    let issuance = in_turn([
        &enrolling(&large.ca, &large_server, "user", CONNECTIONS),
        &enrolling(&small.ca, &small_server, "user", CONNECTIONS),
    ]);

    let issuance_work = format!("Issuance with 1,000,000 stored ({gigabytes:.1} GB)");
    for (work, [many, fewer]) in [(issuance_work.as_str(), issuance), ("Lookup among them", lookups)] {
        let ratio = fewer.rate / many.rate;
        report(Row {
            work,
            kennel: many.to_string(),
            peer: format!("with 100,000: {fewer}"),
            result: format!("{ratio:.2}x the time"),
            target: Some(Target { text: "within 1.3x", is_met: ratio <= 1.3 && many.failed == 0 }),
        });
    }
}

pub struct Cost {
    pub seconds: f64,
    pub peak_mebibytes: f64,
}

impl Cost {
    pub fn of_command(folder: &Folder, command: &str) -> Self {
        let measure = "import resource, subprocess, sys; subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True); print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)";
        let start = Instant::now();
        let peak_kibibytes = folder.run(&format!("python -c '{measure}' {command}"));
        let seconds = start.elapsed().as_secs_f64();
        Self { seconds, peak_mebibytes: peak_kibibytes.parse::<f64>().unwrap() / 1024.0 }
    }
}

impl std::fmt::Display for Cost {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{:.1} s, {:.0} MiB", self.seconds, self.peak_mebibytes)
    }
}

/// A revoked certificate's line in the index of `openssl ca`. The serial numbers are scattered, and of one length.
fn index_line(number: u128) -> String {
    let scattered = number.wrapping_mul(0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835);
    let serial = (scattered >> 2) | (1 << 126);
    format!("R\t400101000000Z\t200101000000Z,superseded\t{serial:032X}\tunknown\t/CN=x\n")
}

/// Writes the root's `empty.crl`, its later `large.crl`, and an OCSP request in `request.der`.
fn write_crls_and_request(folder: &Folder) {
    folder.write("ca.cnf", "[ca]\ndefault_ca = it\n[it]\ndatabase = index.txt\ncrlnumber = number\ndefault_md = sha256\ndefault_crl_days = 1\n");
    let make = |name: &str| {
        folder.run(&format!(
            "openssl ca -config ca.cnf -gencrl -cert root.pem -keyfile root.key | openssl crl -outform DER -out {name}"
        ))
    };
    folder.run("echo 01 >number; touch index.txt; openssl ocsp -issuer root.pem -serial 1 -reqout request.der");
    make("empty.crl");
    folder.write("index.txt", (1..=1_000_000).map(index_line).collect::<String>());
    make("large.crl");
}

pub fn a_crl_of_a_million() {
    let folder = Folder::new();
    folder.make_root("root");
    install(&folder, "OCSP", "ocsp", "pki_ocsp_signing_key_type=ecc");
    folder.replace("ocsp/kennel.toml", "[server]\n", "[server]\ntls = false\n");
    write_crls_and_request(&folder);

    let server = Server::start(&folder, "ocsp");
    let agent = server.login("ocspadmin");
    agent.send("POST", "/v1/cas", folder.bytes("root.pem")).expect(200);
    agent.send("POST", "/v1/crls", folder.bytes("empty.crl")).expect(200);

    let requests = [request("POST", "/ocsp", "", &folder.bytes("request.der"))];
    let mut seconds = 0.0;
    let push = || {
        let bytes = folder.bytes("large.crl");
        let start = Instant::now();
        assert_eq!(agent.send("POST", "/v1/crls", bytes).expect(200).json["crl"]["entries"], 1_000_000);
        seconds = start.elapsed().as_secs_f64();
    };
    let runs = under_load(1, || load::http(server.address(), &requests, 0.5, 1), push);

    let worst = runs.iter().map(|run| run.worst).fold(0.0, f64::max);
    let failed: usize = runs.iter().map(|run| run.failed).sum();
    let ours = Cost { seconds, peak_mebibytes: memory(server.id(), "VmHWM") };
    let memory_after = memory(server.id(), "VmRSS");
    let theirs = Cost::of_command(&folder, "openssl crl -inform DER -in large.crl -CAfile root.pem -noout");
    report(Row {
        work: "Taking in a CRL of 1,000,000",
        kennel: format!("{ours} at peak, {memory_after:.0} MiB after"),
        peer: format!("`openssl crl` verifying it: {theirs}"),
        result: format!("slowest answer meanwhile {worst:.0} ms, {failed} failed"),
        target: None,
    });
}

/// A directory with the people `u0`, `u1` and so on, and the entries in `more`.
pub fn load_people(count: usize, more: &str) -> Slapd {
    let indexes = "index objectClass,uid,entryUUID,member,uniqueMember,memberUid,gidNumber eq";
    let slapd = Slapd::start_with(&format!("maxsize 2000000000\nsizelimit unlimited\n{indexes}"));
    let mut people = String::new();
    for number in 0..count {
        let attributes = format!("cn: Person {number}\nsn: Person\nmail: u{number}@acme.com");
        people += &Slapd::person(&format!("u{number}"), &attributes);
    }
    slapd.halt();
    slapd.folder.write("people.ldif", people.replace("\nuid: ", "\nou: staff\nou: IS\nuid: ") + more);
    slapd.folder.run("slapadd -q -f slapd.conf -l people.ldif");
    slapd.resume();
    slapd
}

pub fn a_large_directory() {
    let slapd = load_people(100_000, "");
    let ca = slapd.instance();
    ca.replace("ca/kennel.toml", "groups = { ", "groups = { method = 'memberOf', ");

    // The first filter matches all the people, and the second a tenth of them.
    let costs_of = |command: &str| {
        ["'(uid=u*)'", "'(uid=u*0)'"].map(|filter| Cost::of_command(&ca, &format!("{command} {filter}")))
    };
    let [all, tenth] = costs_of(&format!("kennel ldap search --url {} --base o=Acme.com", slapd.url()));
    let [peer, _] = costs_of(&format!("ldapsearch -x -H {} -b o=Acme.com -E pr=500/noprompt", slapd.url()));
    report(Row {
        work: "Searching 100,000 entries",
        kennel: all.to_string(),
        peer: format!("`ldapsearch`: {peer}"),
        result: format!("for 10,000: {tenth}"),
        target: None,
    });

    let [all, tenth] = costs_of("kennel policy preview --dir ca --filter");
    report(Row {
        work: "Previewing a profile over them",
        kennel: all.to_string(),
        result: format!("for 10,000: {tenth}"),
        ..Row::default()
    });
}

pub fn a_thousand_reloads() {
    let ca = plain(Instance::demo());
    ca.run("cp ca/policy/profiles/user.toml original.toml");
    let server = Server::launch(&ca, "ca", "KENNEL_CACHE_DIR=own exec kennel serve --dir ca --listen 127.0.0.1:0");
    let admin = server.login("admin");
    let memory_after = |reloads: usize| {
        for _ in 0..reloads {
            admin.push(json!({ "profiles/user.toml": new_pattern(&ca) })).expect(200);
            admin.enroll("user", &ca.csr).expect(201);
        }
        memory(server.id(), "VmRSS")
    };

    let early = memory_after(100);
    let late = memory_after(900);
    report(Row {
        work: "Memory after 1,000 reloads",
        kennel: format!("{late:.0} MiB"),
        peer: format!("after 100: {early:.0} MiB"),
        result: format!("{:.2}x", late / early),
        target: Some(Target { text: "flat, within 1.15x", is_met: late / early <= 1.15 }),
    });
}
