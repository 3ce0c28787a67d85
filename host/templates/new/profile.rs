//! A short-lived client certificate for a device that the requester names.

use std::time::Duration;

use kennel_guest::*;

const CLIENT_AUTH: &str = "1.3.6.1.5.5.7.3.2";

/// The profile's `config`, as TOML.
#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Policy {
    hours: u32,
}

impl Policy {
    fn lifetime(&self) -> Duration {
        Duration::from_secs(u64::from(self.hours) * 3600)
    }
}

impl Configure for Policy {
    fn configure(setup: &mut Setup) -> Result<Self, Problems> {
        setup.describe("A short-lived certificate for one of the requester's devices");
        setup.settings()
    }
}

impl ProfilePolicy for Policy {
    fn declare(&self) -> ProfileManifest {
        ProfileManifest::new().input(InputField::required("device", "The device's name")).lasting_up_to(self.lifetime())
    }

    fn propose(&self, request: &ProfileRequest) -> Result<Draft, Refusal> {
        // A renewal has no inputs.
        let subject = match &request.renews {
            Some(old) => old.subject.clone(),
            None => Name::new().with("OU", request.require_input("device")?).with("UID", &request.context.caller.user),
        };
        Ok(Draft::starting_now(request, subject, self.lifetime())
            .with(Extension::critical(ExtensionValue::KeyUsage(vec![KeyUsage::DigitalSignature])))
            .with(Extension::new(ExtensionValue::ExtendedKeyUsage(vec![CLIENT_AUTH.into()]))))
    }
}

export_profile!(Policy);

#[test]
fn names_the_device_and_its_user() {
    let policy = testing::load::<Policy>("hours = 8").unwrap();
    let draft = policy.propose(&testing::Fixture::user("joe").input("device", "laptop")).unwrap();
    assert_eq!(draft.subject.to_string(), "OU=laptop,UID=joe");
    assert_eq!(draft.lifetime(), Duration::from_secs(8 * 3600));
}
