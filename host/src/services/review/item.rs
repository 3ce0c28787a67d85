//! What a review finds, and how that reads in a table.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::job::JobKind;
use crate::{
    base::{text::variant_name, time::Time},
    engine::policy::explain::CitedRule,
    model::{drift::DriftCause, serial::Serial},
};

#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(tag = "kind", rename_all = "lowercase")]
#[schema(as = ReviewItem)]
pub enum Item {
    Access(Grant),
    Impact(ChangeGroup),
    Drift(Finding),
}

/// One person's right.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[schema(as = AccessGrant)]
pub struct Grant {
    pub user: String,
    /// Empty for a reader who may not see other people's attributes.
    pub dn: String,
    /// The right and resource, or the profile.
    pub may: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rule: Option<CitedRule>,
    /// Those through which they have it. There are none if they have it whatever their groups.
    pub groups: Vec<String>,
    /// Empty if they have it everywhere and always.
    pub depends_on: Vec<Dependence>,
    /// Why they cannot use it now.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub barred: Option<Bar>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Dependence {
    Address,
    Time,
    /// Whether it is their own request that they act on.
    Requester,
}

#[derive(Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Bar {
    Disabled,
    LockedOut,
    /// A rule denies them the right to log in.
    NoLogin,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
#[schema(as = ImpactEffect)]
pub enum Effect {
    /// The candidate fails where the active revision does not.
    Faults,
    Gains,
    Loses,
    RenewalRefused,
    /// Their next certificate would be another.
    Changes,
}

/// Changes that are alike.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct ChangeGroup {
    pub effect: Effect,
    /// The right and resource, or the profile.
    pub target: String,
    /// What they have in common: the rule, the kind of refusal, or the fields that differ.
    pub how: String,
    pub count: u64,
    /// The first five.
    pub examples: Vec<Example>,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[schema(as = ImpactExample)]
pub struct Example {
    /// Empty for a certificate with no known owner.
    pub user: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub serial: Option<Serial>,
    pub detail: String,
}

/// A valid certificate that would not be issued again.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[schema(as = DriftFinding)]
pub struct Finding {
    pub serial: Serial,
    pub subject: String,
    pub user: String,
    pub profile: String,
    pub not_after: Time,
    pub cause: DriftCause,
    /// Empty for a reader who may not see other people's attributes.
    pub detail: String,
    pub changes: Vec<FieldChange>,
    /// Drift has put it on hold.
    pub held: bool,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct FieldChange {
    /// `subject`, or the name of an extension.
    pub field: String,
    pub old: String,
    pub new: String,
}

pub fn describe_changes(changes: &[FieldChange]) -> String {
    let lines: Vec<_> =
        changes.iter().map(|FieldChange { field, old, new }| format!("{field}: {old} -> {new}")).collect();
    lines.join("; ")
}

impl Finding {
    /// All that shows the cause.
    pub fn evidence(&self) -> String {
        if self.changes.is_empty() { self.detail.clone() } else { describe_changes(&self.changes) }
    }
}

impl Example {
    pub fn line(&self) -> String {
        let serial = self.serial.as_ref().map(Serial::to_string);
        let who: Vec<_> = [Some(self.user.clone()), serial].into_iter().flatten().filter(|it| !it.is_empty()).collect();
        let parts: Vec<_> = [who.join(" "), self.detail.clone()].into_iter().filter(|part| !part.is_empty()).collect();
        parts.join(": ")
    }
}

impl JobKind {
    pub fn headings(self) -> [&'static str; 6] {
        match self {
            Self::Access => ["user", "may", "through", "depends on", "barred", "rule"],
            Self::Impact => ["effect", "count", "of", "how", "example", "more examples"],
            Self::Drift => ["serial", "user", "profile", "cause", "subject", "detail"],
        }
    }
}

impl Item {
    /// Takes out what may show a directory attribute that is not in a certificate already.
    pub(super) fn hide_attributes(&mut self) {
        match self {
            Self::Access(grant) => grant.dn.clear(),
            Self::Impact(group) => group.examples.clear(),
            Self::Drift(finding) => {
                finding.detail.clear();
                for change in &mut finding.changes {
                    change.new = "(hidden)".into();
                }
            }
        }
    }

    /// One for each of its kind's headings.
    pub fn cells(&self) -> [String; 6] {
        match self {
            Self::Access(Grant { user, may, rule, groups, depends_on, barred, .. }) => [
                user.clone(),
                may.clone(),
                groups.join(", "),
                depends_on.iter().map(variant_name).collect::<Vec<_>>().join(", "),
                barred.as_ref().map(variant_name).unwrap_or_default(),
                rule.as_ref().map(|rule| format!("{}:{}: {}", rule.file, rule.line, rule.text)).unwrap_or_default(),
            ],
            Self::Impact(ChangeGroup { effect, target, how, count, examples }) => [
                variant_name(effect),
                count.to_string(),
                target.clone(),
                how.clone(),
                examples.first().map(Example::line).unwrap_or_default(),
                examples.iter().skip(1).map(Example::line).collect::<Vec<_>>().join("\n"),
            ],
            Self::Drift(finding) => [
                finding.serial.to_string(),
                finding.user.clone(),
                finding.profile.clone(),
                variant_name(&finding.cause) + if finding.held { " (on hold)" } else { "" },
                finding.subject.clone(),
                finding.evidence(),
            ],
        }
    }
}
