//! The `profile` world's trait, and conveniences on its types.

use std::time::Duration;

use crate::*;

/// Decides a certificate's subject, validity and extensions together.
///
/// ```
/// use std::time::Duration;
///
/// use kennel_guest::{testing::*, *};
///
/// struct Device;
///
/// impl Configure for Device {
///     fn configure(_setup: &mut Setup) -> Result<Self, Problems> {
///         Ok(Self)
///     }
/// }
///
/// impl ProfilePolicy for Device {
///     fn declare(&self) -> ProfileManifest {
///         ProfileManifest::new().input(InputField::required("device", "The device's name"))
///     }
///
///     fn propose(&self, request: &ProfileRequest) -> Result<Draft, Refusal> {
///         let subject = match &request.renews {
///             Some(old) => old.subject.clone(),
///             None => Name::new().with("CN", request.require_input("device")?).with("OU", &request.context.caller.user),
///         };
///         Ok(Draft::starting_now(request, subject, Duration::from_secs(3600)))
///     }
/// }
///
/// export_profile!(Device);
///
/// let policy = load::<Device>("").unwrap();
/// let draft = policy.propose(&Fixture::user("ann").input("device", "laptop")).unwrap();
/// assert_eq!(draft.subject.to_string(), "CN=laptop,OU=ann");
/// assert_eq!(draft.lifetime(), Duration::from_secs(3600));
/// ```
pub trait ProfilePolicy: Configure {
    /// The fields that a requester can fill in, and what else is known before there is a request.
    fn declare(&self) -> ProfileManifest {
        ProfileManifest::new()
    }

    /// The whole certificate, or why there shall be none.
    fn propose(&self, request: &ProfileRequest) -> Result<Draft, Refusal>;
}

const KEY_HISTORY: &str = "key-history";
const SUBJECT: &str = "subject";
/// In seconds.
const BACKDATING: u64 = 60;

impl InputField {
    /// A field that an enrolment must have.
    pub fn required(name: impl Into<String>, label: impl Into<String>) -> Self {
        Self { name: name.into(), label: label.into(), required: true }
    }

    /// A field that may be left empty.
    pub fn optional(name: impl Into<String>, label: impl Into<String>) -> Self {
        Self { required: false, ..Self::required(name, label) }
    }
}

impl Default for ProfileManifest {
    fn default() -> Self {
        Self::new()
    }
}

impl ProfileManifest {
    /// One that declares nothing.
    pub fn new() -> Self {
        Self {
            inputs: Vec::new(),
            needs: Vec::new(),
            longest_validity: None,
            keys: Vec::new(),
            fixed_extensions: Vec::new(),
            names_from_request: false,
            access: None,
        }
    }

    /// Adds a field to the profile's form.
    pub fn input(mut self, field: InputField) -> Self {
        self.inputs.push(field);
        self
    }

    /// Says how long its certificates last at most, for those who choose a profile.
    pub fn lasting_up_to(self, longest: Duration) -> Self {
        Self { longest_validity: Some(longest.as_secs()), ..self }
    }

    /// Asks for [`ProfileRequest::key_history`].
    pub fn with_key_history(mut self) -> Self {
        self.needs.push(KEY_HISTORY.into());
        self
    }

    /// Asks for [`ProfileRequest::subject`]. The profile's file must then have a `[subject]`.
    pub fn with_subject(mut self) -> Self {
        self.needs.push(SUBJECT.into());
        self
    }

    pub(crate) fn needs_key_history(&self) -> bool {
        self.needs.iter().any(|need| need == KEY_HISTORY)
    }

    pub(crate) fn needs_subject(&self) -> bool {
        self.needs.iter().any(|need| need == SUBJECT)
    }
}

impl ProfileRequest {
    /// What the requester has filled in for a declared field. It is never empty.
    pub fn input(&self, name: &str) -> Option<&str> {
        let input = self.inputs.iter().find(|input| input.name == name)?;
        Some(&input.value)
    }

    /// The same, or a refusal that names the field.
    pub fn require_input(&self, name: &str) -> Result<&str, Refusal> {
        self.input(name).ok_or_else(|| Refusal::new("missing_input", format!("the input `{name}` is not filled in")))
    }
}

impl Draft {
    /// A draft with no extensions yet. One that lasts an hour or more starts a minute ago, as the certificates of
    /// other profiles do, so that a client whose clock is a little slow accepts it.
    pub fn starting_now(request: &ProfileRequest, subject: Name, lifetime: Duration) -> Self {
        let backdating = if lifetime.as_secs() >= 3600 { BACKDATING } else { 0 };
        let not_before = request.context.now.saturating_sub(backdating);
        // RFC 5280, 4.1.2.5: both ends of the period count.
        let not_after = not_before.saturating_add(lifetime.as_secs()).saturating_sub(1);
        Self { subject, not_before, not_after, extensions: Vec::new(), signature_algorithm: None }
    }

    /// Adds an extension.
    pub fn with(mut self, extension: Extension) -> Self {
        self.extensions.push(extension);
        self
    }

    /// How long it is valid, counting both ends.
    pub fn lifetime(&self) -> Duration {
        Duration::from_secs(self.not_after.saturating_add(1).saturating_sub(self.not_before))
    }
}
