//! Once a login, a right or an account has ended, it is refused whether the caller has a password, a token or a
//! certificate.

use std::{
    io::{Read, Write},
    net::TcpStream,
};

use base64::{Engine, prelude::BASE64_STANDARD};

use crate::support::*;

const JOE_PLACE: &str = "uid=joesmith,ou=people";

/// Sends a request's body only once the server has admitted its sender and `meanwhile` has run. Returns the status.
fn send_slowly(server: &Server, request: &str, authorization: &str, body: Value, meanwhile: impl FnOnce()) -> u16 {
    let body = body.to_string();
    let mut stream = TcpStream::connect(server.address()).unwrap();
    let headers = format!(
        "Host: x\r\nAuthorization: {authorization}\r\nIf-Match: *\r\nExpect: 100-continue\r\nConnection: close"
    );
    write!(stream, "{request} HTTP/1.1\r\n{headers}\r\nContent-Length: {}\r\n\r\n", body.len()).unwrap();
    let mut go_ahead = [0; 25];
    stream.read_exact(&mut go_ahead).unwrap();
    assert_eq!(&go_ahead, b"HTTP/1.1 100 Continue\r\n\r\n");
    meanwhile();
    stream.write_all(body.as_bytes()).unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    reply[9..12].parse().unwrap()
}

#[test]
fn a_right_is_checked_again_when_a_slow_body_has_come() {
    let ca = Instance::demo();
    ca.configure_server("tls = false\nclient_timeout = '5m'");
    ca.add_user("ann", &["Administrators"]);
    let server = ca.serve();
    let admin = server.login("admin");
    let basic = format!("Basic {}", BASE64_STANDARD.encode(format!("ann:{PASSWORD}")));
    let token = || format!("Bearer {}", server.basic("ann", PASSWORD).try_login().text("token"));
    let change = json!({ "files": { "NOTES": "ann was here" } });
    let push = |authorization: &str, meanwhile: &dyn Fn()| {
        send_slowly(&server, "PUT /v1/policy", authorization, change.clone(), meanwhile)
    };
    let leave = || drop(ca.run("kennel user leave ann Administrators --dir ca"));
    let join = || drop(ca.run("kennel user join ann Administrators --dir ca"));

    for authorization in [basic.clone(), token()] {
        assert_eq!(push(&authorization, &leave), 403);
        join();
    }
    for request in ["PUT /v1/policy/shadow", "POST /v1/policy/explain"] {
        let body = if request.ends_with("shadow") { change.clone() } else { json!({ "profile": "user" }) };
        assert_eq!(send_slowly(&server, request, &basic, body, leave), 403, "{request}");
        join();
    }
    let ended = token();
    assert_eq!(
        push(&ended, &|| drop(server.with("authorization", &ended).post("/v1/logout", json!({})).expect(204))),
        401
    );
    let acls = ca.read("ca/policy/acl.txt");
    let denying = acls.clone() + "certServer.policy.configuration:modify:deny (modify) user=\"ann\":\n";
    assert_eq!(push(&basic, &|| drop(admin.push(json!({ "acl.txt": denying })).expect(200))), 403);
    assert!(!ca.path("ca/policy/NOTES").exists());

    admin.push(json!({ "acl.txt": acls })).expect(200);
    assert_eq!(push(&basic, &|| ()), 200);
}

#[test]
fn a_deny_of_login_closes_every_way_in() {
    let ca = Instance::demo();
    ca.add_vetted_profile();
    ca.add_authenticator("other", "");
    let server = ca.serve();
    let token = server.login("joesmith");
    let admin = server.login("admin");
    let held = ca.obtain(&server, &token, "joe");
    let est = |client: &Client| client.send("POST", "/.well-known/est/vetted/simpleenroll", ca.csr.clone()).status;
    assert_eq!(est(&token), 202);
    let id = token.get("/v1/requests?mine=true").column("id").remove(0);

    // If the right to log in is only withheld, a new login fails, but tokens and renewals still work.
    let acls = ca.read("ca/policy/acl.txt").replace("allow (login) user=\"anybody\"", "allow (login) user=\"admin\"");
    admin.push(json!({ "acl.txt": acls })).expect(200);
    assert_eq!([held.try_login().status, held.renew().status, token.get("/v1/certificates").status], [403, 201, 200]);

    let denying = acls + "certServer.ca.account:login:deny (login) user=\"joesmith\":\n";
    admin.push(json!({ "acl.txt": denying })).expect(200);
    for client in [&token, &held, &server.basic("joesmith", PASSWORD)] {
        assert_has!(client.enroll("user", &ca.csr).refused(403, "access_denied"), "may not log in");
        assert_has!(client.get("/v1/certificates").refused(403, "access_denied"), "`login`");
        assert_eq!(
            [client.revoke(&held.serial, "superseded").status, client.act(&id, "cancel").status, est(client)],
            [403; 3]
        );
    }
    let credentials = json!({ "uid": "joesmith", "pwd": PASSWORD });
    let others = [held.renew(), server.enroll_as("other", &ca.csr, credentials), admin.act(&id, "approve")];
    assert_eq!(others.map(|reply| reply.status), [403; 3]);
    let explained = admin.post("/v1/policy/explain", json!({ "user": "joesmith", "profile": "user" })).json;
    assert_has!(explained["steps"][2]["rule"]["text"], "deny (login)");
}

