//! Enrolment by PIN, by direct bind and through a portal, and authenticators imported from Dogtag.

use crate::support::*;

fn add_pin_profile(ca: &Instance) {
    ca.add_authenticator("pin", "kind = 'pin'");
    ca.replace("ca/policy/profiles/pin.toml", "[subject]", "[limits]\nkey_types = ['p256']\n[subject]");
}

fn spends_a_pin_once(ca: &Instance, nodes: &[&Server]) {
    let pin = ca.run("kennel pin set joesmith --dir ca");
    let with = |pin: &str| json!({ "uid": "joesmith", "pwd": PASSWORD, "pin": pin });
    nodes[0].enroll_as("pin", &ca.csr, with("wrong")).refused(401, "invalid_credentials");
    nodes[0].login("joesmith").enroll("pin", &ca.csr).refused(401, "unauthenticated");
    let p384_csr = ca.csr("big", "-subj /CN=x -pkeyopt ec_paramgen_curve:P-384");
    nodes[0].enroll_as("pin", &p384_csr, with(&pin)).refused(403, "guard_refused");
    nodes[0].login("admin").post("/v1/policy/explain", json!({ "user": "joesmith", "profile": "pin" })).expect(200);

    // None of those attempts has spent the PIN, so exactly one of these does.
    let mut statuses = at_once(8, |number| nodes[number % nodes.len()].enroll_as("pin", &ca.csr, with(&pin)).status);
    statuses.sort();
    assert_eq!(statuses, [201, 401, 401, 401, 401, 401, 401, 401]);
    let logs: String = nodes.iter().map(|node| node.log()).collect();
    let kept = ca.stored() + &logs;
    assert!(kept.contains("spend-pin") && !kept.contains(&pin));
}

#[test]
fn a_pin_in_ldap_works_exactly_once() {
    let slapd = Slapd::start();
    let ca = slapd.instance();
    add_pin_profile(&ca);
    spends_a_pin_once(&ca, &[&ca.serve()]);
    assert!(!slapd.search("uid=joesmith pin").contains("pin:"));
}

#[test]
fn a_pin_in_a_clusters_embedded_directory_works_exactly_once() {
    let ca = Instance::demo();
    add_pin_profile(&ca);
    let ca = ca.into_cluster();
    spends_a_pin_once(&ca, &[&ca.serve(), &Server::start(&ca, "second")]);
}

#[test]
fn binds_directly_and_copies_attributes_to_the_token() {
    let slapd = Slapd::start();
    slapd.change("dn: uid=joesmith,ou=people,o=Acme.com\nchangetype: modify\nadd: jpegPhoto\njpegPhoto: abc\n");
    let ca = slapd.instance();
    ca.append("ca/kennel.toml", "string_attributes = ['MAIL']\nbinary_attributes = ['jpegPhoto']\n");
    ca.add_authenticator("direct", "kind = 'direct-bind'\nbase = 'ou=people,o=Acme.com'\nfilter = '(ou=IS)'");
    let server = ca.serve();
    let attempt = |uid: &str, pwd: &str| server.enroll_as("direct", &ca.csr, json!({ "uid": uid, "pwd": pwd }));
    assert_eq!(attempt("JoeSmith", PASSWORD).expect(201).text("subject"), JOE);
    for (uid, pwd) in [("joesmith", ""), ("admin", PASSWORD), ("joesmith,ou=people", PASSWORD), ("nobody", PASSWORD)] {
        attempt(uid, pwd).refused(401, "invalid_credentials");
    }
    let session = server.basic("joesmith", PASSWORD).post("/v1/login", json!({})).json;
    assert_eq!(
        session["attributes"],
        json!({ "MAIL": ["joesmith@acme.com", "joesmith@redhat.com"], "jpegPhoto": [{ "base64": "YWJj" }] })
    );
    let described = server.login("admin").get("/v1/authenticators").expect(200).json;
    assert_eq!(
        described[0]["credentials"][1],
        json!({ "name": "pwd", "label": "Password", "type": "string", "required": true, "secret": true })
    );
    drop(server);
    ca.replace("ca/kennel.toml", "'MAIL'", "'userPassword'");
    assert_has!(ca.fail(2, "kennel serve --dir ca"), "may hold a secret");
}

