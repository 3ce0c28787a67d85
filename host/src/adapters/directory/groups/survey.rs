//! Surveys the groups for any whose members are hidden. A search by member leaves those out, and gives no error.

use std::{
    collections::{HashMap, HashSet},
    time::{Duration, Instant},
};

use parking_lot::Mutex;

use super::{Member, Unreadable, is_same_dn};
use crate::adapters::directory::{GroupMethod, Reader, Result, filter::equals};

#[derive(Clone, Copy)]
struct GroupClass {
    name: &'static str,
    member_attribute: &'static str,
}

const GROUP_CLASSES: [GroupClass; 5] = [
    GroupClass { name: "groupOfNames", member_attribute: "member" },
    GroupClass { name: "groupOfMembers", member_attribute: "member" },
    GroupClass { name: "group", member_attribute: "member" },
    GroupClass { name: "groupOfUniqueNames", member_attribute: "uniqueMember" },
    GroupClass { name: "posixGroup", member_attribute: "memberUid" },
];
const MOST_SURVEYED: usize = 20_000;
/// A survey is cached for this many times as long as it took, which bounds the load that it puts on the server.
const LIFETIME_FACTOR: u32 = 100;
const LONGEST_LIFETIME: Duration = Duration::from_secs(300);
const MOST_CACHED: usize = 10_000;

impl GroupClass {
    fn filter(self) -> String {
        equals("objectClass", self.name)
    }

    /// A filter that is true of any such group whose members may be searched, and Undefined of any other.
    fn searchable_members_filter(self, user_dn: &str) -> String {
        let has_member = match self.member_attribute {
            "memberUid" => "(memberUid=*)".into(),
            attribute => equals(attribute, user_dn),
        };
        format!("(&{}(|{has_member}(!{has_member})))", self.filter())
    }
}

#[derive(Clone, Default)]
pub(super) struct Survey {
    has_groups: bool,
    has_posix_groups: bool,
    /// A POSIX group whose `gidNumber` is hidden.
    group_with_hidden_gid: Option<String>,
    /// Whether some `uniqueMember` value has a UID. OpenLDAP is not asked.
    pub has_uids: bool,
    /// A limit kept some groups from being looked at. No one is refused for that, or no large directory could be used.
    is_partial: bool,
    /// Why a search by member may miss a group.
    unreadable: Option<Unreadable>,
}

/// The recent surveys.
#[derive(Default)]
pub struct Surveys {
    /// By the DN of the user whose bind it was made on, or else by the empty string.
    by_bind_dn: Mutex<HashMap<String, CachedSurvey>>,
}

struct CachedSurvey {
    survey: Survey,
    expires: Instant,
}

impl Surveys {
    /// `None` means that the caller is to make a survey. For the time of `grace`, others go by the expired one.
    fn get(&self, bind_dn: &str, now: Instant, grace: Duration) -> Option<Survey> {
        let mut surveys = self.by_bind_dn.lock();
        let cached = surveys.get_mut(bind_dn)?;
        if now < cached.expires {
            return Some(cached.survey.clone());
        }
        cached.expires = now + grace;
        None
    }

    /// The earlier survey is dropped even if the new one has failed.
    fn replace(&self, bind_dn: &str, outcome: &Result<Survey>, started: Instant) {
        let mut surveys = self.by_bind_dn.lock();
        if surveys.len() > MOST_CACHED {
            surveys.clear();
        }
        surveys.remove(bind_dn);

        // What is unreadable is looked at again each time, so that refusals end as soon as the operator has mended it.
        if let Ok(survey) = outcome
            && survey.unreadable.is_none()
        {
            let lifetime = (started.elapsed() * LIFETIME_FACTOR).min(LONGEST_LIFETIME);
            surveys.insert(bind_dn.into(), CachedSurvey { survey: survey.clone(), expires: Instant::now() + lifetime });
        }
    }
}

