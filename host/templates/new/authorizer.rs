//! Lets anyone log in and enrol, and leaves all else to administrators.

use kennel_guest::*;

struct Policy;

impl Configure for Policy {
    fn configure(setup: &mut Setup) -> Result<Self, Problems> {
        setup.describe("Anyone may enrol; administrators may do anything");
        Ok(Self)
    }
}

impl AuthorizerPolicy for Policy {
    fn decide(&self, context: &Context, access: &Access) -> Decision {
        match access.right.as_str() {
            "login" | "submit" => Decision::allow("anyone may"),
            _ => self.evaluate(context, "Administrators"),
        }
    }

    /// A profile's `acl` is the name of a group, or `anybody`.
    fn evaluate(&self, context: &Context, group: &str) -> Decision {
        if group == "anybody" || context.caller.is_in(group) {
            Decision::allow(format!("the caller is in {group}"))
        } else {
            Decision::deny(format!("the caller is not in {group}"))
        }
    }

    fn check_expression(&self, _setup: &mut Setup) -> Result<(), Problems> {
        Ok(())
    }
}

export_authorizer!(Policy);

#[test]
fn only_administrators_modify() {
    let policy = testing::load::<Policy>("").unwrap();
    let joe = testing::Fixture::user("joe");
    assert!(!policy.decide(&joe, "certServer.policy.configuration", "modify").allowed);
    assert!(policy.decide(&joe.group("Administrators"), "certServer.policy.configuration", "modify").allowed);
}
