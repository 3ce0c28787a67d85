//! A client certificate whose lifetime depends on its holder's groups. A requester may ask for less.
//!
//! The subject comes from the profile's `[subject]`, so a dnpattern can go on naming people.

use std::{collections::BTreeMap, time::Duration};

use kennel_guest::*;

const CLIENT_AUTH: &str = "1.3.6.1.5.5.7.3.2";

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct ValidityByGroup {
    /// By group. A member of several gets the shortest.
    days: BTreeMap<String, u32>,
}

fn days(count: u32) -> Duration {
    Duration::from_secs(u64::from(count) * 86_400)
}

impl Configure for ValidityByGroup {
    fn configure(setup: &mut Setup) -> Result<Self, Problems> {
        setup.describe("A client certificate whose lifetime depends on its holder's groups");
        setup.settings()
    }
}

impl ValidityByGroup {
    fn days_allowed(&self, caller: &Caller) -> Result<u32, Refusal> {
        let of_own_groups = self.days.iter().filter(|(group, _)| caller.is_in(group)).map(|(_, days)| *days);
        of_own_groups.min().ok_or_else(|| Refusal::new("no_group", "none of your groups gets this certificate"))
    }
}

impl ProfilePolicy for ValidityByGroup {
    fn declare(&self) -> ProfileManifest {
        let longest = self.days.values().copied().max().unwrap_or(0);
        let field = InputField::optional("days", "Days of validity, if fewer will do");
        ProfileManifest::new().input(field).lasting_up_to(days(longest)).with_subject()
    }

    fn propose(&self, request: &ProfileRequest) -> Result<Draft, Refusal> {
        let allowed = self.days_allowed(&request.context.caller)?;
        let wanted = match request.input("days").map(str::parse) {
            None => allowed,
            Some(Ok(wanted)) if (1..=allowed).contains(&wanted) => wanted,
            Some(_) => return Err(Refusal::new("bad_days", format!("you may ask for 1 to {allowed} days"))),
        };
        let subject = request.subject.clone().unwrap_or_default();
        Ok(Draft::starting_now(request, subject, days(wanted))
            .with(Extension::critical(ExtensionValue::KeyUsage(vec![KeyUsage::DigitalSignature])))
            .with(Extension::new(ExtensionValue::ExtendedKeyUsage(vec![CLIENT_AUTH.into()]))))
    }
}

export_profile!(ValidityByGroup);

#[test]
fn the_strictest_group_decides() {
    let policy = testing::load::<ValidityByGroup>("days = { Staff = 365, Contractors = 30 }").unwrap();
    let lifetime = |fixture: &testing::Fixture, asked: &str| {
        let draft = policy.propose(&fixture.clone().input("days", asked));
        draft.map(|draft| draft.lifetime()).map_err(|refusal| refusal.code)
    };
    let staff = testing::Fixture::user("ann").group("Staff");
    assert_eq!(lifetime(&staff, ""), Ok(days(365)));
    assert_eq!(lifetime(&staff.clone().group("Contractors"), ""), Ok(days(30)));
    assert_eq!(lifetime(&staff, "7"), Ok(days(7)));
    assert_eq!(lifetime(&staff, "366"), Err("bad_days".into()));
    assert_eq!(lifetime(&testing::Fixture::user("bob"), ""), Err("no_group".into()));
}
