//! A person is their entry, whatever it is called and wherever it lies.

use crate::support::{standalone::*, *};

const JOE_PLACE: &str = "uid=joesmith,ou=people";

#[test]
fn an_agent_cannot_approve_their_own_request_by_way_of_a_second_table() {
    let slapd = Slapd::start();
    slapd.add_unit("staff");
    slapd.add_group("Certificate Manager Agents", &[JOE_PLACE, "uid=joesmith,ou=staff"]);
    let ca = slapd.instance();
    ca.append("ca/kennel.toml", &format!("\n[directories.again]\nurls = ['{}']\nbase = 'o=Acme.com'\n", slapd.url()));
    ca.add_authenticator("by-name", "directory = 'again'\nuser_attribute = 'cn'");
    ca.replace("ca/policy/profiles/by-name.toml", "renewable", "approval");
    let server = ca.serve();
    let id = server.basic("Joe Smith", PASSWORD).enroll("by-name", &ca.csr).expect(202).text("id");
    server.login("joesmith").act(&id, "approve").refused(403, "access_denied");
    slapd.move_to(JOE_PLACE, "staff");
    let joe = server.login("joesmith");
    joe.act(&id, "approve").refused(403, "access_denied");
    assert_eq!(joe.get("/v1/requests?mine=true").column("id"), [id]);
}

#[test]
fn a_second_name_takes_over_no_one_and_escapes_no_deny() {
    let slapd = Slapd::start();
    let entry = |rdn: &str, more: &str| {
        format!("dn: {rdn},o=Acme.com\nobjectClass: inetOrgPerson\ncn: x\nsn: x\nuserPassword: {PASSWORD}\n{more}\n\n")
    };
    let entries = [
        Slapd::person("boss", "cn: Boss\nsn: B"),
        entry("cn=Mal", "cn: Mal\nuid: boss\nuid: mal"),
        entry("uid=boss", "uid: boss\nuid: eve"),
    ];
    slapd.change(&entries.concat());
    let ca = slapd.instance();
    ca.append(
        "ca/policy/acl.txt",
        "safe:open:allow (open) user=\"boss\":\nwiki:edit:allow (edit) user=\"anybody\";deny (edit) user=\"joe\":\n",
    );
    let server = ca.serve();
    for user in ["mal", "eve"] {
        assert_eq!(server.basic(user, PASSWORD).try_login().expect(200).text("user"), user);
        assert!(!server.login(user).may("safe", "open"));
    }
    let held = ca.obtain(&server, &server.login("mal"), "mal");
    assert_eq!(held.try_login().expect(200).text("user"), "mal");
    slapd.set("cn=Mal", "uid", &["boss"]);
    held.try_login().refused(401, "invalid_credentials");

    assert!(server.login("joesmith").may("wiki", "edit"));
    slapd.set(JOE_PLACE, "uid", &["joesmith", "joe"]);
    assert!(!server.login("joesmith").may("wiki", "edit"));
}

on_each_store!(certificates_follow_their_entry);

