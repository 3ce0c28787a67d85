//! Large stores, CRLs and directories, and long lives.

use std::{fmt::Write, time::Instant};

use crate::{
    issuance::{bearer, enrolling, new_pattern, plain},
    load::{self, CONNECTIONS, in_turn, request},
    memory, report,
    support::{standalone::*, *},
};

/// Copies of the demo's one issuance, each with its audit record and its record for replay.
fn filled(count: usize) -> (Instance, Vec<String>) {
    let ca = plain(Instance::demo());
    let numbers =
        format!("WITH RECURSIVE n(i) AS (SELECT 1001 UNION ALL SELECT i + 1 FROM n WHERE i < {})", 1000 + count);
    ca.sql(&format!(
        "PRAGMA journal_mode = OFF; PRAGMA cache_size = -500000; CREATE TEMP TABLE one AS SELECT * FROM certificates WHERE profile = 'user';
        {numbers} INSERT INTO audit SELECT i, at, event, outcome, actor, address, target, audit.revision, detail, hash FROM one JOIN audit USING (seq), n;
        {numbers} INSERT INTO decisions SELECT i, at, body FROM one JOIN decisions USING (seq), n;
        {numbers} INSERT INTO certificates SELECT i, unhex(printf('%x', 4 + i % 4) || substr(hex(randomblob(16)), 2)), subject, profile, revision,
            'user' || (i % 10000), owner_dn, directory, issued_at, not_after, NULL, NULL, der,
            'entryUUID:' || (i % 10000), randomblob(32), NULL, NULL FROM one, n"
    ));
    let database = rusqlite::Connection::open(ca.path("ca/data/kennel.db")).unwrap();
    let mut sample = database
        .prepare(&format!("SELECT hex(serial) FROM certificates WHERE seq % {} = 0 ORDER BY random()", count / 50_000))
        .unwrap();
    let serials = sample.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap).collect();
    // The copies do not link up, so the server is to sign from where they end.
    ca.run("sync ca/data/kennel.db; kennel audit accept --dir ca --reason benchmark");
    (ca, serials)
}

pub fn a_million_certificates() {
    let [(large, large_serials), (small, small_serials)] = [1_000_000, 100_000].map(filled);
    let size = std::fs::metadata(large.path("ca/data/kennel.db")).unwrap().len() as f64 / 1e9;
    let servers = [large.serve(), small.serve()];
    let looking_up = |server: &Server, serials: &[String]| {
        let token = bearer(server, "admin");
        let address = server.address().to_owned();
        let requests: Vec<_> =
            serials.iter().map(|serial| request("GET", &format!("/v1/certificates/{serial}"), &token, b"")).collect();
        move |seconds| load::http(&address, &requests, seconds, CONNECTIONS)
    };
    let lookups = in_turn([&looking_up(&servers[0], &large_serials), &looking_up(&servers[1], &small_serials)]);
    let issuance = in_turn([
        &enrolling(&large, &servers[0], "user", CONNECTIONS),
        &enrolling(&small, &servers[1], "user", CONNECTIONS),
    ]);
    for (work, [many, fewer]) in
        [(format!("Issuance with 1,000,000 stored ({size:.1} GB)"), issuance), ("Lookup among them".into(), lookups)]
    {
        let ratio = fewer.rate / many.rate;
        report(
            &work,
            many.to_string(),
            format!("with 100,000: {fewer}"),
            format!("{ratio:.2}x the time"),
            Some(("within 1.3x", ratio <= 1.3 && many.failed == 0)),
        );
    }
}

/// Seconds, and peak MiB.
fn cost(folder: &Folder, command: &str) -> (f64, f64) {
    let measure = "import resource, subprocess, sys; subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True); print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)";
    let start = Instant::now();
    let peak = folder.run(&format!("python -c '{measure}' {command}"));
    (start.elapsed().as_secs_f64(), peak.parse::<f64>().unwrap() / 1024.0)
}

fn shown((seconds, peak): (f64, f64)) -> String {
    format!("{seconds:.1} s, {peak:.0} MiB")
}

