//! Certificates and CRLs in the directory, and webhooks.

use base64::{Engine, prelude::BASE64_STANDARD};

use crate::support::*;

const JOE_PLACE: &str = "uid=joesmith,ou=people";

/// The values of a binary attribute, sorted and in base64.
fn values(slapd: &Slapd, filter: &str, attribute: &str) -> Vec<String> {
    let found = slapd.search(&format!("'{filter}' {attribute}"));
    let mut values: Vec<_> =
        found.lines().filter_map(|line| Some(line.split_once(";binary:: ")?.1.to_owned())).collect();
    values.sort();
    values
}

fn in_base64(pem: &str) -> String {
    pem.lines().filter(|line| !line.starts_with("-----")).collect()
}

fn start_receiver(ca: &Instance, port: u16) -> Process {
    Process::start_server(ca, &format!("python $REPOSITORY/tests/clients/webhook_receiver.py {port}"), port)
}

fn has_warning(server: &Server, destination: &str) -> bool {
    server.get("/v1/status").body().contains(&format!("deliveries to `{destination}` are behind"))
}

fn valid_certificates_are_in_their_owners_entries_whatever_the_directory_does(storage: Storage) {
    let slapd = Slapd::start();
    slapd.add_group("Certificate Manager Agents", &["uid=admin,ou=people"]);
    let ca = slapd.instance().with_no_certificate();
    ca.add_profile("brief", "365d", "15s");
    ca.add_profile("private", "365d", "1d");
    ca.make_root("foreign");
    let foreign = in_base64(&ca.read("foreign.pem"));
    slapd.change(&format!(
        "dn: {JOE_PLACE},o=Acme.com\nchangetype: modify\nadd: userCertificate;binary\nuserCertificate;binary:: {foreign}\n"
    ));
    let joe_has = |what: &str, own: &[&Reply]| {
        let mut expected: Vec<_> = own.iter().map(|reply| in_base64(&reply.text("certificate"))).collect();
        expected.push(foreign.clone());
        expected.sort();
        eventually(what, || values(&slapd, "(uid=joesmith)", "userCertificate") == expected);
    };
    let ca = ca.on(storage);
    let earlier = ca.serve().login("joesmith").enroll("user", &ca.csr).expect(201);

    ca.append("ca/kennel.toml", "\n[publishing]\nprofiles = ['user', 'brief']\n");
    let server = ca.serve();
    let joe = server.login("joesmith");
    let admin = server.login("admin");
    joe.enroll("private", &ca.csr).expect(201);
    let brief = joe.enroll("brief", &ca.csr).expect(201);
    joe_has("the earlier one is published too", &[&earlier, &brief]);
    joe_has("it is removed at its expiry", &[&earlier]);

    admin.revoke(&earlier.text("serial"), "certificateHold").expect(200);
    joe_has("a hold removes it", &[]);
    admin.post(&format!("/v1/certificates/{}/release", earlier.text("serial")), json!({})).expect(200);
    joe_has("a release puts it back", &[&earlier]);

    // One entry that refuses a value holds up no other.
    slapd.change(&Slapd::person("ann", "cn: Ann\nsn: A\nmail: ann@acme.com\nou: people\nou: IS"));
    slapd.restrict("access to dn.exact=uid=ann,ou=people,o=Acme.com attrs=userCertificate by * read");
    server.basic("ann", PASSWORD).enroll("user", &ca.csr).expect(201);
    let later = joe.enroll("user", &ca.csr).expect(201);
    joe_has("the next is published", &[&earlier, &later]);
    eventually("the refusal shows", || has_warning(&server, "profile:user"));
    slapd.restrict("");
    eventually("it is tried again", || values(&slapd, "(uid=ann)", "userCertificate").len() == 1);
    eventually("the warning has gone", || !has_warning(&server, "profile:user"));

    slapd.halt();
    admin.revoke(&later.text("serial"), "superseded").expect(200);
    eventually("the outage shows", || has_warning(&server, "profile:user"));
    drop(server);
    slapd.resume();
    slapd.add_unit("sales");
    slapd.move_to(JOE_PLACE, "sales");
    let _server = ca.serve();
    joe_has("an outage, a crash and a move have lost nothing", &[&earlier]);
}
on_each_store!(valid_certificates_are_in_their_owners_entries_whatever_the_directory_does);

