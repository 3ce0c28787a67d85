use base64::{Engine, prelude::BASE64_STANDARD};
use kennel_guest::{testing::*, *};
use proptest::{prelude::*, test_runner::RngSeed};

use crate::Acls;

fn list(text: &str) -> Vec<Acl> {
    Setup::run(text, Acls::list_acls).unwrap().0
}

fn edit(text: &str, change: AclChange) -> Result<String, Vec<Diagnostic>> {
    Setup::run(text, |setup| Acls::edit_acls(setup, &change)).map(|(text, _)| text)
}

fn acl(resource: &str, entry: &str, description: &str) -> Acl {
    Acl {
        resource: resource.into(),
        rights: vec!["read".into()],
        entries: vec![entry.into()],
        description: description.into(),
    }
}

fn holds(expression: &str, fixture: &Fixture) -> bool {
    load::<Acls>("").unwrap().evaluate(fixture, expression).allowed
}

#[test]
fn reads_compact_and_multi_line_statements() {
    let text = "  shop.till:\n      open:\n\n   deny (open) user=\"temp\";\n  allow (open) group=\"Staff\"\n || user=ann;\n\
                # a comment\ndoor:push,pull:allow(push) group=\"Staff\":the front: door\n";
    let acls = load::<Acls>(text).unwrap();
    let denied = acls.decide(&Fixture::user("Temp").group("Staff"), "shop.till", "open");
    assert_eq!(denied, Decision::deny("a deny entry matches").by("deny (open) user=\"temp\"", 4));
    assert_eq!(acls.decide(&Fixture::user("ann"), "shop.till.drawer", "open").rule.unwrap().line, 5);
    assert!(acls.decide(&Fixture::user("bo").group("Staff"), "door", "push").allowed);
    assert!(!acls.decide(&Fixture::user("bo").group("Staff"), "door", "pull").allowed);
    assert_eq!(list(text)[1].description, "the front: door");
}

#[test]
fn a_deny_on_an_ancestor_wins_and_top_down_stops_at_the_highest() {
    let acls = load::<Acls>("a:r,w:deny (r) user=bo\na.b:r:allow (r) user=anybody\n").unwrap();
    let top_down = |user, resource: &str, right: &str| {
        let access = Access { resource: resource.into(), right: right.into(), mode: Mode::TopDown };
        acls.policy.decide(&Fixture::user(user).request.context, &access).allowed
    };
    assert!(!acls.decide(&Fixture::user("bo"), "a.b", "r").allowed);
    assert!(acls.decide(&Fixture::user("ann"), "a.b", "r").allowed);
    assert!(!acls.decide(&Fixture::user("ann"), "a.bc", "r").allowed);
    assert!(!top_down("bo", "a.b", "r"));
    assert!(top_down("ann", "a.c", "r"));
    assert!(top_down("bo", "z", "r"));
}

