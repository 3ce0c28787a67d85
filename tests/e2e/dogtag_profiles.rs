//! Dogtag's profiles: offline, imported, and with Dogtag's clients.

use crate::support::{dogtag::*, *};

const PROFILES: &str = "$REPOSITORY/tests/fixtures/dogtag/profiles";

#[test]
fn a_profile_issues_offline() {
    let folder = Folder::new();
    folder.make_root("root");
    folder.csr("good", "-subj /O=EXAMPLE/CN=www.example.com -addext subjectAltName=DNS:other.example.com");
    folder.csr("bad", "-subj /CN=www.example.com/O=Other");
    let issue = |profile: &str, more: &str| {
        format!("kennel cert issue --dogtag-profile {profile} --issuer-cert root.pem --issuer-key root.key {more}")
    };
    let server = format!("{PROFILES}/caServerCert.cfg");

    let printed =
        folder.run(&issue(&server, "--csr good.csr --ocsp-url http://ocsp.test/ | openssl x509 -noout -text"));
    assert_has!(printed, "O = EXAMPLE, CN = www.example.com", "DNS:www.example.com\n", "OCSP - URI:http://ocsp.test/");
    assert!(!printed.contains("other.example.com"));
    assert_has!(
        folder.fail(1, &issue(&server, "--csr bad.csr")),
        "subjectName",
        "O=Other,CN=www.example.com",
        "CN=[^,]+"
    );

    folder.run(&format!("sed /uniqueKey/s/uniqueKey/no/ {PROFILES}/caUserCert.cfg >user.cfg"));
    let named =
        issue("user.cfg", "--csr bad.csr --input sn_uid=ann --input 'sn_cn=Lee,O=Other' | kennel cert show /dev/stdin");
    assert_has!(folder.run(&named), r"UID=ann,CN=Lee\,O\=Other");
    assert_has!(
        folder.fail(2, &issue(&format!("{PROFILES}/caUserCert.cfg"), "--csr bad.csr")),
        "only an instance can know"
    );
    assert_has!(
        folder.fail(2, &issue(&format!("{PROFILES}/caCMCUserCert.cfg"), "--csr bad.csr")),
        "caCMCUserCert.cfg:6:"
    );
}

#[test]
fn the_import_widens_nothing_and_its_lines_are_enough() {
    let ca = Instance::with_dogtags_key();
    let guard = |text: String| text.split("[guard]").nth(1).unwrap().to_owned();
    let before = guard(ca.read("ca/kennel.toml"));
    let report = ca.run(IMPORT);
    assert_has!(
        report,
        "caCMCUserCert: caCMCUserCert.cfg:6:",
        "caAgentServerCert.cfg: the profile in the database is the live one",
        "caOCSPCert: a profile for group=\"Certificate Manager Agents\"; it takes names on trust"
    );
    assert_eq!(guard(ca.read("ca/kennel.toml")), before);
    assert_eq!(ca.bytes("ca/policy/dogtag/caServerCert.cfg"), ca.bytes("dogtag/profiles/ca/caServerCert.cfg"));

    let server = ca.serve();
    let agent = server.login("agent");
    for profile in ["caAgentServerCert", "caOCSPCert"] {
        server.login("ann").enroll(profile, &ca.csr).refused(403, "access_denied");
        server.enroll(profile, &ca.csr).expect(401);
    }
    ca.save_issued("app", agent.enroll("caAgentServerCert", &ca.csr));
    assert_has!(ca.run("openssl x509 -in app.pem -noout -checkend 34000000 -ocsp_uri"), "ca.example.com:8080/ca/ocsp");
    agent.enroll("caOCSPCert", &ca.csr).refused(403, "guard_refused");
    server.stop();

    let needed =
        report.split("  caOCSPCert\n    [guard]\n").nth(1).unwrap().lines().take_while(|line| line.starts_with("    "));
    let mut config: toml::Table = ca.read("ca/kennel.toml").parse().unwrap();
    for line in needed {
        config["guard"].as_table_mut().unwrap().extend(line.parse::<toml::Table>().unwrap());
    }
    ca.write("ca/kennel.toml", config.to_string());
    ca.serve().login("agent").enroll("caOCSPCert", &ca.csr).expect(201);
}

