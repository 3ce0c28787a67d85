//! A list of groups has every real member, or it is refused.

use crate::support::*;

const JOE_DN: &str = "uid=joesmith,ou=people,o=Acme.com";
const CHECK: &str = "kennel ldap check --dir ca --user joesmith";

#[track_caller]
fn groups_of(server: &Server, user: &str) -> Vec<String> {
    let mut session = server.basic(user, PASSWORD).try_login().expect(200).json;
    let mut groups: Vec<String> = serde_json::from_value(session["groups"].take()).unwrap();
    groups.sort();
    groups
}

fn group(name: &str, more: &str) -> String {
    format!("dn: cn={name},ou=groups,o=Acme.com\n{more}\n\n")
}

fn use_member_of(ca: &Instance) {
    ca.replace("ca/kennel.toml", "groups = { base", "groups = { method = 'memberOf', base");
}

#[test]
fn finds_members_however_they_are_listed() {
    let slapd = Slapd::start();
    // S-1-5-21-1-2-3-1104 is the user, and S-1-5-21-1-2-3-513 the group.
    let user_sid = "objectSid:: AQUAAAAAAAUVAAAAAQAAAAIAAAADAAAAUAQAAA==";
    let group_sid = "objectSid:: AQUAAAAAAAUVAAAAAQAAAAIAAAADAAAAAQIAAA==";
    let ann = Slapd::person(
        "ann",
        &format!("cn: Ann Lee\nsn: Lee\nuid: alee\ngidNumber: 7\nprimaryGroupID: 513\n{user_sid}"),
    );
    let bob = Slapd::person("bob", "cn: ann\nsn: B\nx500UniqueIdentifier: '11'B");
    let unique = "objectClass: groupOfUniqueNames\nuniqueMember: uid=ann,ou=people,o=Acme.com#'01'B\nuniqueMember: uid=bob,ou=people,o=Acme.com#";
    let groups = [
        group("Unique", &format!("{unique}'11'B")),
        group("Earlier", &format!("{unique}'10'B")),
        group("primary", "objectClass: posixGroup\ngidNumber: 7"),
        group("first", "objectClass: posixGroup\ngidNumber: 8\nmemberUid: ann"),
        group("second", "objectClass: posixGroup\ngidNumber: 9\nmemberUid: alee"),
        group("Domain Users", &format!("objectClass: device\nobjectClass: extensibleObject\n{group_sid}")),
    ];
    slapd.change(&(ann + &bob + &groups.concat()));
    let ca = slapd.instance();
    let all = ["Domain Users", "Earlier", "Unique", "first", "primary", "second"];
    let server = ca.serve();
    assert_eq!(
        (groups_of(&server, "ann"), groups_of(&server, "bob")),
        (all.map(String::from).into(), vec!["Unique".into()])
    );
    drop(server);

    ca.replace("ca/kennel.toml", "user_attribute = \"uid\"", "user_attribute = 'cn'");
    let server = ca.serve();
    assert_eq!(groups_of(&server, "Ann Lee"), all);
    // Bob's common name is Ann's login name, which gives him none of her groups.
    assert_eq!(groups_of(&server, "ann"), ["Unique"]);
    slapd.set("uid=bob,ou=people", "uid", &["bob", "alee"]);
    server.basic("ann", PASSWORD).try_login().refused(503, "incomplete_groups");
    slapd.remove("cn=Domain Users,ou=groups");
    slapd.set("uid=bob,ou=people", "uid", &["bob"]);
    server.basic("Ann Lee", PASSWORD).try_login().refused(503, "incomplete_groups");
}

#[test]
fn finds_openldaps_dynamic_groups() {
    let slapd = Slapd::start_with("overlay dynlist\ndynlist-attrset groupOfURLs memberURL member");
    slapd.change(&group("Smiths", "objectClass: groupOfURLs\nmemberURL: ldap:///ou=people,o=Acme.com??sub?(sn=Smith)"));
    assert_has!(slapd.instance().run(CHECK), "joesmith is in Smiths");
}