#[test]
fn built_in_evaluators() {
    let ann = Fixture::user("Ann").group("a||b").group("R, D").address("192.0.2.70");
    for (expression, expected) in [
        (r#"user="ann" && user=everybody"#, true),
        (r#"group="a||b""#, true),
        (r#"group="A||B""#, false),
        (r#"group="CN=r\2c d, OU=Groups, O=example""#, true),
        (r#"group="cn=R, D,ou=groups,o=Example""#, false),
        (r#"ipaddress="192.0.2.7""#, false),
        (r#"ipaddress="192.0.2.64/28""#, true),
        (r#"ipaddress!="192\.0\.2\..*""#, false),
        (r#"user_origreq!="auth_token.uid""#, false),
    ] {
        assert_eq!(holds(expression, &ann), expected, "{expression}");
    }
    assert!(holds(r#"user_origreq!="auth_token.uid""#, &ann.clone().fact("original-requester", "bo")));
    assert!(holds(r#"user_origreq="auth_token.uid""#, &ann.clone().fact("original-requester", "ANN")));
    assert!(holds(r#"ipaddress="0:0:0:0:0:0:0:1" && ipaddress="::1""#, &ann.address("::1")));
}

#[test]
fn an_unknown_address_cannot_switch_off_a_deny() {
    let acls = load::<Acls>(r#"a:r:deny (r) ipaddress="10.0.0.0/8";allow (r) user=anybody"#).unwrap();
    let mut ann = Fixture::user("ann");
    ann.request.context.caller.address = None;
    assert!(!acls.decide(&ann, "a", "r").allowed);
}

#[test]
fn other_evaluators_are_declared_and_called() {
    set_evaluator(|name, operator, value| name == "time" && operator == Operator::Less && value == "18:00");
    let acls = load::<Acls>("a:r:allow (r) time<\"18:00\"\nb:r:allow (r) time<\"18:00\"").unwrap();
    assert_eq!(acls.manifest.evaluator_calls.len(), 1);
    assert!(acls.decide(&Fixture::user("ann"), "a", "r").allowed);
}

#[test]
fn slips_that_would_lose_a_deny_are_errors() {
    for (text, message, column) in [
        ("a:read:deny (raed) user=bo", "does not declare the right `raed`", 14),
        ("a:read:deni (read) user=bo", "not `allow` or `deny`", 8),
        ("a:read:allow (read) user=a:deny (read) user=bo", "in the description", 28),
        ("a:read:allow (read) user=\"a\" deny (read) user=bo", "expected `||`", 30),
        ("a:read:deny (read) user=='bo'", "not a plain value", 25),
        ("a:read:deny (read) user=a or user=b", "not a plain value", 25),
        ("a:read:deny (read) user=\"bo", "never closed", 25),
        ("a:read:deny (read) (user=a)", "no parentheses", 20),
        ("a:read:deny (read) user<bo", "takes `=` or `!=`", 25),
        ("a:read:deny (read) ipaddress=\"10.0.0/8\"", "not a CIDR range", 31),
        ("a:read:deny (read) ipaddress=\"1)|(2\"", "not a regular expression", 31),
        ("dn: cn=x\nresourceACL: a:read:deny (read) user=bo", "no effect", 1),
        ("dn: cn=x\nchangetype: modify\ndelete: resourceACLS", "deletes values", 1),
        ("resourceACLS: a:read:deny (re\n ad,\n  nope) user=bo", "`nope`", 3),
    ] {
        let errors = load::<Acls>(text).err().unwrap_or_else(|| panic!("{text} loaded"));
        assert!(errors[0].message.contains(message), "{text}: {errors:?}");
        assert_eq!(errors[0].span.unwrap().column, column, "{text}");
    }
}

#[test]
fn warns_only_where_precedence_would_matter() {
    let warnings = |expression| load::<Acls>(&format!("a:r:allow (r) {expression}")).unwrap().manifest.warnings.len();
    assert_eq!(warnings("user=a || user=b && user=c"), 1);
    assert_eq!(warnings("user=a && user=b || user=c"), 0);
}

#[test]
fn a_large_file_gives_each_resource_its_own_rules() {
    let resource = |number: usize| format!("{}{}", ["é", "è", "a.b", ""][number % 4], number * 7919 % 1500);
    let entry = |number: usize| match number % 7 {
        0 => format!("allow (r,w) user={number}"),
        1 => format!("allow (r) ipaddress=\"x{number}\" || user={number}"),
        _ => format!("allow (r) user=\"{number}\" || group=\"{}\"", "ü".repeat(number % 90 + 1)),
    };
    // Some resources come once, some twice, and one is crowded.
    let mut rules = Vec::new();
    for number in 0..2000 {
        let name = if number % 100 == 99 { "crowded".into() } else { resource(number) };
        rules.push((name, entry(number)));
    }
    let text: String = rules.iter().map(|(resource, entry)| format!("{resource}:r:{entry}\n")).collect();
    let acls = load::<Acls>(&text).unwrap();
    for (number, (resource, entry)) in rules.iter().enumerate() {
        let user = Fixture::user(&number.to_string());
        let allowed = Decision::allow("an allow entry matches").by(entry, number as u32 + 1);
        assert_eq!(acls.decide(&user, &format!("{resource}.below"), "r"), allowed);
        assert!(!acls.decide(&user, resource, "w").allowed);
        assert!(!acls.decide(&user, &format!("{resource}0"), "r").allowed);
        assert!(!acls.decide(&user, &rules[(number + 1) % 2000].0, "r").allowed);
    }
}

#[test]
fn edits_keep_the_rest_of_the_file() {
    let text = "# one\na:read:allow (read) user=x\nb:\n read:\n  allow (read) user=y\na:write:deny (write) user=z";
    assert_eq!(list(text)[0].rights, ["read", "write"]);
    let replaced = edit(text, AclChange::Put(acl("a", "allow (read) user=q", "new"))).unwrap();
    assert_eq!(replaced, "# one\na:read:allow (read) user=q:new\nb:\n read:\n  allow (read) user=y\n");
    assert_eq!(edit(&replaced, AclChange::Remove("b".into())).unwrap(), "# one\na:read:allow (read) user=q:new\n");
    let added = edit("dn: cn=acls\ncn: acls\n\n", AclChange::Put(acl("c", "allow (read) user=q", ""))).unwrap();
    assert_eq!(added.trim_end(), "dn: cn=acls\ncn: acls\nresourceACLS: c:read:allow (read) user=q:");
}

#[test]
fn an_edit_that_would_change_the_other_lines_is_refused() {
    for text in ["resourceACLS: a:read:\ncn: acls\n", "z:read:\na:read::x\n|b:read:\n"] {
        let errors = edit(text, AclChange::Remove("a".into())).unwrap_err();
        assert_eq!(errors[0].message, "this would change how the file's other lines are read", "{text}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn operators_fold_from_the_left(first: bool, rest in prop::collection::vec(any::<(bool, bool)>(), 0..6)) {
        let term = |truth| if truth { "user=ann" } else { "user=\"b && c\"" };
        let mut text = term(first).to_owned();
        let mut expected = first;
        for (and, truth) in rest {
            if and {
                text += " && ";
                expected &= truth;
            } else {
                text += " || ";
                expected |= truth;
            }
            text += term(truth);
        }
        prop_assert_eq!(holds(&text, &Fixture::user("ann")), expected);
    }

    #[test]
    fn ldif_in_any_spelling_equals_plain_text(group in "[a-z:;|& ]{1,12}", fold in 1..40usize) {
        let line = format!("a.b:read:allow (read) group=\"{group}\" || user=ann:about");
        let folded = format!("dn: cn=x\r\nRESOURCEacls: {}\r\n {}\r\n", &line[..fold], &line[fold..]);
        prop_assert_eq!(list(&folded), list(&line));
        prop_assert_eq!(list(&format!("resourceACLS:: {}", BASE64_STANDARD.encode(&line))), list(&line));
    }

    #[test]
    fn an_edit_adds_exactly_what_was_given(resource in "[ab:#\n ]{1,3}", value in "[aé\";:\n]{1,4}", about in "[a:;\n]{0,3}", ldif: bool) {
        let before = if ldif { "resourceACLS: z:read:" } else { "z:read:" };
        let new = acl(&resource, &format!("allow (read) user=\"{value}\""), &about);
        if let Ok(after) = edit(before, AclChange::Put(new.clone())) {
            prop_assert_eq!(list(&after), [list(before).remove(0), new]);
        }
    }

    #[test]
    fn any_text_loads_or_gets_placed_errors(text in r#"(resourceACLS:|allow|deny|user|\|\||&&|[():;,="é r\n]){0,24}"#) {
        if let Err(errors) = load::<Acls>(&text) {
            prop_assert!(!errors.is_empty() && errors.iter().all(|error| error.span.is_some()));
        }
    }
}

#[test]
fn a_name_matches_widely_only_where_that_refuses() {
    let allows = |entries: &str, caller: &Fixture| {
        load::<Acls>(&format!("wiki:edit:{entries}:")).unwrap().decide(caller, "wiki", "edit").allowed
    };
    let denies = |term: &str, caller| !allows(&format!("allow (edit) user=\"anybody\";deny (edit) {term}"), caller);
    let caller = Fixture::user("Jörg").fact("other-user-name", "boss").group("Temp\u{a0} Staff");
    for term in ["user=\"jo\u{308}rg\"", "user=\"jö\u{ad}rg\"", "user=\"BOSS\"", "group=\"temp staff\""] {
        assert!(denies(term, &caller), "{term}");
        assert!(!allows(&format!("allow (edit) {}", term.replacen('=', "!=", 1)), &caller), "{term}");
    }
    assert!(denies("group=\"commonName=temp staff, OU=groups, O=Example\"", &caller));
    assert!(allows("allow (edit) user=\"JO\u{308}RG\"", &caller));
    for term in ["user=\"jö\u{ad}rg\"", "user=\"boss\"", "group=\"Temp Staff\""] {
        assert!(!allows(&format!("allow (edit) {term}"), &caller), "{term}");
        assert!(denies(&term.replacen('=', "!=", 1), &caller), "{term}");
    }
    let warnings = load::<Acls>("wiki:edit:deny (edit) group=\"Temp\u{a0}Staff\":").unwrap().manifest.warnings;
    assert!(warnings[0].message.contains("U+00A0"));
}
