libfuzzer_sys::fuzz_target!(|text: &str| {
    let (policy, joe) = (testing::load::<Subject>("").unwrap(), testing::Fixture::user("joe").attribute("cn", text));
    for operator in [Operator::Equal, Operator::NotEqual, Operator::Less, Operator::Greater] {
        policy.matches(&joe, operator, text).ok();
    }
});
