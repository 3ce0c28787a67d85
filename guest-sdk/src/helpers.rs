//! Conveniences on the contract's types.

use std::fmt;

use crate::*;

impl Refusal {
    /// A refusal with a `code` for programs and a `reason` for people.
    pub fn new(code: impl Into<String>, reason: impl Into<String>) -> Self {
        Self { code: code.into(), reason: reason.into() }
    }
}

impl Entry {
    /// The values of a declared attribute, in the directory's order. Its name ignores case.
    pub fn bytes(&self, attribute: &str) -> &[Vec<u8>] {
        let found = self.attributes.iter().find(|found| found.name.eq_ignore_ascii_case(attribute));
        found.map_or(&[], |found| &found.values)
    }

    /// The values of a declared attribute that are text.
    pub fn texts<'a>(&'a self, attribute: &str) -> impl Iterator<Item = &'a str> + use<'a> {
        self.bytes(attribute).iter().filter_map(|value| str::from_utf8(value).ok())
    }

    /// The first text value of a declared attribute.
    pub fn text(&self, attribute: &str) -> Option<&str> {
        self.texts(attribute).next()
    }

    /// The first text value of a declared attribute, or a refusal that names it.
    ///
    /// ```
    /// use kennel_guest::testing::Fixture;
    ///
    /// let entry = Fixture::user("ann").attribute("sn", "Lee").request.context.entry;
    /// assert_eq!(entry.require("SN"), Ok("Lee"));
    /// assert_eq!(entry.require("mail").unwrap_err().code, "missing_attribute");
    /// ```
    pub fn require(&self, attribute: &str) -> Result<&str, Refusal> {
        match self.text(attribute) {
            Some(value) => Ok(value),
            None => Err(Refusal::new("missing_attribute", format!("the directory entry has no `{attribute}`"))),
        }
    }
}

impl Caller {
    /// Whether the caller is in a group, given by its exact short name or by its DN.
    ///
    /// ```
    /// use kennel_guest::testing::Fixture;
    ///
    /// let caller = Fixture::user("ann").group("Staff").request.context.caller;
    /// assert!(caller.is_in("Staff"));
    /// assert!(caller.is_in("CN=staff, OU=groups, O=Example"));
    /// assert!(!caller.is_in("staff"));
    /// ```
    pub fn is_in(&self, group: &str) -> bool {
        if group.contains('=') {
            let mut dns = self.groups.iter().filter_map(|own| own.dn.as_deref());
            dns.any(|own| dn::same_dn_by(own, group, lower_case))
        } else {
            let mut names = self.groups.iter().filter_map(|own| own.name.as_deref());
            names.any(|own| same_when_composed(own, group))
        }
    }

    /// Like [`is_in`](Self::is_in), but it also takes other case, spacing, width and invisible characters for the same
    /// name. Use it where a match refuses something.
    ///
    /// ```
    /// use kennel_guest::testing::Fixture;
    ///
    /// let caller = Fixture::user("ann").group("Temp  Staff").request.context.caller;
    /// assert!(caller.may_be_in("temp staff"));
    /// ```
    pub fn may_be_in(&self, group: &str) -> bool {
        let name = stringprep::prepare(group);
        let is_dn = group.contains('=');
        for own in &self.groups {
            if own.name.as_deref().is_some_and(|own| stringprep::prepare(own) == name) {
                return true;
            }
            if is_dn && own.dn.as_deref().is_some_and(|own| names::same_dn(own, group)) {
                return true;
            }
        }
        false
    }
}

fn lower_case(value: &str) -> String {
    stringprep::compose(value.trim()).to_lowercase()
}

fn same_when_composed(own: &str, wanted: &str) -> bool {
    if own == wanted {
        return true;
    }
    // Most names are ASCII, and this spares them the allocations.
    !own.is_ascii() && stringprep::compose(own) == stringprep::compose(wanted)
}