#[test]
fn anyone_may_submit_only_if_the_operator_says_so_and_the_queue_is_bounded() {
    let ca = Instance::moved_from_dogtag();
    let server = ca.serve();
    server.enroll("caServerCert", &ca.csr).expect(401);
    server.login("ann").enroll("caServerCert", &ca.csr).expect(202);
    server.stop();

    ca.admit_anonymous_requests(2);
    let server = ca.serve();
    let submit = |name: &str| server.enroll("caServerCert", &ca.csr(name, &format!("-subj /CN={name}.example.com")));
    server.enroll("caServerCert", &ca.csr("bad", "-subj /CN=a.example.com/O=Other")).expect(403);
    let first = submit("a").expect(202).text("id");
    submit("b").expect(202);
    submit("c").expect(429);
    server.enroll("caAgentServerCert", &ca.csr).expect(401);

    server.login("ann").act(&first, "approve").expect(403);
    server.login("agent").act(&first, "approve").expect(200);
    submit("c").expect(202);
}

#[test]
fn a_key_is_certified_once_even_over_the_move() {
    let ca = Instance::moved_from_dogtag();
    let server = ca.serve();
    let csr = ca.run("openssl req -new -key dogtag/www.key -subj /CN=ignored");
    let body = json!({ "profile": "caUserCert", "csr": csr, "inputs": { "sn_uid": "dora" } });
    assert_has!(server.login("ann").post("/v1/enroll", body).refused(403, "policy_refused"), "uniqueKey");
}

#[test]
fn old_certificates_are_renewed_by_their_holders_within_the_grace_period() {
    let ca = Instance::moved_from_dogtag();
    let server = ca.serve();
    let renewed = ca.dogtag_holder(&server, "www").renew().expect(201);
    assert_eq!(renewed.text("subject"), "CN=www.example.com,O=EXAMPLE");
    assert_has!(ca.dogtag_holder(&server, "released").renew().refused(403, "policy_refused"), "renewGracePeriod");
    ca.dogtag_holder(&server, "stolen").renew().expect(401);
    ca.dogtag_holder(&server, "forged").renew().expect(401);
    server.stop();

    // With no renewal profile for holders, an agent decides.
    ca.replace("ca/policy/profiles/caSSLClientSelfRenewal.toml", "enabled = true", "enabled = false");
    let server = ca.serve();
    ca.dogtag_holder(&server, "www").renew().expect(202);
}

#[test]
fn certmonger_enrols_and_renews_under_dogtags_names() {
    let ca = Instance::moved_from_dogtag();
    ca.admit_anonymous_requests(10);
    let server = ca.serve();
    let helper = |options: &str| {
        let url = &server.url;
        format!(
            "/usr/lib/certmonger/dogtag-submit -E {url}/ca/ee/ca -A {url}/ca/agent/ca -i ca/ca.pem {options} any.csr"
        )
    };
    let subject = |options: &str| ca.run(&format!("{} | openssl x509 -noout -subject", helper(options)));
    // The helper exits with 1 or 5 to say "wait", and prints a state to resume from.
    let wait = |options: &str| {
        let (status, output, error) = ca.attempt(&helper(options));
        assert!([1, 5].contains(&status), "{status}: {output}{error}");
        format!("-T unused -S '{}'", output.lines().find(|line| line.starts_with("state=")).unwrap())
    };
    let once_approved = |options: &str| {
        let submitted = wait(options);
        let agent = server.login("agent");
        agent.act(&agent.get("/v1/requests?status=pending").column("id")[0], "approve").expect(200);
        subject(&wait(&submitted))
    };

    assert_has!(subject("-T caAgentServerCert -c dogtag/agent.pem -k dogtag/agent.key -a"), "app.example.com");
    assert_has!(once_approved("-T caServerCert"), "app.example.com");
    assert_has!(once_approved("-T caManualRenewal -s 10"), "www.example.com");
    assert_has!(once_approved("-T caServerCert -D 16"), "www.example.com");
    assert_has!(subject("-T caSSLClientSelfRenewal -s 10 -c dogtag/www.pem -k dogtag/www.key -a"), "www.example.com");
    assert_has!(ca.fail(2, &helper("-T caManualRenewal -s 11")), "revoked");
}

#[test]
fn the_python_client_enrols_and_renews_under_dogtags_names() {
    let ca = Instance::moved_from_dogtag();
    ca.admit_anonymous_requests(10);
    ca.csr("dora", "-subj /CN=ignored");
    let server = ca.serve();
    ca.run(&format!("python $REPOSITORY/tests/clients/dogtag_moved.py {}", server.address()));
}

/// `caUserCert`, changed so that `UserDirEnrollment` logs people in and names them.
fn directory_profile(ca: &Instance) -> String {
    let by_entry = ca.read("dogtag/profiles/ca/caUserCert.cfg").replace("userSubjectName", "authTokenSubjectName");
    let by_entry = by_entry.replace("input.list=csr,name", "input.list=csr");
    by_entry + "auth.instance_id=UserDirEnrollment\n"
}