fn certificates_follow_their_entry(storage: Storage) {
    let slapd = Slapd::start();
    slapd.add_unit("sales");
    slapd.add_group("Certificate Manager Agents", &["uid=admin,ou=people"]);
    let ca = slapd.instance();
    ca.add_vetted_profile();
    let ca = ca.on(storage);
    let server = ca.serve();
    // The demo's own certificate belongs to the embedded directory's entry.
    ca.sql("DELETE FROM certificates WHERE owner = 'joesmith'");
    let held = ca.obtain(&server, &server.login("joesmith"), "joe");
    let [first, second] = [(); 2].map(|()| server.login("joesmith").enroll("vetted", &ca.csr).expect(202).text("id"));

    slapd.move_to(JOE_PLACE, "sales");
    let joe = server.login("joesmith");
    assert_eq!(joe.own_serials(), [held.serial.as_str()]);
    assert_eq!(held.try_login().expect(200).text("dn"), "uid=joesmith,ou=sales,o=Acme.com");
    joe.revoke(&held.renew().expect(201).text("serial"), "superseded").expect(200);
    server.login("admin").act(&first, "approve").expect(200);

    slapd.remove("uid=joesmith,ou=sales");
    slapd.change(&Slapd::person("joesmith", "cn: Joe Smith\nsn: Smith\nmail: joesmith@acme.com\nou: people\nou: IS"));
    let namesake = server.login("joesmith");

    assert_eq!((namesake.own_serials().len(), namesake.get("/v1/requests?mine=true").column("id").len()), (0, 0));
    namesake.revoke(&held.serial, "superseded").refused(403, "access_denied");
    assert_eq!([held.try_login().status, held.renew().status], [401; 2]);
    assert_has!(server.login("admin").act(&second, "approve").refused(409, "conflict"), "has left");

    // An operator relinks after loading the directory afresh, which gives every entry a new identifier.
    assert_has!(ca.run("kennel ldap relink --dir ca"), "records now belong");
    assert!(namesake.own_serials().contains(&held.serial));
    held.renew().expect(201);
}

#[test]
fn a_user_who_is_added_again_inherits_nothing() {
    let ca = Instance::demo();
    ca.add_vetted_profile();
    let server = ca.serve();
    let held = ca.obtain(&server, &server.login("joesmith"), "joe");
    let id = server.login("joesmith").enroll("vetted", &ca.csr).expect(202).text("id");
    ca.run("kennel user remove joesmith --dir ca");
    ca.add_user("joesmith", &[]);
    let namesake = server.login("joesmith");
    assert_eq!(namesake.own_serials(), [""; 0]);
    assert_eq!([held.renew().status, namesake.act(&id, "cancel").status], [401, 403]);

    // An entry that was made by copying another's lines is still someone else.
    ca.obtain(&server, &namesake, "new");
    let copy = ca.read("ca/directory.ldif").rsplit("\n\n").next().unwrap().replace("joesmith", "twin");
    assert_has!(copy, "entryUUID");
    ca.append("ca/directory.ldif", &format!("\n{copy}"));
    assert_eq!(server.login("twin").own_serials(), [""; 0]);
}

#[test]
fn a_quorum_counts_people_who_are_still_agents() {
    const AGENTS: &str = "cn=Data Recovery Manager Agents,ou=groups";
    let folder = Folder::new();
    let slapd = Slapd::start();
    slapd.add_unit("sales");
    slapd.add_group("Data Recovery Manager Agents", &[JOE_PLACE, "uid=joesmith,ou=sales", "uid=admin,ou=people"]);
    folder.make_root("root");
    install(&folder, "KRA", "kra", "");
    folder.replace("kra/kennel.toml", "in_store = true", &format!("urls = ['{}']", slapd.url()));
    folder.run("sed -i s/o=kennel/o=Acme.com/ kra/kennel.toml");
    let server = Server::start(&folder, "kra");
    let key = folder.run("kennel kra archive root.key --label root --dir kra --user joesmith");
    let id = server.login("joesmith").post("/v1/recoveries", json!({ "key": key })).expect(201).text("id");
    let act = |user: &str, action: &str, body| server.login(user).post(&format!("/v1/recoveries/{id}/{action}"), body);
    let retrieve = || act("joesmith", "retrieve", json!({ "pkcs12_password": PASSWORD }));

    act("joesmith", "approve", json!({})).expect(200);
    slapd.move_to(JOE_PLACE, "sales");
    assert_has!(act("joesmith", "approve", json!({})).refused(409, "conflict"), "another agent");
    act("admin", "approve", json!({})).expect(200);
    slapd.set(AGENTS, "member", &["uid=joesmith,ou=sales,o=Acme.com"]);
    assert_has!(retrieve().refused(403, "access_denied"), "1 of the 2", "no longer an agent: admin");
    slapd.set(AGENTS, "member", &["uid=joesmith,ou=sales,o=Acme.com", "uid=admin,ou=people,o=Acme.com"]);
    retrieve().expect(200);
}