impl Context {
    /// Every name of the caller's entry: the user name first. Other entries may have the later ones too, so use
    /// them only where a match refuses something.
    pub fn user_names(&self) -> impl Iterator<Item = &str> {
        let others = self.facts.iter().filter(|fact| fact.name == "other-user-name");
        std::iter::once(self.caller.user.as_str()).chain(others.map(|fact| fact.value.as_str()))
    }

    /// The equality rule of a declared attribute, such as `telephoneNumberMatch`. It is `None` for one that
    /// simply ignores case. Only authorizers and evaluators are told.
    pub fn matching_rule(&self, attribute: &str) -> Option<&str> {
        self.fact(&format!("matching-rule:{}", attribute.to_ascii_lowercase()))
    }

    /// The value of a fact, if this request has it.
    pub fn fact(&self, name: &str) -> Option<&str> {
        let fact = self.facts.iter().find(|fact| fact.name == name)?;
        Some(&fact.value)
    }
}

impl Csr {
    /// The alternative names that the requester asks for.
    pub fn alt_names(&self) -> impl Iterator<Item = &GeneralName> {
        self.extensions.iter().flat_map(|extension| match &extension.value {
            ExtensionValue::SubjectAltName(names) => names.as_slice(),
            _ => &[],
        })
    }

    /// The host names that the requester asks for, in lower case and without repeats: common
    /// names that are host names, then alternative names.
    ///
    /// ```
    /// use kennel_guest::{testing::Fixture, *};
    ///
    /// let fixture = Fixture::user("ann")
    ///     .csr_subject(Name::new().with("CN", "WWW.example.com"))
    ///     .csr_alt_names([GeneralName::Dns("example.com".into()), GeneralName::Dns("www.example.com".into())]);
    /// assert_eq!(fixture.request.csr.host_names(), ["www.example.com", "example.com"]);
    /// ```
    pub fn host_names(&self) -> Vec<String> {
        let common = self.subject.host_names();
        let alternative = self.alt_names().filter_map(|name| match name {
            GeneralName::Dns(name) => Some(name.as_str()),
            _ => None,
        });
        let mut hosts = Vec::new();
        for host in common.chain(alternative).map(str::to_ascii_lowercase) {
            if !hosts.contains(&host) {
                hosts.push(host);
            }
        }
        hosts
    }
}

impl Extension {
    /// An extension that a verifier may ignore if it does not know it.
    pub fn new(value: ExtensionValue) -> Self {
        Self { critical: false, value }
    }

    /// An extension that a verifier must understand.
    pub fn critical(value: ExtensionValue) -> Self {
        Self { critical: true, value }
    }
}

impl Decision {
    /// Yes, and why.
    pub fn allow(reason: impl Into<String>) -> Self {
        Self { allowed: true, reason: reason.into(), rule: None }
    }

    /// No, and why.
    pub fn deny(reason: impl Into<String>) -> Self {
        Self { allowed: false, reason: reason.into(), rule: None }
    }

    /// Names the rule that decided, and its line in the configuration.
    ///
    /// ```
    /// use kennel_guest::Decision;
    ///
    /// let decision = Decision::deny("the caller is a guest").by("deny guests", 12);
    /// assert_eq!(decision.rule.unwrap().line, 12);
    /// ```
    pub fn by(self, text: impl Into<String>, line: u32) -> Self {
        Self { rule: Some(Rule { text: text.into(), line }), ..self }
    }
}

impl fmt::Display for Operator {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Equal => "=",
            Self::NotEqual => "!=",
            Self::Less => "<",
            Self::Greater => ">",
        })
    }
}

/// From an authorizer, asks a registered evaluator about a term declared with [`Setup::calls`].
///
/// In native tests, [`testing::set_evaluator`] stands in for the host.
///
/// ```
/// use kennel_guest::*;
///
/// testing::set_evaluator(|name, _operator, value| name == "time" && value == "18:00");
/// assert!(call_evaluator("time", Operator::Less, "18:00"));
/// ```
pub fn call_evaluator(name: &str, operator: Operator, value: &str) -> bool {
    if cfg!(target_arch = "wasm32") {
        bindings::kennel::policy::evaluators::call(name, operator, value)
    } else {
        testing::call_evaluator(name, operator, value)
    }
}
