libfuzzer_sys::fuzz_target!(|text: &str| {
    testing::set_evaluator(|_, _, _| true);
    let joe = testing::Fixture::user("joe").group("Auditors");
    testing::load::<Subject>("").unwrap().evaluate(&joe, text);
    let Ok(policy) = testing::load::<Subject>(text) else { return };
    let (before, _) = Setup::run(text, Subject::list_acls).unwrap();
    for acl in &before {
        for right in &acl.rights {
            policy.decide(&joe, &acl.resource, right);
        }
    }

    // Removing one ACL must leave the others as they were.
    let Some(first) = before.first() else { return };
    let change = AclChange::Remove(first.resource.clone());
    let Ok((edited, _)) = Setup::run(text, |setup| Subject::edit_acls(setup, &change)) else { return };
    let (after, _) = Setup::run(&edited, Subject::list_acls).unwrap();
    assert_eq!(after, before[1..]);
});
