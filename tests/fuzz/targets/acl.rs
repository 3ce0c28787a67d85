libfuzzer_sys::fuzz_target!(|text: &str| {
    testing::set_evaluator(|_, _, _| true);
    let joe = testing::Fixture::user("joe").group("Auditors");
    testing::load::<Subject>("").unwrap().evaluate(&joe, text);
    let Ok(policy) = testing::load::<Subject>(text) else { return };
    let list = |text| Setup::run(text, Subject::list_acls).unwrap().0;
    let before = list(text);
    before.iter().for_each(|acl| acl.rights.iter().for_each(|right| drop(policy.decide(&joe, &acl.resource, right))));
    // Removing one ACL must leave the others as they were.
    let Some(first) = before.first() else { return };
    let edited = Setup::run(text, |setup| Subject::edit_acls(setup, &AclChange::Remove(first.resource.clone())));
    if let Ok((edited, _)) = edited {
        assert_eq!(Setup::run(&edited, Subject::list_acls).unwrap().0, before[1..]);
    }
});