#[test]
fn an_account_that_cannot_bind_cannot_renew_until_it_can_again() {
    let slapd = Slapd::start_with_password_policy("pwdLockoutDuration: 3600");
    slapd.add_group("Certificate Manager Agents", &["uid=admin,ou=people"]);
    slapd.change("dn: o=Acme.com\nchangetype: modify\nadd: objectClass\nobjectClass: extensibleObject\n");
    slapd.set("", "lockoutDuration", &["-36000000000"]);
    let ca = slapd.instance();
    ca.add_vetted_profile();
    let server = ca.serve();
    let held = ca.obtain(&server, &server.login("joesmith"), "joe");
    let id = server.login("joesmith").enroll("vetted", &ca.csr).expect(202).text("id");
    let admin = server.login("admin");
    let ago = |minutes: i32| ca.run(&format!("date -u -d '{minutes} minutes ago' +%Y%m%d%H%M%SZ"));
    // Active Directory counts in ticks of 100 ns since 1601.
    let ticks_ago =
        |minutes: i32| ca.run(&format!("echo $((($(date +%s) - {minutes} * 60 + 11644473600) * 10000000))"));

    let marks = [
        ("pwdStartTime", ago(-10), true),
        ("pwdStartTime", ago(10), false),
        ("pwdEndTime", ago(10), true),
        ("pwdAccountLockedTime", "000001010000Z".into(), true),
        ("pwdAccountLockedTime", ago(50), true),
        ("pwdAccountLockedTime", ago(70), false),
        ("lockoutTime", ticks_ago(50), true),
        ("lockoutTime", ticks_ago(70), false),
        ("lockoutTime", "0".into(), false),
    ];
    for (attribute, value, is_locked) in marks {
        slapd.set(JOE_PLACE, attribute, &[&value]);
        let statuses = [held.try_login().status, held.renew().status];
        assert_eq!(statuses, if is_locked { [401, 401] } else { [200, 201] }, "{attribute}: {value}");
        if is_locked {
            assert_has!(admin.act(&id, "approve").refused(409, "conflict"), "is locked");
        }
        if attribute.starts_with("pwd") {
            assert_eq!(
                server.basic("joesmith", PASSWORD).try_login().status,
                statuses[0],
                "slapd disagrees on {attribute}"
            );
        }
        slapd.set(JOE_PLACE, attribute, &[]);
    }
    slapd.set(JOE_PLACE, "pwdAccountLockedTime", &[&ago(70)]);
    slapd.set("cn=policy", "pwdLockoutDuration", &["0"]);
    held.renew().expect(401);

    slapd.restrict("access to attrs=pwdAccountLockedTime by * none");
    held.renew().refused(503, "directory_unavailable");
    slapd.set(JOE_PLACE, "pwdAccountLockedTime", &[]);
    ca.replace("ca/kennel.toml", "unreadable_locks = \"refuse\"", "");
    assert_has!(
        ca.run("kennel ldap check --dir ca --user joesmith"),
        "a locked account could renew",
        "pwdAccountLockedTime"
    );
}

#[test]
fn an_account_that_has_been_idle_for_too_long_cannot_renew() {
    let slapd = Slapd::start_with("overlay ppolicy\nppolicy_default cn=policy,o=Acme.com\nlastbind on");
    slapd.change("dn: cn=policy,o=Acme.com\nobjectClass: device\nobjectClass: pwdPolicy\npwdAttribute: userPassword\npwdLockout: TRUE\npwdMaxIdle: 3600\n");
    let ca = slapd.instance();
    let server = ca.serve();
    let held = ca.obtain(&server, &server.login("joesmith"), "joe");
    held.renew().expect(201);
    slapd.set("cn=policy", "pwdMaxIdle", &["1"]);
    eventually("it has been idle for a second", || held.renew().status == 401);
    eventually("slapd agrees", || {
        std::thread::sleep(std::time::Duration::from_secs(2));
        server.basic("joesmith", PASSWORD).try_login().status == 401
    });
    slapd.set("cn=policy", "pwdLockout", &["FALSE"]);
    held.renew().expect(201);
}

