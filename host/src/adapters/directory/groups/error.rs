//! Why a user's groups cannot all be listed.

use std::sync::Arc;

use crate::{adapters::directory::DirectoryError, base::limits, model::name::NotADn};

#[derive(Debug, thiserror::Error)]
pub enum GroupsError {
    #[error("{0}")]
    BadDn(NotADn),
    #[error("there are more than the limit of {}", limits::GROUPS)]
    TooMany,
    #[error("they nest deeper than the limit of {}", limits::GROUP_NESTING)]
    NestedTooDeeply,
    #[error("some may be at {}, which is not followed", urls.join(" "))]
    ReferralNotFollowed { urls: Vec<String> },
    #[error("{0}")]
    SearchFailed(FailedSearch),
    #[error("the server has no `memberOf`; turn it on, or use `groups.method = \"search\"`")]
    NoMemberOf,
    #[error(
        "{group} lists {member}, whose `memberOf` does not say so; turn on the server's memberOf overlay or plug-in \
         and rebuild its values, or use `groups.method = \"search\"`"
    )]
    MissingFromMemberOf { group: String, member: String },
    #[error("a `memberOf` of {dn} is not text")]
    MemberOfNotText { dn: String },
    #[error("Kennel may not read the `memberOf` of {dn}")]
    MemberOfHidden { dn: String },
    #[error("{group} lists `{uid}`, which may be {member} or {other}")]
    AmbiguousMemberUid { group: String, uid: String, member: String, other: String },
    #[error("{0} (if no deny depends on that, set `groups.ignore_unreadable`)")]
    Unreadable(Unreadable),
}

impl From<GroupsError> for DirectoryError {
    fn from(error: GroupsError) -> Self {
        Self::IncompleteGroups(error)
    }
}

#[derive(Clone, Debug, thiserror::Error)]
#[error("in {base}: {error}")]
pub struct FailedSearch {
    pub base: String,
    pub error: Arc<DirectoryError>,
}

/// The reasons that `groups.ignore_unreadable` overrides.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Unreadable {
    #[error("{0}")]
    Search(FailedSearch),
    #[error("the group {group} cannot be read")]
    Group { group: String },
    #[error("Kennel may not search the `{attribute}` of {group}")]
    GroupAttribute { attribute: &'static str, group: String },
    #[error("Kennel may not read the `{attribute}` of {dn}")]
    UserAttribute { attribute: &'static str, dn: String },
    #[error("Kennel may search neither the `objectClass` nor the members of {dn}, which may be a group")]
    PossibleGroup { dn: String },
    #[error("the primary group of {dn}, number {number}, cannot be found")]
    PrimaryGroup { dn: String, number: String },
    #[error(
        "an anonymous search sees no group; give the directory a `bind_dn`, or set `groups.method = \"none\"` if \
         there are none"
    )]
    NoGroupVisibleAnonymously,
    #[error("{group} is hidden from anonymous searches; give the directory a `bind_dn`")]
    HiddenFromAnonymous { group: String },
}
