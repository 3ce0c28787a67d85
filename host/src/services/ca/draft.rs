//! What an agent approves: the whole certificate, apart from its serial number and the day it starts.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    base::{
        digest::Digest,
        time::{Period, Time},
    },
    pki::{
        guard::Approved,
        x509::{
            description::{DescribedExtension, Description},
            left_out::LeftOut,
        },
    },
};

/// What the policy made of a request when it was queued, besides the subject.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct QueuedDraft {
    /// It starts at the approval, and ends no later than the issuer's.
    pub validity: Period,
    /// The key's type.
    pub key: String,
    pub extensions: Vec<DescribedExtension>,
    /// Of the subject, the key and the extensions as they are encoded.
    pub digest: Digest,
    pub drafted_at: Time,
    /// What the CSR asks for, and the certificate would not have.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub left_out: Vec<LeftOut>,
}

impl QueuedDraft {
    pub(super) fn new(approved: &Approved, drafted_at: Time) -> Self {
        let validity = approved.proposed_length();
        let Description { key, extensions, .. } = approved.describe();
        let left_out = approved.left_out().into();
        Self { validity, key, extensions, digest: approved.content_digest(), drafted_at, left_out }
    }

    pub(super) fn is_same_as(&self, other: &Self) -> bool {
        self.digest == other.digest && self.validity == other.validity
    }

    /// The names of the extensions that differ.
    pub(super) fn changed_extensions<'a>(&'a self, new: &'a Self) -> impl Iterator<Item = &'a str> {
        let names: BTreeSet<_> = self.extensions.iter().chain(&new.extensions).map(|it| it.name.as_str()).collect();
        names.into_iter().filter(|name| self.value_of(name) != new.value_of(name))
    }

    fn value_of(&self, name: &str) -> &str {
        self.extensions.iter().find(|extension| extension.name == name).map_or("(none)", |extension| &extension.value)
    }

    /// Each difference, with both values.
    pub(super) fn changes(&self, new: &Self) -> String {
        let mut changes = Vec::new();
        if self.validity != new.validity {
            changes.push(format!("validity: {} -> {}", self.validity, new.validity));
        }
        changes.extend(
            self.changed_extensions(new)
                .map(|name| format!("{name}: {} -> {}", self.value_of(name), new.value_of(name))),
        );
        if changes.is_empty() {
            changes.push("its extensions are encoded in another way".into());
        }
        crate::base::text::shortened(&changes.join("; "), 1000)
    }
}