#[test]
fn a_portal_takes_over_no_entry_and_chooses_no_group() {
    let slapd = Slapd::start();
    slapd.add_group("Leavers", &["uid=gone,ou=people"]);
    let ca = slapd.instance();
    ca.add_authenticator("portal", "kind = 'portal'\nbase = 'ou=people,o=Acme.com'");
    let server = ca.serve();
    let form = |uid: &str| json!({ "uid": uid, "userPassword": PASSWORD, "cn": "New Person", "sn": "Person" });
    slapd.add_unit("sales");
    slapd.change(&Slapd::person("seller", "cn: S\nsn: S"));
    slapd.move_to("uid=seller,ou=people", "sales");
    for taken in ["JoeSmith", "gone", "seller"] {
        server.enroll_as("portal", &ca.csr, form(taken)).refused(409, "conflict");
    }
    let mut greedy = form("new");
    greedy["memberOf"] = "cn=Administrators,ou=groups,o=Acme.com".into();
    server.enroll_as("portal", &ca.csr, greedy).refused(400, "bad_request");
    server.enroll_as("portal", &ca.csr, form("x,ou=groups")).refused(400, "bad_request");
    for (field, value) in [("userPassword", "short"), ("cn", " "), ("sn", "Per\u{7}son")] {
        let mut bad = form("new");
        bad[field] = value.into();
        server.enroll_as("portal", &ca.csr, bad).refused(400, "bad_request");
    }
    assert_eq!(slapd.search("uid=new"), "");
    assert_eq!(
        server.enroll_as("portal", &ca.csr, form("new")).expect(201).text("subject"),
        "CN=New Person,O=Acme.com,C=US"
    );
    server.login("new");
    // The base64 of "{SSHA}".
    assert_has!(slapd.search("uid=new userPassword"), "userPassword:: e1NTSEF9");
}

#[test]
fn imports_dogtags_configuration() {
    let slapd = Slapd::start();
    let ca = Instance::demo();
    let port = slapd.url().rsplit(':').next().unwrap().to_owned();
    let settings = [
        "pluginName=UidPwdDirAuth",
        "dnpattern=",
        "ldap.basedn=o=Acme.com",
        "ldap.ldapconn.host=localhost",
        &format!("ldap.ldapconn.port={port}"),
        "ldap.novel=1",
    ];
    let lines: String = settings.iter().map(|line| format!("auths.instance.UserDirEnrollment.{line}\r\n")).collect();
    ca.write("CS.cfg", lines + "auths.instance.AgentCertAuth.pluginName=AgentCertAuth\nauthz.evaluateOrder=deny,allow\nauthz.sourceType=ldap\n");
    ca.write("acl.ldif", "dn: cn=aclResources,{rootSuffix}\nobjectClass: CertACLS\nresourceACLS: wiki:read:allow (read) user=\"joe\n smith\":Wiki\n");
    let report = ca.run("kennel import dogtag --dir ca --cfg CS.cfg --acls acl.ldif");
    assert_has!(
        report,
        "E=$attr.mail, CN=$attr.cn, O=$dn.o, C=$dn.c",
        "AgentCertAuth is not a directory authenticator",
        "ldap.novel has no counterpart"
    );
    let server = ca.serve();
    assert_eq!(
        server.basic("joesmith", PASSWORD).enroll("UserDirEnrollment", &ca.csr).expect(201).text("subject"),
        "E=joesmith@acme.com,CN=Joe Smith,O=Acme.com"
    );
    assert!(server.login("joesmith").may("wiki", "read") && server.login("admin").may("kennel.policy", "replay"));
}