pub fn a_crl_of_a_million() {
    let folder = Folder::new();
    folder.make_root("root");
    install(&folder, "OCSP", "ocsp", "pki_ocsp_signing_key_type=ecc");
    folder.replace("ocsp/kennel.toml", "[server]\n", "[server]\ntls = false\n");
    folder.write("ca.cnf", "[ca]\ndefault_ca = it\n[it]\ndatabase = index.txt\ncrlnumber = number\ndefault_md = sha256\ndefault_crl_days = 1\n");
    let make = |name: &str| {
        folder.run(&format!(
            "openssl ca -config ca.cnf -gencrl -cert root.pem -keyfile root.key | openssl crl -outform DER -out {name}"
        ))
    };
    folder.run("echo 01 >number; touch index.txt; openssl ocsp -issuer root.pem -serial 1 -reqout request.der");
    make("empty.crl");
    let entry = |number: u128| {
        format!(
            "R\t400101000000Z\t200101000000Z,superseded\t{:032X}\tunknown\t/CN=x\n",
            number.wrapping_mul(0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835) >> 2 | 1 << 126
        )
    };
    folder.write("index.txt", (1..=1_000_000).map(entry).collect::<String>());
    make("large.crl");
    let server = Server::start(&folder, "ocsp");
    let agent = server.login("ocspadmin");
    agent.send("POST", "/v1/cas", folder.bytes("root.pem")).expect(200);
    agent.send("POST", "/v1/crls", folder.bytes("empty.crl")).expect(200);
    let asking = [request("POST", "/ocsp", "", &folder.bytes("request.der"))];
    let mut seconds = 0.0;
    let push = || {
        let bytes = folder.bytes("large.crl");
        let start = Instant::now();
        assert_eq!(agent.send("POST", "/v1/crls", bytes).expect(200).json["crl"]["entries"], 1_000_000);
        seconds = start.elapsed().as_secs_f64();
    };
    let answers = under_load(1, || load::http(server.address(), &asking, 0.5, 1), push);
    let (worst, failed) =
        answers.iter().fold((0.0, 0), |(worst, failed), run| (run.worst.max(worst), failed + run.failed));
    let ours = format!(
        "{} at peak, {:.0} MiB after",
        shown((seconds, memory(server.id(), "VmHWM"))),
        memory(server.id(), "VmRSS")
    );
    let peer = format!(
        "`openssl crl` verifying it: {}",
        shown(cost(&folder, "openssl crl -inform DER -in large.crl -CAfile root.pem -noout"))
    );
    report(
        "Taking in a CRL of 1,000,000",
        ours,
        peer,
        format!("slowest answer meanwhile {worst:.0} ms, {failed} failed"),
        None,
    );
}

pub fn a_large_directory() {
    let slapd = Slapd::start_with("maxsize 2000000000\nsizelimit unlimited\nindex objectClass,uid eq");
    let mut people = String::new();
    (0..100_000).for_each(|number| {
        write!(
            people,
            "{}",
            Slapd::person(&format!("u{number}"), &format!("cn: Person {number}\nsn: Person\nmail: u{number}@acme.com"))
        )
        .unwrap()
    });
    slapd.halt();
    slapd.folder.write("people.ldif", people.replace("\nuid: ", "\nou: staff\nuid: "));
    slapd.folder.run("slapadd -q -f slapd.conf -l people.ldif");
    slapd.resume();
    let ca = slapd.instance();
    ca.replace("ca/kennel.toml", "groups = { ", "groups = { method = 'memberOf', ");
    let both =
        |command: &str| ["'(uid=u*)'", "'(uid=u*0)'"].map(|filter| shown(cost(&ca, &format!("{command} {filter}"))));
    let [all, tenth] = both(&format!("kennel ldap search --url {} --base o=Acme.com", slapd.url()));
    let peer = &both(&format!("ldapsearch -x -H {} -b o=Acme.com -E pr=500/noprompt", slapd.url()))[0];
    report("Searching 100,000 entries", all, format!("`ldapsearch`: {peer}"), format!("for 10,000: {tenth}"), None);
    let [all, tenth] = both("kennel policy preview --dir ca --filter");
    report("Previewing a profile over them", all, String::new(), format!("for 10,000: {tenth}"), None);
}

pub fn a_thousand_reloads() {
    let ca = plain(Instance::demo());
    ca.run("cp ca/policy/profiles/user.toml original.toml");
    let server = Server::launch(&ca, "ca", "KENNEL_CACHE_DIR=own exec kennel serve --dir ca --listen 127.0.0.1:0");
    let admin = server.login("admin");
    let after = |reloads: usize| {
        for _ in 0..reloads {
            admin.push(json!({ "profiles/user.toml": new_pattern(&ca) })).expect(200);
            admin.enroll("user", &ca.csr).expect(201);
        }
        memory(server.id(), "VmRSS")
    };
    let early = after(100);
    let late = after(900);
    report(
        "Memory after 1,000 reloads",
        format!("{late:.0} MiB"),
        format!("after 100: {early:.0} MiB"),
        format!("{:.2}x", late / early),
        Some(("flat, within 1.15x", late / early <= 1.15)),
    );
}
