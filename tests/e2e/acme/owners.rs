//! An account acts as its owner's entry, as that is today.

use super::*;
use crate::support::acme::Key;

#[test]
fn each_order_reads_the_owners_entry_and_groups_afresh() {
    let slapd = Slapd::start_with_password_policy("");
    let ann = Slapd::person("ann", "cn: Ann\nsn: Lee");
    slapd.change(&ann);
    slapd.add_group("Server Administrators", &["uid=ann,ou=people", "uid=admin,ou=people"]);
    let set_members = |members: &[&str]| slapd.set("cn=Server Administrators,ou=groups", "member", members);
    let lab = Lab::around(slapd.instance(), "");
    let server = lab.serve();
    let web = lab.web_server();
    let token = server.login("ann");
    let client = token.acme_account("server");
    let unspent = token.bind("server");
    let certificate = client.collect(&client.ready_order(&web, &[HOST]), &lab.csr);
    let ready = client.ready_order(&web, &[HOST]);
    let assert_refused = |status, kind, cause: &str| {
        assert_has!(client.try_order(&[HOST]).problem(status, kind), cause);
        assert_has!(client.finalize(&ready, &lab.csr).problem(status, kind), cause);
    };

    set_members(&["uid=admin,ou=people,o=Acme.com"]);
    assert_refused(403, "unauthorized", "ann may not use the profile `server`");
    token.try_bind("server").refused(403, "access_denied");
    set_members(&["uid=ann,ou=people,o=Acme.com", "uid=ann,ou=staff,o=Acme.com"]);
    slapd.set("uid=ann,ou=people", "pwdAccountLockedTime", &["000001010000Z"]);
    assert_refused(403, "unauthorized", "has left the directory or is locked");
    slapd.set("uid=ann,ou=people", "pwdAccountLockedTime", &[]);
    slapd.halt();
    assert_refused(503, "serverInternal", "directory");
    slapd.resume();

    slapd.add_unit("staff");
    slapd.move_to("uid=ann,ou=people", "staff");
    eventually("the entry is found where it is now", || client.try_order(&[HOST]).status == 201);

    // Someone else gets her name and her groups.
    slapd.remove("uid=ann,ou=staff");
    slapd.change(&ann);
    assert_refused(403, "unauthorized", "has left the directory");
    client.revoke(&certificate, 0).problem(403, "unauthorized");
    AcmeClient::new(&server, "/acme/server/directory", Key::generate())
        .register(Some(&unspent))
        .problem(403, "unauthorized");
    assert!(server.login("ann").get("/v1/acme/accounts?mine=true").expect(200).column("id").is_empty());
}

#[test]
fn a_hosts_own_entry_says_which_names_it_may_have() {
    let slapd = Slapd::start();
    slapd.add_unit("hosts");
    slapd.change(&format!(
        "dn: cn=web1,ou=hosts,o=Acme.com\nobjectClass: device\nobjectClass: extensibleObject\nuserPassword: {PASSWORD}\n\
         dNSHostName: web1.acme.com\nassociatedDomain: www.acme.com\nassociatedDomain: shop.acme.com\n"
    ));
    let ca = slapd.instance();
    ca.append(
        "ca/kennel.toml",
        "\n[authenticators.hosts]\ndirectory = 'main'\nbase = 'ou=hosts,o=Acme.com'\nuser_attribute = 'cn'\n",
    );
    ca.run("cp $REPOSITORY/policies/examples/host-names/host.toml ca/policy/profiles/");
    ca.write("ca/policy/components/host-names.wasm", std::fs::read(guest("host-names")).unwrap());
    let lab = Lab::around(ca, &format!("{FIXED_URL}\nwaive_challenges = ['host']"));
    let server = lab.serve();
    assert!(!server.log().contains("waive_challenges"));
    server.basic("joesmith", PASSWORD).try_bind("host").refused(401, "invalid_credentials");
    let mut client = server.basic("web1", PASSWORD).acme_account("host");

    let order = client.order(&["web1.acme.com", HOST]);
    assert_eq!([order.json["status"].as_str().unwrap(), &client.status(order.authorization(0))], ["ready", "valid"]);
    let csr = lab.csr("web1", "-subj /CN=web1.acme.com -addext subjectAltName=DNS:www.acme.com");
    assert_has!(lab.x509(&client.collect(&order, &csr), "-ext subjectAltName"), "DNS:web1.acme.com, DNS:www.acme.com");
    assert_has!(client.try_order(&["mail.acme.com"]).problem(400, "rejectedIdentifier"), "does not list the host mail");

    let ready = client.order(&[HOST]);
    slapd.set("cn=web1,ou=hosts", "associatedDomain", &["shop.acme.com"]);
    assert_has!(client.finalize(&ready, &lab.csr).problem(400, "rejectedIdentifier"), "does not list the host www");
    slapd.set("cn=web1,ou=hosts", "associatedDomain", &[HOST]);

    server.stop();
    lab.replace("ca/kennel.toml", "waive_challenges", "# waive_challenges");
    let server = lab.serve();
    client.move_to(&server);
    client.get(&ready.url).problem(400, "badNonce");
    assert_has!(client.finalize(&ready, &lab.csr).problem(403, "unauthorized"), "no longer waived");
    assert_eq!(client.order(&[HOST]).json["status"], "pending");

    lab.replace("ca/policy/profiles/host.toml", "= \"hosts\"", "= \"directory\"");
    eventually("the profile has changed", || client.try_order(&[HOST]).status != 201);
    assert_has!(client.try_order(&[HOST]).problem(403, "unauthorized"), "another authenticator");
}

#[test]
fn an_account_falls_with_its_user_or_with_a_stolen_login() {
    let lab = Lab::new(WAIVED);
    lab.add_user("ann", &["Server Administrators"]);
    let server = lab.serve();
    let admin = server.login("admin");
    let ann = server.login("ann");
    let [stolen, superseded] = ["stolen", "superseded"].map(|key| lab.obtain(&server, &ann, key));
    let [thiefs, own] = [&stolen, &superseded].map(|login| login.acme_account("server"));
    let taken = lab.serial_of(&thiefs.collect(&thiefs.order(&[HOST]), &lab.csr));

    admin.revoke(&superseded.serial, "superseded").expect(200);
    assert_has!(admin.revoke(&stolen.serial, "keyCompromise").expect(200).json["descendants"], taken);
    assert_has!(thiefs.try_order(&[HOST]).problem(403, "unauthorized"), "compromised");
    own.collect(&own.order(&[HOST]), &lab.csr);

    lab.run("kennel user remove ann --dir ca");
    lab.add_user("ann", &["Server Administrators"]);
    eventually("the account is refused", || own.try_order(&[HOST]).status == 403);
}