#[test]
fn a_token_that_another_node_has_ended_commits_nothing_and_is_soon_forgotten() {
    let ca = Instance::demo();
    let server = ca.serve();
    let joe = server.login("joesmith");
    let serial = joe.enroll("user", &ca.csr).expect(201).text("serial");
    ca.sql("DELETE FROM sessions");
    joe.revoke(&serial, "superseded").refused(401, "invalid_credentials");
    eventually("it is forgotten", || joe.get("/v1/certificates?mine=true").status == 401);
}

#[test]
fn a_token_does_not_keep_an_agents_rights() {
    a_token_loses_its_rights(Slapd::instance);
    a_token_loses_its_rights(Slapd::anonymous_instance);
}

fn a_token_loses_its_rights(instance: fn(&Slapd) -> Instance) {
    let slapd = Slapd::start();
    slapd.add_group("Certificate Manager Agents", &["uid=admin,ou=people"]);
    let ca = instance(&slapd);
    ca.add_vetted_profile();
    let server = ca.serve();
    let joe = server.login("joesmith");
    let agent = server.login("admin");
    let id = joe.enroll("vetted", &ca.csr).expect(202).text("id");
    let [held, other] = [(); 2].map(|()| joe.enroll("user", &ca.csr).expect(201).text("serial"));
    agent.revoke(&held, "certificateHold").expect(200);
    slapd.remove("cn=Certificate Manager Agents,ou=groups");
    agent.act(&id, "approve").refused(403, "access_denied");
    agent.act(&id, "reject").refused(403, "access_denied");
    agent.revoke(&other, "superseded").refused(403, "access_denied");
    agent.post(&format!("/v1/certificates/{held}/release"), json!({})).refused(403, "access_denied");
    drop(slapd);
    agent.push(json!({ "NOTES": "" })).refused(503, "directory_unavailable");
    joe.revoke(&other, "keyCompromise").expect(200);
}

#[test]
fn a_password_that_has_been_reset_gets_nothing() {
    let slapd = Slapd::start_with_password_policy("pwdMustChange: TRUE");
    slapd.set(JOE_PLACE, "pwdReset", &["TRUE"]);
    slapd.restrict("access to attrs=pwdReset by * none");
    let embedded = Instance::demo();
    embedded.replace("ca/directory.ldif", "uid: joesmith\n", "uid: joesmith\npwdReset: TRUE\n");
    for ca in [slapd.instance(), slapd.anonymous_instance(), embedded] {
        let server = ca.serve();
        let enroll =
            |password| server.basic("joesmith", password).enroll("user", &ca.csr).refused(401, "invalid_credentials");
        assert_has!(enroll(PASSWORD), "must be changed");
        assert_eq!(enroll("wrong"), "the credentials are wrong");
        assert_has!(ca.fail(1, "kennel ldap check --dir ca --user joesmith"), "has been reset");
        server.login("admin");
    }
}

#[test]
fn a_portal_applicant_has_no_entry_until_an_agent_approves() {
    let slapd = Slapd::start();
    slapd.add_group("Certificate Manager Agents", &["uid=admin,ou=people"]);
    for ca in [slapd.instance(), Instance::demo()] {
        ca.add_authenticator("portal", "kind = 'portal'\nbase = 'ou=people,o=Acme.com'");
        ca.replace("ca/policy/profiles/portal.toml", "renewable", "approval");
        let server = ca.serve();
        let admin = server.login("admin");
        let apply = |name: &str| {
            let form = json!({ "uid": "new", "userPassword": "chosen by me", "cn": name, "sn": "x" });
            server.enroll_as("portal", &ca.csr, form)
        };
        let applicant = server.basic("new", "chosen by me");

        let refused = apply("The Boss").expect(202).text("id");
        apply("Someone Else").refused(409, "conflict");
        applicant.enroll("user", &ca.csr).expect(401);
        admin.act(&refused, "reject").expect(200);
        applicant.enroll("user", &ca.csr).expect(401);

        let id = apply("New Person").expect(202).text("id");
        assert!(!ca.stored().contains("chosen by me") && ca.stored().contains(&id));
        ca.sql("CREATE TRIGGER broken BEFORE INSERT ON certificates BEGIN SELECT RAISE(ABORT, 'broken'); END");
        admin.act(&id, "approve").expect(503);
        applicant.try_login().expect(401);
        ca.sql("DROP TRIGGER broken");
        let serial = admin.act(&id, "approve").expect(200).text("serial");
        assert_eq!(applicant.own_serials(), [serial]);
        assert_eq!(applicant.get("/v1/requests?mine=true").column("id"), [id]);
    }
}
