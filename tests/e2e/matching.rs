//! A deny matches what the directory itself matches.

use crate::support::*;

fn holds(admin: &Client, user: &str, term: &str) -> Reply {
    admin.post("/v1/authorize", json!({ "user": user, "expression": format!("attribute=\"{term}\"") }))
}

#[test]
fn agrees_with_slapd() {
    let slapd = Slapd::start();
    let entries = [
        "l: Berlin",
        "l;lang-en: Munich\nl;lang-de: München",
        "site: New   York",
        "l: Mu\u{308}nchen\ntitle: ＣＴＯ",
        "l: İzmir\ntelephoneNumber: +1 555-0100\nx121Address: 12 34",
        "manager: UID=admin, OU=people, o=Acme.com\npostalAddress: 1 Main St$ Berlin",
        "homeDirectory: /home/Ann\nhired: 20240229120000Z\nuidNumber: 7",
        "ou: Temp\u{a0}Staff\nobjectClass: pkiUser",
    ];
    let people = entries
        .iter()
        .enumerate()
        .map(|(number, more)| Slapd::person(&format!("u{number}"), &format!("cn: U\nsn: U\n{more}")));
    slapd.change(&people.collect::<String>());
    let ca = slapd.instance();
    let server = ca.serve();
    let admin = server.login("admin");
    let terms = [
        "l=berlin",
        "localityName=BERLIN",
        "name=Berlin",
        "l=munich",
        "l;lang-en=Munich",
        "l;lang-de=Munich",
        "l;lang-de=*",
        "l=München",
        "l=MU\u{308}NCHEN",
        "l=munchen",
        "l=new york",
        "campus=New York",
        "site=Berlin",
        "l=newyork",
        "localityName=*",
        "l=izmir",
        "title=cto",
        "telephoneNumber=+15550100",
        "telephoneNumber=+15550101",
        "x121Address=1234",
        "manager=userid=ADMIN,ou=People,o=acme.com",
        "manager=uid=admin,o=Acme.com",
        "postalAddress=1 main st $berlin",
        "homeDirectory=/home/Ann",
        "homeDirectory=/home/ann",
        "hired=202403010130+1330",
        "hired=20240229120001Z",
        "uidNumber=7",
        "ou=temp staff",
        "objectClass=person",
        "objectClass=2.5.6.21",
        "objectClass=device",
    ];
    let mut matches = 0;
    for term in terms {
        let by_slapd = slapd.search(&format!("'(&(sn=U)({term}))' 1.1"));
        for user in (0..entries.len()).map(|number| format!("u{number}")) {
            let expected = by_slapd.contains(&format!("uid={user},"));
            assert_eq!(holds(&admin, &user, term).expect(200).json["allowed"], expected, "{term} of {user}");
            if expected {
                matches += 1;
            }
        }
    }
    assert!(matches > 30, "slapd matched only {matches}");
}

#[test]
fn a_deny_sees_more_than_a_pattern_does_and_no_secret() {
    let slapd = Slapd::start();
    slapd.change(&Slapd::person("ann", "cn;lang-de: Anna\ncn: Ann\nsn: A\nl;lang-en: Munich\nsecretWord: swordfish"));
    let embedded = Instance::demo();
    embedded.replace("ca/directory.ldif", "uid: joesmith\n", "uid: joesmith\ncn;lang-de: Josef\nl;lang-en: Munich\n");
    for (ca, user, subject) in [(slapd.instance(), "ann", "CN=Ann"), (embedded, "joesmith", "CN=Joe Smith")] {
        ca.add_profile(
            "places",
            "E=$attr.mail.1, CN=$attr.cn, OU=$attr.ou.2, O=$dn.o, C=US",
            "CN=$attr.cn, CN=$attr.cn.2, L=$attr.l, L=$attr.localityName",
        );
        ca.append(
            "ca/policy/acl.txt",
            "lab:use:allow (use) user=\"anybody\";deny (use) attribute=\"localityName=munich\":\n",
        );
        let server = ca.serve();
        let person = server.login(user);
        let admin = server.login("admin");
        assert!(!person.may("lab", "use") && admin.may("lab", "use"));
        assert_eq!(person.enroll("places", &ca.csr).expect(201).text("subject"), subject);
        assert_eq!(holds(&admin, user, "description=swordfish").expect(200).json["allowed"], false);
    }
}

#[test]
fn an_attribute_that_is_hidden_or_unknown_is_not_taken_for_absent() {
    let slapd = Slapd::start();
    slapd.set("uid=joesmith,ou=people", "employeeType", &["contractor"]);
    let ca = slapd.instance();
    let rule = |attribute| {
        format!("{attribute}:use:allow (use) user=\"anybody\";deny (use) attribute=\"{attribute}=contractor\":\n")
    };
    ca.append("ca/policy/acl.txt", &(rule("employeeType") + &rule("emplyeeType")));
    let server = ca.serve();
    let warnings = server.login("admin").get("/v1/policy").json["warnings"].take();
    assert_eq!(warnings.as_array().unwrap().len(), 1, "{warnings}");
    assert_has!(warnings, "has no attribute `emplyeeType`", "acl.txt");
    assert!(!server.login("joesmith").may("employeeType", "use"));

    for level in ["none", "search"] {
        slapd.restrict(&format!("access to attrs=employeeType by * {level}"));
        let joe = server.login("joesmith");
        joe.post("/v1/authorize", json!({ "resource": "employeeType", "right": "use" }))
            .refused(503, "directory_unavailable");
        joe.enroll("user", &ca.csr).expect(201);
    }
    let report = ca.run("kennel ldap check --dir ca --user joesmith");
    assert_has!(report, "`emplyeetype`, and the schema has no such", "`employeetype`, which is hidden");
}

#[test]
fn a_rule_in_a_legacy_code_page_is_reported() {
    let ca = Instance::demo();
    ca.write("acl.txt", b"# Polish\nwiki:edit:allow (edit) user=\"anybody\";deny (edit) user=\"\xa3ukasz\":\n");
    let (_, _, warning) =
        ca.attempt("kennel policy eval acl --acls acl.txt --resource wiki --right edit --user Łukasz");
    assert_has!(warning, "warning: this is not UTF-8", "acl.txt:2:57");
    assert_has!(ca.run("cat acl.txt >>ca/policy/acl.txt; kennel policy check --dir ca 2>&1"), "this is not UTF-8");
}
