//! What differs between two revisions, so that only that is asked about for each person.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use super::judge::Change;
use crate::{
    adapters::sandbox::Policy,
    base::text::variant_name,
    engine::policy::{Profile, Revision},
    model::contract::Question,
    pki::x509::signature::Sha1,
    services::{
        policy_admin::acls,
        review::{
            item::{Effect, Example, describe_changes},
            reissue::field_change,
            target::{Target, is_within},
        },
    },
};

/// Past this, it is quicker to ask about every right than to look for those that are touched.
const MOST_EDITED: usize = 1000;

pub(super) struct Scope {
    pub active: Arc<Revision>,
    pub candidate: Arc<Revision>,
    /// The rights that may be answered differently.
    pub rights: Vec<Question>,
    /// By name, the profiles that may behave differently.
    pub profiles: BTreeMap<String, ProfileScope>,
}

#[derive(Clone, Copy)]
pub(super) struct ProfileScope {
    /// Who may use it.
    pub changes_access: bool,
    /// What it gives them.
    pub changes_draft: bool,
}

fn unseen_settings(profile: &Profile) -> [(&'static str, String); 6] {
    let left_out: Vec<_> = profile.refuse_left_out.iter().map(variant_name).collect();
    [
        ("login", profile.login.to_string()),
        ("allow_anonymous", profile.allows_anonymous.to_string()),
        ("allow_sha1_requests", (profile.sha1_requests != Sha1::Refused).to_string()),
        ("renewal by other profiles", profile.allows_renewal_profiles.to_string()),
        ("keeping the issuer on renewal", profile.keeps_issuer_on_renewal.to_string()),
        ("refuse_left_out", format!("[{}]", left_out.join(", "))),
    ]
}

fn are_same<'a>(old: impl Iterator<Item = &'a Policy>, new: impl Iterator<Item = &'a Policy>) -> bool {
    let old: Vec<_> = old.collect();
    let new: Vec<_> = new.collect();
    old.len() == new.len() && old.iter().zip(new).all(|(old, new)| old.is_same_as(new))
}

/// The resources whose ACLs have been edited. `None` if any answer may differ.
async fn edited_resources(active: &Arc<Revision>, candidate: &Arc<Revision>) -> Option<Vec<String>> {
    let [old, new] = [active, candidate].map(|revision| revision.evaluators.values().map(|it| &it.policy));
    let has_same_evaluators = active.evaluators.keys().eq(candidate.evaluators.keys()) && are_same(old, new);
    if !has_same_evaluators || active.decision_mode != candidate.decision_mode {
        return None;
    }
    if active.authorizer.is_same_as(&candidate.authorizer) {
        return Some(Vec::new());
    }
    if !active.authorizer.has_same_code_as(&candidate.authorizer) {
        return None;
    }

    let mut sides: BTreeMap<String, [Vec<String>; 2]> = BTreeMap::new();
    for (side, revision) in [active, candidate].into_iter().enumerate() {
        for acl in acls(revision).await.ok()? {
            sides.entry(acl.resource).or_default()[side].extend(acl.entries.into_iter().chain(acl.rights));
        }
    }
    let edited: Vec<_> = sides.into_iter().filter(|(_, [old, new])| old != new).map(|(resource, _)| resource).collect();
    // If the listing shows no edit, the authorizer has settings that it does not list.
    (1..=MOST_EDITED).contains(&edited.len()).then_some(edited)
}

impl Scope {
    pub async fn between(active: Arc<Revision>, candidate: Arc<Revision>) -> Self {
        let edited = edited_resources(&active, &candidate).await;
        let is_touched = |question: &Question| match (question, &edited) {
            (Question::Access(access), Some(edited)) => edited.iter().any(|it| is_within(&access.resource, it)),
            (_, edited) => edited.is_none(),
        };
        let mut seen = BTreeSet::new();
        let mut rights = Target::all_rights(&candidate).await;
        rights.extend(Target::all_rights(&active).await);
        rights.retain(|question| is_touched(question) && seen.insert(question.to_string()));

        let mut profiles = BTreeMap::new();
        for name in active.profiles.keys().chain(candidate.profiles.keys()) {
            let scope = match (active.enabled_profile(name), candidate.enabled_profile(name)) {
                (Ok(old), Ok(new)) => {
                    let file = format!("profiles/{name}.toml");
                    ProfileScope {
                        changes_access: old.questions != new.questions
                            || old.authenticator != new.authenticator
                            || new.questions.iter().any(is_touched),
                        changes_draft: active.bundle.text(&file) != candidate.bundle.text(&file)
                            || !are_same(old.drafting_components(), new.drafting_components()),
                    }
                }
                (Err(_), Err(_)) => continue,
                _ => ProfileScope { changes_access: true, changes_draft: false },
            };
            if scope.changes_access || scope.changes_draft {
                profiles.insert(name.clone(), scope);
            }
        }
        Self { active, candidate, rights, profiles }
    }

    /// In the settings that no one's next certificate shows.
    pub fn changed_settings(&self) -> Vec<Change> {
        let mut changes = Vec::new();
        for name in self.profiles.keys() {
            let [Some(old), Some(new)] = self.revisions().map(|revision| revision.profiles.get(name)) else { continue };
            for ((setting, before), (_, after)) in unseen_settings(old).into_iter().zip(unseen_settings(new)) {
                changes.extend(field_change(setting, before, after).map(|change| Change {
                    effect: Effect::Changes,
                    target: format!("the profile {name}"),
                    how: setting.into(),
                    example: Example { user: String::new(), serial: None, detail: describe_changes(&[change]) },
                }));
            }
        }
        changes
    }

    pub fn revisions(&self) -> [&Revision; 2] {
        [&self.active, &self.candidate]
    }

    /// Those whose people may be affected. With no change at all, the main one's are still counted.
    pub fn authenticators<'a>(&'a self, main: &'a str) -> BTreeSet<&'a str> {
        let versions = self.profiles.keys().flat_map(|name| self.revisions().map(|it| it.profiles.get(name)));
        let mut names: BTreeSet<_> =
            versions.flatten().map(|profile: &Profile| profile.authenticator.as_str()).collect();
        if !self.rights.is_empty() || names.is_empty() {
            names.insert(main);
        }
        names
    }

    pub fn attributes(&self) -> Vec<String> {
        let all: BTreeSet<_> = self.active.attributes.iter().chain(&self.candidate.attributes).cloned().collect();
        all.into_iter().collect()
    }

    pub fn changes_any_draft(&self) -> bool {
        !self.profiles.is_empty()
    }
}
