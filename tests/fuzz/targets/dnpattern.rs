libfuzzer_sys::fuzz_target!(|text: &str| {
    testing::load::<Subject>(text)
        .map(|policy| policy.subject(&testing::Fixture::user("joe").attribute("mail", text)))
        .ok();
});
