use kennel_guest::{testing::*, *};
use proptest::{prelude::*, test_runner::RngSeed};

use crate::Pattern;

fn subject(pattern: &str, fixture: &Fixture) -> Result<Name, Refusal> {
    load::<Pattern>(pattern).unwrap().subject(fixture)
}

#[test]
fn forms_each_kind_of_term() {
    let ann = Fixture::user("ann").attribute("cn", "Ann Lee").attribute("ou", "a").attribute("ou", "b");
    for (pattern, expected) in [
        ("CN=$attr.CN, OU=$attr.ou.2, O=$dn.O, C=SE", "CN=Ann Lee,OU=b,O=Example,C=SE"),
        ("CN=$attr.cn + UID=$dn.userid, $rdn.2", "CN=Ann Lee+UID=ann,ou=people"),
        ("CN=$attr.cn + L=$attr.l, OU=$attr.ou.3, $rdn.9", "CN=Ann Lee"),
        (r#"O="Lee, Sons + Co", OU=a\2cb, L=\$5"#, r"O=Lee\, Sons \+ Co,OU=a\,b,L=$5"),
        ("OID.2.5.4.3=$attr.cn,\n 1.2.3=x", "2.5.4.3=Ann Lee,1.2.3=x"),
        (" \n", "uid=ann,ou=people,o=Example"),
    ] {
        assert_eq!(subject(pattern, &ann).unwrap().to_string(), expected);
    }
}

#[test]
fn refuses_an_empty_or_binary_result() {
    let ann = Fixture::user("ann").attribute("photo", [0xff, 0xd8]).attribute("cn", "");
    assert_eq!(subject("CN=$attr.cn", &ann).unwrap_err().code, "empty_subject");
    assert_eq!(subject("CN=$attr.photo", &ann).unwrap_err().code, "binary_attribute");
}

#[test]
fn reports_every_problem_in_place() {
    let errors = load::<Pattern>("CN=$atr.cn,\nOUU=x, O=$dn.o.0, C=USA").err().unwrap();
    let spans = errors.iter().map(|error| error.span.unwrap());
    let found: Vec<_> = spans.map(|span| (span.line, span.column, span.length)).collect();
    assert_eq!(found, [(1, 5, 3), (2, 1, 3), (2, 16, 1), (2, 21, 3)]);
    assert_eq!(errors[0].help.as_deref(), Some("did you mean `attr`?"));
    assert_eq!(errors[1].help.as_deref(), Some("did you mean `OU`?"));
}

#[test]
fn warns_of_a_reference_inside_a_constant() {
    assert_eq!(load::<Pattern>("CN=Dr $attr.sn").unwrap().manifest.warnings.len(), 1);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_directory_value_stays_one_value(value in ".+") {
        let name = subject("CN=$attr.cn", &Fixture::user("ann").attribute("cn", &value)).unwrap();
        prop_assert_eq!(name, Name::new().with("CN", value));
    }

    #[test]
    fn a_printed_name_is_a_pattern_for_itself(values in prop::collection::vec(r#"[a-cé,+"\\#;<=][ a-c,+"\\$]{0,6}[aé,\\]"#, 1..4)) {
        let mut name = Name::new();
        for value in values {
            name = name.with("O", value);
        }
        prop_assert_eq!(subject(&name.to_string(), &Fixture::user("ann")).unwrap(), name);
    }

    #[test]
    fn any_text_loads_or_gets_placed_errors(text in r#"(CN=|\$attr|\$rdn|\$dn|[.,+"\\= 0-9aé\n]){0,12}"#) {
        if let Err(errors) = load::<Pattern>(&text) {
            prop_assert!(!errors.is_empty() && errors.iter().all(|error| error.span.is_some()));
        }
    }
}
