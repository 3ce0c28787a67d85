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
    pub fn require(&self, attribute: &str) -> Result<&str, Refusal> {
        let missing = || Refusal::new("missing_attribute", format!("the directory entry has no `{attribute}`"));
        self.text(attribute).ok_or_else(missing)
    }
}

impl Caller {
    /// Whether the caller is in a group, given by its exact short name or by its DN.
    pub fn is_in(&self, group: &str) -> bool {
        if group.contains('=') {
            let fold = |value: &str| stringprep::compose(value.trim()).to_lowercase();
            let mut dns = self.groups.iter().filter_map(|own| own.dn.as_deref());
            dns.any(|dn| dn == group || names::comparable_dn(dn, fold) == names::comparable_dn(group, fold))
        } else {
            let is_same = |name: &str| {
                name == group || (!name.is_ascii() && stringprep::compose(name) == stringprep::compose(group))
            };
            self.groups.iter().filter_map(|own| own.name.as_deref()).any(is_same)
        }
    }

    /// Like [`is_in`](Self::is_in), but it also takes other case, spacing, width and invisible characters for the same
    /// name. Use it where a match refuses something.
    pub fn may_be_in(&self, group: &str) -> bool {
        let name = stringprep::prepare(group);
        self.groups.iter().any(|own| {
            own.name.as_deref().is_some_and(|own| stringprep::prepare(own) == name)
                || (group.contains('=') && own.dn.as_deref().is_some_and(|dn| names::same_dn(dn, group)))
        })
    }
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
        self.facts.iter().find(|fact| fact.name == name).map(|fact| fact.value.as_str())
    }
}

impl Csr {
    /// The alternative names that the requester wishes for.
    pub fn alt_names(&self) -> impl Iterator<Item = &GeneralName> {
        self.extensions.iter().flat_map(|extension| match &extension.value {
            ExtensionValue::SubjectAltName(names) => names.as_slice(),
            _ => &[],
        })
    }

    /// The host names that the requester wishes for, in lower case and without repeats: common
    /// names that are host names, then alternative names.
    pub fn host_names(&self) -> Vec<String> {
        let common = self.subject.values("CN").filter(|name| names::is_host_name(name));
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
pub fn call_evaluator(name: &str, operator: Operator, value: &str) -> bool {
    if cfg!(target_arch = "wasm32") {
        bindings::kennel::policy::evaluators::call(name, operator, value)
    } else {
        testing::call_evaluator(name, operator, value)
    }
}
