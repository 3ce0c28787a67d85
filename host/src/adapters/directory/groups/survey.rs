//! Notices groups whose members are hidden. A search by member passes over those without a word.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use parking_lot::Mutex;

use super::{Member, is_same_dn};
use crate::adapters::directory::{GroupMethod, Reader, Result, filter::equals};

/// Each class of group, with the attribute that lists its members.
const CLASSES: [(&str, &str); 5] = [
    ("groupOfNames", "member"),
    ("groupOfMembers", "member"),
    ("group", "member"),
    ("groupOfUniqueNames", "uniqueMember"),
    ("posixGroup", "memberUid"),
];
const MOST_SURVEYED: usize = 20_000;
/// A survey counts for this many times as long as it took, which bounds the load that it puts on the server.
const PAUSE_FACTOR: u32 = 100;
const LONGEST_PAUSE: Duration = Duration::from_secs(300);
const MOST_READERS: usize = 10_000;

#[derive(Clone, Default)]
pub(super) struct Survey {
    has_groups: bool,
    has_posix_groups: bool,
    /// A POSIX group whose `gidNumber` is hidden.
    unnumbered: Option<String>,
    /// Whether some `uniqueMember` value has a UID. OpenLDAP is not asked.
    pub has_uids: bool,
    /// A limit kept some groups from being looked at. That refuses no one, or no large directory could be used.
    is_partial: bool,
    /// Why a search by member may miss a group.
    gap: Option<String>,
}

#[derive(Default)]
pub struct Surveys {
    /// By the DN of the user whose bind it was made on, or else by the empty string. Each counts until its instant.
    recent: Mutex<HashMap<String, (Instant, Survey)>>,
}