/// The lines of `CS.cfg` that make `UserDirEnrollment` ask this server.
fn directory_plugin(slapd: &Slapd) -> String {
    let port = slapd.url().rsplit(':').next().unwrap().to_owned();
    let settings = [
        "pluginName=UidPwdDirAuth",
        "ldap.basedn=o=Acme.com",
        "ldap.ldapconn.host=localhost",
        &format!("ldap.ldapconn.port={port}"),
    ];
    settings.map(|line| format!("auths.instance.UserDirEnrollment.{line}\n")).concat()
}

#[test]
fn a_directory_profile_comes_with_its_authenticator() {
    let slapd = Slapd::start();
    let ca = Instance::with_dogtags_key();
    ca.write("only/caDirUserCert.cfg", directory_profile(&ca));
    let renewal =
        "renewal=true\nenable=true\nauth.instance_id=UserDirEnrollment\nauthz.acl=user_origreq=\"auth_token.uid\"\n";
    ca.write("only/caDirUserRenewal.cfg", renewal);
    let import = "kennel import dogtag --dir ca --profiles only";
    assert_has!(ca.run(import), "a profile, disabled; there is no authenticator UserDirEnrollment here");

    ca.write("CS.cfg", directory_plugin(&slapd));
    assert_has!(
        ca.run(&format!("{import} --cfg CS.cfg")),
        "caDirUserCert: a changed profile for user=\"anybody\", by UserDirEnrollment"
    );

    let server = ca.serve();
    let credentials = json!({ "uid": "joesmith", "pwd": PASSWORD });
    let issued = server.enroll_as("caDirUserCert", &ca.csr, credentials).expect(201);
    assert_eq!(issued.text("subject"), "UID=joesmith,OU=people,O=Acme.com");
    let renew_as = |user: &str| {
        let form = format!(
            "profileId=caDirUserRenewal&renewal=true&serial_num=0x{}&uid={user}&pwd={PASSWORD}",
            issued.text("serial")
        );
        server.send("POST", "/ca/ee/ca/profileSubmit", form)
    };
    renew_as("admin").expect(403);
    assert_has!(renew_as("joesmith").expect(200).body(), "UID=joesmith,OU=people,O=Acme.com");
}

#[test]
fn an_imported_certificate_of_someone_who_has_left_is_renewed_only_by_an_agent() {
    let slapd = Slapd::start();
    let ca = Instance::with_dogtags_key();
    ca.write("dogtag/profiles/ca/caUserCert.cfg", directory_profile(&ca));
    ca.append("dogtag/CS.cfg", &directory_plugin(&slapd));
    ca.run(IMPORT);
    let server = ca.serve();

    // Its subject is `UID=agent`, and it is not one that logs anybody in.
    let holder = ca.dogtag_holder(&server, "stale");
    slapd.change(&Slapd::person("agent", "cn: agent\nsn: agent"));
    holder.renew().expect(201);
    slapd.change("dn: uid=agent,ou=people,o=Acme.com\nchangetype: delete\n");
    let waiting = holder.renew().expect(202).text("id");
    server.login("caadmin").act(&waiting, "approve").expect(200);
}

#[test]
fn only_an_agent_renews_for_another_without_approval() {
    let ca = Instance::with_dogtags_key();
    ca.write("dogtag/profiles/ca/bySession.cfg", "renewal=true\nenable=true\nauth.instance_id=SessionAuthentication\n");
    ca.replace("dogtag/profiles/ca/caServerCert.cfg", "graceBefore=30", "graceBefore=0");
    assert_has!(ca.run(IMPORT), "Dogtag let any user renew anyone's certificate");
    let server = ca.serve();
    let request = server.login("agent").enroll("caServerCert", &ca.csr).expect(202).text("id");
    let serial = server.login("caadmin").act(&request, "approve").expect(200).text("serial");
    assert_has!(server.login("caadmin").renew_by_serial("caServerCert", "2").body(), "not renewable");
    let renew = |user: &str, profile: &str| server.login(user).renew_by_serial(profile, &serial);
    renew("ann", "bySession").expect(403);
    assert_has!(renew("caadmin", "bySession").body(), "<Status>0<");
    assert_has!(renew("ann", "caServerCert").body(), "<Status>2<");

    // The server's certificate outlives the agent who asked for it.
    ca.write("app.pem", server.login("caadmin").get(&format!("/v1/certificates/{serial}")).text("certificate"));
    let app = server.presenting(&ca.path("app.pem"), &ca.path("any.key"));
    app.renew().expect(201);
    ca.run("kennel user remove agent --dir ca");
    let waiting = app.renew().expect(202).text("id");
    server.login("caadmin").act(&waiting, "approve").expect(200);
}
