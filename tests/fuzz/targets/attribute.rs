libfuzzer_sys::fuzz_target!(|text: &str| {
    let policy = testing::load::<Subject>("").unwrap();
    let joe = testing::Fixture::user("joe").attribute("cn", text);
    for operator in [Operator::Equal, Operator::NotEqual, Operator::Less, Operator::Greater] {
        policy.matches(&joe, operator, text).ok();
    }
});
