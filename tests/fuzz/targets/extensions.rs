libfuzzer_sys::fuzz_target!(|text: &str| {
    let Ok(policy) = testing::load::<Subject>(text) else { return };
    let joe = testing::Fixture::user("joe").attribute("mail", text);
    policy.extensions(&joe).ok();
});