#[test]
fn an_issuers_certificates_and_crls_are_published_beside_those_of_others() {
    let slapd = Slapd::start();
    let ca = slapd.instance();
    ca.append("ca/kennel.toml", "\n[publishing]\nissuers = { default = 'cn=CA,o=Acme.com' }\n");
    let other = Instance::demo();
    let foreign_crl = BASE64_STANDARD.encode(other.serve().get("/v1/crl").bytes);
    let server = ca.serve();
    eventually("the missing entry shows", || has_warning(&server, "issuer:default"));
    slapd.change(&format!(
        "dn: cn=CA,o=Acme.com\nobjectClass: applicationProcess\nobjectClass: extensibleObject\n\
         certificateRevocationList;binary:: {foreign_crl}\n"
    ));

    let has_crls_of = |what: &str, generations: &[&str]| {
        eventually(what, || {
            let served = |id: &&str| BASE64_STANDARD.encode(server.get(&format!("/v1/issuers/{id}/crl")).bytes);
            let mut expected: Vec<_> = generations.iter().map(served).chain([foreign_crl.clone()]).collect();
            expected.sort();
            values(&slapd, "(objectClass=pkiCA)", "certificateRevocationList") == expected
        });
    };
    has_crls_of("the CRL is there", &["default.1"]);
    assert_eq!(values(&slapd, "(cn=CA)", "cACertificate"), [in_base64(&ca.read("ca/ca.pem"))]);

    let joe = server.login("joesmith");
    joe.revoke(&joe.enroll("user", &ca.csr).text("serial"), "superseded").expect(200);
    has_crls_of("the next CRL takes its place", &["default.1"]);
    ca.run("kennel issuer rotate --dir ca");
    has_crls_of("each generation has one", &["default.1", "default.2"]);
    assert_eq!(values(&slapd, "(cn=CA)", "cACertificate").len(), 2);
}

#[test]
fn webhooks_are_signed_and_come_once_and_in_order_from_a_cluster() {
    let ca = Instance::demo();
    ca.add_profile("brief", "365d", "605s");
    let port = free_port();
    ca.run("echo whsec_$(openssl rand -base64 32) >ca/keys/hook.secret; touch received down");
    let hook = |name: &str| {
        format!(
            "[webhooks.{name}]\nurl = 'http://127.0.0.1:{port}/{name}'\nsecret_file = 'keys/hook.secret'\nexpiry_notice = '10m'\n"
        )
    };
    let ca = ca.into_cluster();
    for node in ["ca", "second"] {
        let settings =
            format!("\n{}{}events = ['certificate.drifted']\n[drift]\ninterval = '1s'\n", hook("all"), hook("drift"));
        ca.append(&format!("{node}/kennel.toml"), &settings);
    }
    let _receiver = start_receiver(&ca, port);
    let nodes = [ca.serve(), Server::start(&ca, "second")];
    let admin = nodes[0].login("admin");
    let received = |path: &str| -> Vec<Value> {
        let lines = ca.read("received");
        let all = lines.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
        all.filter(|message| message["path"] == path && message["data"]["profile"] != "").collect()
    };

    let serial = nodes[1].login("joesmith").enroll("user", &ca.csr).expect(201).text("serial");
    admin.revoke(&serial, "certificateHold").expect(200);
    admin.post(&format!("/v1/certificates/{serial}/release"), json!({})).expect(200);
    admin.revoke(&serial, "superseded").expect(200);
    eventually("the failure shows", || nodes.iter().any(|node| has_warning(node, "webhook:all")));
    ca.run("rm down");
    eventually("all four have come", || received("/all").len() >= 4);
    let summary = |message: &Value| format!("{} {}", message["type"], message["data"]["reason"]).replace('"', "");
    let expected = [
        "certificate.issued null",
        "certificate.revoked certificateHold",
        "certificate.released null",
        "certificate.revoked superseded",
    ];
    assert_eq!(received("/all").iter().map(summary).collect::<Vec<_>>(), expected);
    assert!(
        received("/all")
            .iter()
            .all(|message| message["data"]["serial"] == *serial && message["data"]["subject"] == JOE)
    );

    let brief = admin.enroll("brief", &ca.csr).expect(201).text("serial");
    let is_notice = |message: &Value| message["type"] == "certificate.expiring" && message["data"]["serial"] == *brief;
    eventually("its end is announced", || received("/all").iter().any(is_notice));
    ca.run("kennel user remove joesmith --dir ca");
    eventually("the drift is told", || !received("/drift").is_empty());
    assert_eq!(received("/drift").iter().map(summary).collect::<Vec<_>>(), ["certificate.drifted gone"]);
}