#[test]
fn hidden_members_refuse() {
    let slapd = Slapd::start();
    let groups = [
        group("Banned", &format!("objectClass: groupOfNames\nmember: {JOE_DN}")),
        group("Unique", &format!("objectClass: groupOfUniqueNames\nuniqueMember: {JOE_DN}")),
        group("posix", "objectClass: posixGroup\ngidNumber: 7\nmemberUid: joesmith"),
    ];
    slapd.change(&groups.concat());
    let ca = slapd.instance();
    let rules = [
        ("dn.base=cn=Banned,ou=groups,o=Acme.com attrs=member", "`member` of cn=Banned"),
        ("attrs=uniqueMember", "`uniqueMember` of cn=Unique"),
        ("attrs=memberUid", "`memberUid` of cn=posix"),
        ("dn.children=ou=people,o=Acme.com attrs=gidNumber", "`gidNumber` of uid=joesmith"),
        ("dn.children=ou=groups,o=Acme.com attrs=gidNumber", "`gidNumber` of cn=posix"),
        ("dn.base=cn=Unique,ou=groups,o=Acme.com attrs=objectClass,uniqueMember", "the members of cn=Unique"),
    ];
    slapd.restrict("access to dn.children=ou=people,o=Acme.com attrs=gidNumber by * none");
    assert_has!(ca.run(CHECK), "joesmith is in");
    slapd.change(&format!(
        "dn: {JOE_DN}\nchangetype: modify\nadd: objectClass\nobjectClass: posixAccount\n-\nadd: gidNumber\ngidNumber: 7\n-
add: uidNumber\nuidNumber: 7\n-\nadd: homeDirectory\nhomeDirectory: /home/joe\n"
    ));
    for (hidden, cause) in rules {
        slapd.restrict(&format!("access to {hidden} by * none"));
        assert_has!(ca.fail(1, CHECK), "FAIL  groups", cause, "groups.ignore_unreadable");
    }
    slapd.restrict("access to attrs=member by * none");
    ca.serve().basic("joesmith", PASSWORD).try_login().refused(503, "incomplete_groups");
    slapd.restrict("access to attrs=member by * search");
    assert_eq!(groups_of(&ca.serve(), "joesmith"), ["Banned", "Unique", "posix"]);

    slapd.restrict("access to attrs=member by * none");
    ca.replace("ca/kennel.toml", "groups = { base", "groups = { ignore_unreadable = true, base");
    assert_eq!(groups_of(&ca.serve(), "joesmith"), ["Unique", "posix"]);
}

#[test]
fn member_of_must_be_kept_and_readable() {
    let without_overlay = Slapd::start();
    let ca = without_overlay.instance();
    use_member_of(&ca);
    let server = ca.serve();
    assert_eq!(groups_of(&server, "joesmith"), [""; 0]);
    without_overlay.add_group("Banned", &["uid=joesmith,ou=people"]);
    server.basic("joesmith", PASSWORD).try_login().refused(503, "incomplete_groups");
    assert_has!(ca.fail(1, CHECK), "FAIL  groups", "cn=Banned", "memberOf overlay");

    let slapd = Slapd::start_with("overlay memberof");
    slapd.add_group("Banned", &["uid=joesmith,ou=people"]);
    let ca = slapd.instance();
    use_member_of(&ca);
    let unique = format!("objectClass: groupOfUniqueNames\nuniqueMember: {JOE_DN}#'01'B");
    let groups =
        [group("Unique", &unique), group("posix", "objectClass: posixGroup\ngidNumber: 7\nmemberUid: joesmith")];
    slapd.change(&groups.concat());
    assert_eq!(groups_of(&ca.serve(), "joesmith"), ["Banned", "Unique", "posix"]);
    slapd.restrict("access to attrs=memberOf,member by * none");
    assert_has!(ca.fail(1, CHECK), "may not read the `memberOf`");
}