impl Reader<'_> {
    pub(super) async fn require_readable_members(&self, member: &Member<'_>, survey: Survey) -> Result<()> {
        if let Some(unreadable) = survey.unreadable {
            return self.fail_unless_ignored(unreadable);
        }
        if self.directory.is_anonymous() && !self.is_bound_as_user() {
            self.require_visible_anonymously(&survey).await?;
        }

        if let Some(group) = survey.group_with_hidden_gid
            && !member.entry.values("gidNumber").is_empty()
        {
            return self.fail_unless_ignored(Unreadable::GroupAttribute { attribute: "gidNumber", group });
        }
        if survey.has_posix_groups && member.exists {
            self.require_readable_posix_attributes(member).await?;
        }
        Ok(())
    }

    async fn require_readable_posix_attributes(&self, member: &Member<'_>) -> Result<()> {
        let dn = &member.entry.dn;
        for attribute in self.hidden_attributes(member.entry, &["uid", "gidNumber"]).await? {
            // An entry that is not a POSIX account has no primary group to miss.
            if attribute == "gidNumber" && self.sees(dn, "(!(objectClass=posixAccount))").await? {
                continue;
            }
            return self.fail_unless_ignored(Unreadable::UserAttribute { attribute, dn: dn.clone() });
        }
        Ok(())
    }

    async fn require_visible_anonymously(&self, survey: &Survey) -> Result<()> {
        if !survey.has_groups && !self.uses_member_of() {
            return self.fail_unless_ignored(Unreadable::NoGroupVisibleAnonymously);
        }
        for group in self.directory.hidden_groups.all().await? {
            if !self.sees(&group, "(objectClass=*)").await? {
                return self.fail_unless_ignored(Unreadable::HiddenFromAnonymous { group });
            }
            self.directory.hidden_groups.forget(group).await?;
        }
        Ok(())
    }

    /// Whether a limit keeps Kennel from checking every group for hidden members. `user_dn` is any user's.
    pub async fn has_unchecked_groups(&self, user_dn: &str) -> Result<bool> {
        if self.directory.settings.groups.method == GroupMethod::None {
            return Ok(false);
        }
        let survey = self.recent_survey(user_dn).await?;
        Ok(survey.is_some_and(|survey| survey.is_partial))
    }

    /// `None` where nothing can be hidden, or the operator has said that it does not matter.
    pub(super) async fn recent_survey(&self, user_dn: &str) -> Result<Option<Survey>> {
        if self.directory.is_embedded() || self.ignores_unreadable() {
            return Ok(None);
        }

        let surveys = &self.directory.surveys;
        let bind_dn = if self.is_bound_as_user() { user_dn } else { "" };
        let started = Instant::now();
        if let Some(survey) = surveys.get(bind_dn, started, self.directory.settings.timeout.duration()) {
            return Ok(Some(survey));
        }

        let outcome = self.survey(user_dn).await;
        surveys.replace(bind_dn, &outcome, started);
        outcome.map(Some)
    }

    async fn survey(&self, user_dn: &str) -> Result<Survey> {
        let schema = self.directory.schema().await?;
        let mut survey = Survey::default();
        let mut hidden_from_anonymous = None;

        for class in GROUP_CLASSES {
            let is_unknown = schema.is_the_servers && schema.class_names(class.name).next().is_none();
            let is_covered_by_member_of = class.member_attribute == "member" && self.uses_member_of();
            if is_unknown || is_covered_by_member_of {
                continue;
            }

            let sample = self.sample(self.group_query(class.filter()), MOST_SURVEYED).await?;
            survey.is_partial |= sample.met_limit;
            let groups = sample.dns;
            if groups.is_empty() {
                continue;
            }

            survey.has_groups = true;
            survey.has_posix_groups |= class.name == "posixGroup";
            if class.member_attribute == "uniqueMember" && !schema.is_openldap {
                survey.has_uids = self.has_unique_member_with_uid(class).await?;
            }

            let is_searchable = class.searchable_members_filter(user_dn);
            if let Some(group) = self.first_unmatched(self, &groups, &is_searchable).await? {
                survey.unreadable = Some(Unreadable::GroupAttribute { attribute: class.member_attribute, group });
                return Ok(survey);
            }
            if class.name == "posixGroup" {
                survey.group_with_hidden_gid = self.group_with_hidden_gid(class, &groups).await?;
            }
            if self.is_bound_as_user() && hidden_from_anonymous.is_none() {
                let anonymous = self.directory.reader();
                hidden_from_anonymous = self.first_unmatched(&anonymous, &groups, &class.filter()).await?;
            }
        }

        if self.is_bound_as_user() {
            self.directory.hidden_groups.record(user_dn, hidden_from_anonymous).await?;
        }
        survey.unreadable = self.entry_with_hidden_class().await?.map(|dn| Unreadable::PossibleGroup { dn });
        Ok(survey)
    }

    async fn has_unique_member_with_uid(&self, class: GroupClass) -> Result<bool> {
        let query = self.group_query(format!("(&{}(uniqueMember=*'B))", class.filter()));
        let sample = self.sample(query, 1).await?;
        Ok(!sample.dns.is_empty())
    }

    async fn group_with_hidden_gid(&self, class: GroupClass, groups: &[String]) -> Result<Option<String>> {
        // Active Directory lets a POSIX group have no number, so an absent one passes too.
        let is_searchable = format!("(&{}(|(gidNumber=*)(!(gidNumber=*))))", class.filter());
        self.first_unmatched(self, groups, &is_searchable).await
    }

    /// An entry whose class and members are both hidden, so that it may be a group. Only a base that is set aside for
    /// groups is looked through, as any other holds all kinds of entries.
    async fn entry_with_hidden_class(&self) -> Result<Option<String>> {
        let settings = &self.directory.settings;
        if is_same_dn(settings.group_base(), &settings.base) {
            return Ok(None);
        }

        let named = self.sample(self.group_query("(cn=*)".into()), MOST_SURVEYED).await?;
        let is_searchable = "(&(cn=*)(|(objectClass=*)(member=*)(uniqueMember=*)(memberUid=*)))";
        self.first_unmatched(self, &named.dns, is_searchable).await
    }

    /// The first of the groups that this reader sees, and that does not match the filter when `searcher` asks.
    async fn first_unmatched(&self, searcher: &Reader<'_>, groups: &[String], filter: &str) -> Result<Option<String>> {
        if groups.is_empty() {
            return Ok(None);
        }
        let sample = searcher.sample(self.group_query(filter.into()), MOST_SURVEYED).await?;
        let matched: HashSet<_> = sample.dns.iter().collect();

        // Each is asked about again, as the two lists may have met a size limit, or a group may have gone meanwhile.
        for group in groups {
            if matched.contains(group) || searcher.sees(group, filter).await? {
                continue;
            }
            let still_exists = self.sees(group, "(|(objectClass=*)(cn=*))").await?;
            if still_exists {
                return Ok(Some(group.clone()));
            }
        }
        Ok(None)
    }
}