#[test]
fn a_mistake_in_the_settings_stops_the_start() {
    let ca = Instance::demo();
    ca.run("echo hunter2 >ca/keys/weak; openssl rand -base64 32 >ca/keys/good");
    let config = ca.read("ca/kennel.toml");
    for (settings, cause) in [
        ("[webhooks.a]\nurl = 'https://localhost/'\nsecret_file = 'keys/weak'", "at least 24 bytes"),
        ("[webhooks.a]\nurl = 'http://hooks.invalid/'\nsecret_file = 'keys/good'", "clear text"),
        ("[webhooks.a]\nurl = 'localhost'\nsecret_file = 'keys/good'", "is not a URL"),
        (
            "[webhooks.a]\nurl = 'https://localhost/'\nsecret_file = 'keys/good'\nevents = ['issued']",
            "certificate.issued",
        ),
        ("[publishing]\ndirectory = 'mian'", "there is no directory"),
        ("[publishing]\nissuers = { default = 'CA' }", "is not a DN"),
        ("[drift.profiles.user]\ngone = 'delete'", "revoke"),
    ] {
        ca.write("ca/kennel.toml", format!("{config}\n{settings}\n"));
        assert_has!(ca.fail(2, "timeout 60 kennel serve --dir ca --listen 127.0.0.1:0"), cause);
    }
}

#[test]
fn a_shorter_notice_and_a_restore_lose_no_delivery() {
    let ca = Instance::demo();
    ca.add_profile("brief", "365d", "605s");
    let port = free_port();
    ca.run("openssl rand -base64 32 >ca/keys/hook.secret; touch received");
    let hook = format!("url = 'http://127.0.0.1:{port}/'\nsecret_file = 'keys/hook.secret'\nexpiry_notice = '364d'");
    ca.append("ca/kennel.toml", &format!("\n[publishing]\nprofiles = ['user']\n[webhooks.a]\n{hook}\n"));
    let _receiver = start_receiver(&ca, port);
    let is_published = |dir: &str| ca.read(&format!("{dir}/directory.ldif")).contains("userCertificate");
    let server = ca.serve();
    eventually("it has passed the server's own certificate", || {
        is_published("ca")
            && ca.count("meta, certificates WHERE name LIKE '%expiries:webhook:a' AND value = not_after || ' ' || seq")
                == 1
    });
    server.stop();

    ca.run("kennel backup --dir ca --to copy; kennel restore --from copy --dir restored");
    ca.run(r"perl -0pi -e 's/^userCertificate.*\n( .*\n)*//m' restored/directory.ldif");
    ca.replace("restored/kennel.toml", "364d", "10m");
    assert!(!is_published("restored"));
    let server = Server::start(&ca, "restored");
    server.login("joesmith").enroll("brief", &ca.csr).expect(201);
    eventually("the end is announced", || ca.read("received").contains("certificate.expiring"));
    eventually("it is published again", || is_published("restored"));
}