impl Reader<'_> {
    pub(super) async fn require_readable_members(&self, member: &Member<'_>, survey: Survey) -> Result<()> {
        if let Some(gap) = survey.gap {
            return self.unreadable(gap);
        }
        if self.directory.is_anonymous() && !self.is_the_user() {
            self.require_anonymous_view(&survey).await?;
        }
        if let Some(group) = survey.unnumbered.filter(|_| !member.entry.values("gidNumber").is_empty()) {
            return self.unreadable(format!("Kennel may not search the `gidNumber` of {group}"));
        }
        if !survey.has_posix_groups || !member.exists {
            return Ok(());
        }
        let dn = &member.entry.dn;
        for attribute in self.hidden_attributes(member.entry, &["uid", "gidNumber"]).await? {
            if attribute != "gidNumber" || !self.sees(dn, "(!(objectClass=posixAccount))").await? {
                return self.unreadable(format!("Kennel may not read the `{attribute}` of {dn}"));
            }
        }
        Ok(())
    }

    /// Whether a limit keeps Kennel from checking every group for hidden members. `dn` is any user's.
    pub async fn has_unchecked_groups(&self, dn: &str) -> Result<bool> {
        if self.directory.settings.groups.method == GroupMethod::None {
            return Ok(false);
        }
        Ok(self.recent_survey(dn).await?.is_some_and(|survey| survey.is_partial))
    }

    async fn require_anonymous_view(&self, survey: &Survey) -> Result<()> {
        let remedy = "give the directory a `bind_dn`";
        if !survey.has_groups && !self.uses_member_of() {
            let why = format!(
                "an anonymous search sees no group; {remedy}, or set `groups.method = \"none\"` if there are none"
            );
            return self.unreadable(why);
        }
        for group in self.directory.hidden_groups.all().await? {
            if !self.sees(&group, "(objectClass=*)").await? {
                return self.unreadable(format!("{group} is hidden from anonymous searches; {remedy}"));
            }
            self.directory.hidden_groups.forget(group).await?;
        }
        Ok(())
    }

    /// `None` where nothing can be hidden, or the operator has said that it does not matter.
    pub(super) async fn recent_survey(&self, dn: &str) -> Result<Option<Survey>> {
        if self.directory.is_embedded() || self.directory.settings.groups.ignore_unreadable {
            return Ok(None);
        }

        let recent = &self.directory.surveys.recent;
        let reader = if self.is_the_user() { dn } else { "" };
        let started = Instant::now();
        if let Some((until, survey)) = recent.lock().get_mut(reader) {
            if started < *until {
                return Ok(Some(survey.clone()));
            }
            // Other requests go by the last survey while this one makes the next.
            *until = started + self.directory.settings.timeout.duration();
        }
        let survey = self.survey(dn).await;
        let mut recent = recent.lock();
        if recent.len() > MOST_READERS {
            recent.clear();
        }
        recent.remove(reader);
        // A gap is looked for again each time, so that it ends as soon as the operator has mended it.
        if let Some(survey) = survey.as_ref().ok().filter(|survey| survey.gap.is_none()) {
            let pause = (started.elapsed() * PAUSE_FACTOR).min(LONGEST_PAUSE);
            recent.insert(reader.into(), (Instant::now() + pause, survey.clone()));
        }
        survey.map(Some)
    }

    async fn survey(&self, dn: &str) -> Result<Survey> {
        let schema = self.directory.schema().await?;
        let mut survey = Survey::default();
        let mut hidden_from_anonymous = None;
        for (class, attribute) in CLASSES {
            let is_unknown = schema.is_the_servers && schema.class_names(class).next().is_none();
            if is_unknown || (attribute == "member" && self.uses_member_of()) {
                continue;
            }
            let is_group = equals("objectClass", class);
            let sample = self.sample(self.below_group_base(is_group.clone()), MOST_SURVEYED).await?;
            survey.is_partial |= sample.met_limit;
            let groups = sample.dns;
            survey.has_groups |= !groups.is_empty();
            survey.has_posix_groups |= class == "posixGroup" && !groups.is_empty();
            if attribute == "uniqueMember" && !groups.is_empty() && !schema.is_openldap {
                let with_uid = self.below_group_base(format!("(&{is_group}(uniqueMember=*'B))"));
                survey.has_uids = !self.sample(with_uid, 1).await?.dns.is_empty();
            }
            // This is true of any group whose members may be searched, and Undefined of any other.
            let lists = if attribute == "memberUid" { "(memberUid=*)".into() } else { equals(attribute, dn) };
            let is_readable = format!("(&{is_group}(|{lists}(!{lists})))");
            if let Some(group) = self.first_unmatched(self, &groups, &is_readable).await? {
                survey.gap = Some(format!("Kennel may not search the `{attribute}` of {group}"));
                return Ok(survey);
            }
            if class == "posixGroup" {
                // Active Directory lets a POSIX group have no number.
                let is_readable = format!("(&{is_group}(|(gidNumber=*)(!(gidNumber=*))))");
                survey.unnumbered = self.first_unmatched(self, &groups, &is_readable).await?;
            }
            if self.is_the_user() && hidden_from_anonymous.is_none() {
                hidden_from_anonymous = self.first_unmatched(&self.directory.reader(), &groups, &is_group).await?;
            }
        }
        if self.is_the_user() {
            self.directory.hidden_groups.note(dn, hidden_from_anonymous).await?;
        }
        survey.gap = self.classless_entry().await?.map(|entry| {
            format!("Kennel may search neither the `objectClass` nor the members of {entry}, which may be a group")
        });
        Ok(survey)
    }

    /// Only a base that is set aside for groups is looked through, as any other holds all kinds of entries.
    async fn classless_entry(&self) -> Result<Option<String>> {
        let settings = &self.directory.settings;
        if settings.groups.base.as_ref().is_none_or(|base| is_same_dn(base, &settings.base)) {
            return Ok(None);
        }
        let named = self.sample(self.below_group_base("(cn=*)".into()), MOST_SURVEYED).await?.dns;
        let is_known = "(&(cn=*)(|(objectClass=*)(member=*)(uniqueMember=*)(memberUid=*)))";
        self.first_unmatched(self, &named, is_known).await
    }

    /// One of the groups that this reader sees, and that does not match the filter for `other`.
    async fn first_unmatched(&self, other: &Reader<'_>, groups: &[String], filter: &str) -> Result<Option<String>> {
        if groups.is_empty() {
            return Ok(None);
        }
        let matched = other.sample(self.below_group_base(filter.into()), MOST_SURVEYED).await?.dns;
        let matched: std::collections::HashSet<_> = matched.iter().collect();
        // Each is asked about again, as the two lists may have met a size limit, or a group may have gone meanwhile.
        for group in groups.iter().filter(|group| !matched.contains(group)) {
            if !other.sees(group, filter).await? && self.sees(group, "(|(objectClass=*)(cn=*))").await? {
                return Ok(Some(group.clone()));
            }
        }
        Ok(None)
    }
}