#[test]
fn groups_that_member_of_leaves_out_are_all_found_or_refuse() {
    let slapd = Slapd::start_with("overlay memberof\nsizelimit 3");
    let posix = |number: u8| {
        group(&format!("posix{number}"), &format!("objectClass: posixGroup\ngidNumber: {number}\nmemberUid: joesmith"))
    };
    slapd.change(&(posix(1) + &group("Unique", &format!("objectClass: groupOfUniqueNames\nuniqueMember: {JOE_DN}"))));
    // The size limit does not matter for the groups that `memberOf` lists.
    for name in ["A", "B", "C", "D"] {
        slapd.add_group(name, &["uid=joesmith,ou=people"]);
    }
    let ca = slapd.instance();
    use_member_of(&ca);
    assert_eq!(groups_of(&ca.serve(), "joesmith"), ["A", "B", "C", "D", "Unique", "posix1"]);

    let rules = [
        ("attrs=uniqueMember", "`uniqueMember` of cn=Unique"),
        ("attrs=memberUid", "`memberUid` of cn=posix1"),
        ("dn.subtree=ou=groups,o=Acme.com", "no such object"),
    ];
    for (hidden, cause) in rules {
        slapd.restrict(&format!("access to {hidden} by * none"));
        assert_has!(ca.fail(1, CHECK), "FAIL  groups", cause, "groups.ignore_unreadable");
    }
    slapd.restrict("access to attrs=member by * none");
    assert_eq!(groups_of(&ca.serve(), "joesmith").len(), 6);

    assert!(!ca.run(CHECK).contains("warn  groups"));
    for number in 7..10 {
        slapd.change(&group(&format!("other{number}"), &format!("objectClass: posixGroup\ngidNumber: {number}")));
    }
    assert_has!(ca.run(CHECK), "warn  groups", "checking every group");

    slapd.change(&(posix(2) + &posix(3)));
    ca.serve().basic("joesmith", PASSWORD).try_login().refused(503, "incomplete_groups");
    assert_has!(ca.fail(1, CHECK), "size limit");
    slapd.restrict("access to dn.subtree=ou=groups,o=Acme.com by * none");
    ca.replace("ca/kennel.toml", "groups = { method", "groups = { ignore_unreadable = true, method");
    assert_eq!(groups_of(&ca.serve(), "joesmith"), ["A", "B", "C", "D"]);
}

#[test]
fn anonymous_reads_at_renewal_and_approval_see_every_group_or_refuse() {
    let slapd = Slapd::start();
    slapd.add_group("Certificate Manager Agents", &["uid=admin,ou=people"]);
    slapd.add_group("Banned", &["cn=nobody"]);
    let ca = slapd.anonymous_instance();
    ca.add_vetted_profile();
    ca.append("ca/policy/acl.txt", "certServer.ee.request.enrollment:submit:deny (submit) group=\"Banned\":\n");
    let server = ca.serve();
    let held = ca.obtain(&server, &server.login("joesmith"), "joe");
    let id = server.login("joesmith").enroll("vetted", &ca.csr).expect(202).text("id");
    held.renew().expect(201);

    slapd.set("cn=Banned,ou=groups", "member", &[JOE_DN]);
    held.renew().refused(403, "access_denied");
    server.login("admin").act(&id, "approve").refused(403, "access_denied");
    drop(server);

    for hidden in ["attrs=member", "dn.children=ou=groups,o=Acme.com", "dn.base=cn=Banned,ou=groups,o=Acme.com"] {
        slapd.restrict(&format!("access to {hidden} by users read by * none"));
        ca.serve().login("admin").act(&id, "approve").refused(503, "incomplete_groups");
        // This is a new run of the server, which must remember the hidden groups that the last one found.
        let certificate = ca.path(&format!("{}.pem", held.serial));
        ca.serve().presenting(&certificate, &ca.path("joe.key")).renew().refused(503, "incomplete_groups");
        assert_has!(ca.run(CHECK), "joesmith is in Banned", "warn  renewal");
    }
}
