use super::*;

const WIKI: &str = "acl who --resource wiki --right";

#[test]
fn it_lists_who_has_a_right_with_the_rule_the_groups_and_what_it_depends_on() {
    let slapd = Slapd::start_with_password_policy("");
    let ca = staffed(&slapd, &["ann", "bob", "cat", "dan"]);
    slapd.add_group("Interns", &["uid=bob,ou=people"]);
    slapd.add_group("Editors", &["cn=Staff,ou=groups"]);
    slapd.set(&place("dan"), "pwdAccountLockedTime", &["000001010000Z"]);
    let entries = [
        r#"allow (edit) group="Editors" || user="joesmith""#,
        r#"deny (edit) group="Interns""#,
        r#"allow (print) user="ann" && ipaddress="10.7.0.0/16""#,
        r#"allow (print) user="bob" && time="Sat 08:00-09:00""#,
        r#"allow (print) user="cat""#,
    ];
    ca.append("ca/policy/acl.txt", &format!("wiki:edit,print:{}:The wiki\n", entries.join(";")));
    let _server = ca.serve();

    let editors = review(&ca, 0, &format!("{WIKI} edit"));
    let expected =
        [r#"ann ["Editors"] null"#, r#"cat ["Editors"] null"#, r#"dan ["Editors"] disabled"#, "joesmith [] null"];
    assert_eq!(lines(&editors, &["user", "groups", "barred"]), expected);
    assert_has!(editors["items"][0]["rule"], "acl.txt", "allow (edit)");

    let printers = |options: &str| lines(&review(&ca, 0, &format!("{WIKI} print {options}")), &["user", "depends_on"]);
    assert_eq!(printers(""), [r#"ann ["address"]"#, r#"bob ["time"]"#, "cat []"]);
    assert_eq!(printers("--ip 10.8.0.1 --time 2030-01-01T12:00:00Z"), ["cat []"]);

    let enrolling = review(&ca, 0, "acl who --profile user");
    assert_eq!(lines(&enrolling, &["user"]), ["ann", "bob", "cat", "dan"]);
    let of_bob = lines(&review(&ca, 0, "acl who --for bob"), &["may"]).join("\n");
    assert_has!(of_bob, "enrol: user", "print");
    assert!(!of_bob.contains("edit") && !of_bob.contains("enrol: server"), "{of_bob}");

    assert_has!(ca.attempt(&format!("kennel {WIKI} edti {ADMIN}")).2, "No ACL lists the right `edti`");
    assert_has!(ca.fail(2, &format!("kennel acl who --profile usr {ADMIN}")), "user");
    assert_has!(ca.fail(2, &format!("kennel acl who --for nobody {ADMIN}")), "nobody");
}

#[test]
fn it_agrees_with_a_decision_about_each_person() {
    let slapd = Slapd::start();
    let users: Vec<_> = (0..450).map(|number| format!("u{number}")).collect();
    let ca = staffed(&slapd, &users.iter().map(String::as_str).collect::<Vec<_>>());
    for divisor in [2, 3, 7] {
        let places: Vec<_> = users.iter().step_by(divisor).map(|user| place(user).to_uppercase()).collect();
        slapd.add_group(&format!("By {divisor}"), &places.iter().map(String::as_str).collect::<Vec<_>>());
    }
    slapd.add_group("Outer", &["cn=By 3,ou=groups"]);
    slapd.change("dn: cn=Posix,ou=groups,o=Acme.com\nobjectClass: posixGroup\ngidNumber: 7\nmemberUid: u401\n");
    let entries = r#"allow (edit) group="By 2" && group="Outer" || group="Posix";deny (edit) group="By 7""#;
    ca.append("ca/policy/acl.txt", &format!("wiki:edit:{entries}:\n"));
    let server = ca.serve();

    let admin = server.login("admin");
    let may = |user: &&String| {
        let question = json!({ "resource": "wiki", "right": "edit", "user": user });
        admin.post("/v1/authorize", question).expect(200).json["allowed"] == true
    };
    let mut allowed: Vec<_> = users.iter().filter(may).cloned().collect();
    allowed.sort();
    assert_eq!(allowed.len(), 65);
    assert_eq!(lines(&review(&ca, 0, &format!("{WIKI} edit")), &["user"]), allowed);

    // A list that the directory has cut short must not pass for the whole.
    slapd.halt();
    slapd.folder.append("slapd.conf", "sizelimit 100\n");
    slapd.resume();
    assert_has!(ca.fail(2, &format!("kennel {WIKI} edit {ADMIN}")), "not everyone can be listed");
}

#[test]
fn a_name_in_a_spreadsheet_is_never_a_formula() {
    let slapd = Slapd::start();
    let ca = staffed(&slapd, &["@SUM(A1)"]);
    let _server = ca.serve();
    ca.run(&format!("kennel acl who --profile user --csv who.csv {ADMIN}"));
    let read = "import csv; print([row[:3] for row in csv.reader(open('who.csv', encoding='utf-8-sig'))])";
    let rows = ca.run(&format!("python -c \"{read}\""));
    assert_eq!(rows, r#"[['user', 'may', 'through'], ["'@SUM(A1)", 'enrol: user', 'Staff']]"#);
}
