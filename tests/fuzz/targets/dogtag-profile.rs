libfuzzer_sys::fuzz_target!(|text: &str| {
    let Ok(policy) = testing::load::<Subject>(text) else { return };
    let joe = testing::Fixture::user("joe").csr_subject(Name::new().with("CN", "www.example.com"));
    policy.propose(&joe.input("sn_uid", "joe").input("subject", "CN=a")).ok();
});
