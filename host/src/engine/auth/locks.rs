//! How directories mark an account that may not log in. A bind heeds these marks; a login without one must too.
//!
//! A mark that cannot be parsed counts as a lock.

use super::timestamps::{TICKS_PER_SECOND, WindowsTime, generalized_time};
use crate::{
    adapters::directory::{DirectoryError, Entry, Outage, Query, Reader, Result, UnreadableLocks},
    base::time::Time,
};

/// Active Directory works it out for each search, so no filter can ask about it.
const COMPUTED_FLAGS: &str = "msDS-User-Account-Control-Computed";
/// OpenLDAP keeps it where `lastbind` is on.
const LAST_BIND: &str = "pwdLastSuccess";
const TEMPORARY_LOCKOUT: &str = "pwdAccountTmpLockoutEnd";
const DISABLED_FLAG: i64 = 0x2;
const LOCKOUT_FLAG: i64 = 0x10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lock {
    /// An administrator has disabled the account, or it has expired.
    Disabled,
    /// Wrong passwords have locked it, and anyone can send those.
    LockedOut,
}

/// When an attribute's value locks the account.
#[derive(Clone, Copy)]
enum Locked {
    UnlessFalse,
    /// The value is a GeneralizedTime.
    Until,
    /// The value is a GeneralizedTime.
    From,
    FromWindowsTime,
    IfFlagSet(i64),
}

const RULES: [(&str, Locked); 8] = [
    // 389
    ("nsAccountLock", Locked::UnlessFalse),
    // OpenLDAP's password policy
    ("pwdStartTime", Locked::Until),
    ("pwdEndTime", Locked::From),
    (TEMPORARY_LOCKOUT, Locked::Until),
    // FreeIPA
    ("krbPrincipalExpiration", Locked::From),
    // Active Directory
    ("userAccountControl", Locked::IfFlagSet(DISABLED_FLAG)),
    (COMPUTED_FLAGS, Locked::IfFlagSet(LOCKOUT_FLAG)),
    ("accountExpires", Locked::FromWindowsTime),
];

/// The marks of a lockout after wrong passwords, which ends by itself.
const LOCKOUTS: [&str; 3] = ["pwdAccountLockedTime", "lockoutTime", "accountUnlockTime"];

impl Locked {
    /// `None` if the value cannot be parsed.
    fn applies(self, value: &str, now: Time) -> Option<bool> {
        let is_locked = match self {
            Self::UnlessFalse => !value.eq_ignore_ascii_case("false"),
            Self::Until => now < generalized_time(value)?,
            Self::From => generalized_time(value)? <= now,
            Self::FromWindowsTime => match WindowsTime::parse(value)? {
                WindowsTime::Never => false,
                WindowsTime::At(end) => end <= now,
            },
            Self::IfFlagSet(flag) => value.parse::<i64>().ok()? & flag != 0,
        };
        Some(is_locked)
    }
}

fn marks() -> impl Iterator<Item = &'static str> {
    RULES.into_iter().map(|(attribute, _)| attribute).chain(LOCKOUTS)
}

/// What a search must ask for, so that [`is_locked`] can judge the entry.
pub fn attributes() -> impl Iterator<Item = &'static str> {
    marks().chain([LAST_BIND, "pwdPolicySubentry", "passwordRetryCount"])
}

/// The marks that a filter can ask about. There are none if the server does not show its schema.
pub async fn searchable_marks(reader: &Reader<'_>) -> Result<Vec<&'static str>> {
    let is_known = reader.directory().schema().await?.is_the_servers;
    Ok(marks().filter(|mark| is_known && *mark != COMPUTED_FLAGS).collect())
}

/// The marks that the server's schema has, and that are hidden from this reader.
pub async fn hidden_marks(reader: &Reader<'_>, entry: &Entry) -> Result<Vec<&'static str>> {
    reader.hidden_attributes(entry, &searchable_marks(reader).await?).await
}

pub async fn is_locked(reader: &Reader<'_>, entry: &Entry, now: Time) -> Result<bool> {
    Ok(lock_on(reader, entry, now).await?.is_some())
}

pub async fn lock_on(reader: &Reader<'_>, entry: &Entry, now: Time) -> Result<Option<Lock>> {
    let lock = visible_lock_on(reader, entry, now).await?;
    if lock.is_none() && reader.directory().settings.unreadable_locks == UnreadableLocks::Refuse {
        let hidden = hidden_marks(reader, entry).await?;
        if !hidden.is_empty() {
            return Err(DirectoryError::HiddenLocks { dn: entry.dn.clone(), attributes: hidden });
        }
    }
    Ok(lock)
}

/// It does not ask whether a mark is hidden.
pub async fn visible_lock_on(reader: &Reader<'_>, entry: &Entry, now: Time) -> Result<Option<Lock>> {
    let marked = marked_lock(entry, now);
    if marked == Some(Lock::Disabled) {
        return Ok(marked);
    }
    if let Some(lock) = openldap_lock(reader, entry, now).await?.or(marked) {
        return Ok(Some(lock));
    }
    // Where Active Directory gives the computed flags, they have told of a lockout already.
    let is_locked_out = entry.values(COMPUTED_FLAGS).is_empty() && is_locked_out_of_windows(reader, entry, now).await?;
    Ok(is_locked_out.then_some(Lock::LockedOut))
}

/// A value that is not UTF-8 is not skipped. It comes as a text that cannot be parsed, and so counts as a lock.
fn mark_values<'a>(entry: &'a Entry, attribute: &str) -> impl Iterator<Item = &'a str> + use<'a> {
    entry.values(attribute).iter().map(|value| str::from_utf8(value).unwrap_or("\u{fffd}").trim())
}

/// The lock that the entry shows by itself, with no password policy to look up.
fn marked_lock(entry: &Entry, now: Time) -> Option<Lock> {
    let mut is_locked_out = is_locked_out_of_389(entry, now);
    for (attribute, rule) in RULES {
        if mark_values(entry, attribute).any(|value| rule.applies(value, now).unwrap_or(true)) {
            if ![TEMPORARY_LOCKOUT, COMPUTED_FLAGS].contains(&attribute) {
                return Some(Lock::Disabled);
            }
            is_locked_out = true;
        }
    }
    is_locked_out.then_some(Lock::LockedOut)
}

fn is_locked_out_of_389(entry: &Entry, now: Time) -> bool {
    // An administrator lifts a lockout by clearing the count.
    if mark_values(entry, "passwordRetryCount").next() == Some("0") {
        return false;
    }
    mark_values(entry, "accountUnlockTime").any(|value| match generalized_time(value) {
        // 389 writes 1970 for a lockout with no end.
        Some(Time(0)) | None => true,
        Some(end) => now < end,
    })
}

async fn openldap_lock(reader: &Reader<'_>, entry: &Entry, now: Time) -> Result<Option<Lock>> {
    let last_bind = mark_values(entry, LAST_BIND).next().and_then(generalized_time);
    let locked_at = match mark_values(entry, "pwdAccountLockedTime").next() {
        None => None,
        Some(value) => match generalized_time(value) {
            Some(time) if time.0 > 0 => Some(time),
            // The year 0 means that an administrator has locked it.
            _ => return Ok(Some(Lock::Disabled)),
        },
    };
    if last_bind.is_none() && locked_at.is_none() {
        return Ok(None);
    }

    // It is not known which of several policies applies, so only what all of them say counts. With no policy, a
    // lockout does not end, and no account is idle.
    let policies = password_policies(reader, entry).await?;
    if policies.is_empty() {
        return Ok(locked_at.map(|_| Lock::LockedOut));
    }
    let is_idle = last_bind.is_some_and(|since| policies.iter().all(|policy| policy.finds_idle(since, now)));
    let is_locked_out = locked_at.is_some_and(|since| !policies.iter().all(|policy| policy.ends_lockout(since, now)));
    Ok(if is_idle { Some(Lock::Disabled) } else { is_locked_out.then_some(Lock::LockedOut) })
}

/// An OpenLDAP `pwdPolicy` entry.
struct PasswordPolicy(Entry);

impl PasswordPolicy {
    const ATTRIBUTES: [&'static str; 3] = ["pwdLockout", "pwdLockoutDuration", "pwdMaxIdle"];

    fn has_lockout_off(&self) -> bool {
        self.0.texts("pwdLockout").any(|flag| flag.eq_ignore_ascii_case("false"))
    }

    fn finds_idle(&self, last_bind: Time, now: Time) -> bool {
        !self.has_lockout_off() && self.has_period_passed("pwdMaxIdle", last_bind, now)
    }

    fn ends_lockout(&self, locked_at: Time, now: Time) -> bool {
        self.has_lockout_off() || self.has_period_passed("pwdLockoutDuration", locked_at, now)
    }

    /// A period that is absent, zero or not a number never passes.
    fn has_period_passed(&self, attribute: &str, since: Time, now: Time) -> bool {
        let Some(seconds) = first_number(&self.0, attribute) else { return false };
        seconds > 0 && since.0.saturating_add(seconds) <= now.0
    }
}

/// The entry's own policy, or else all that could be the default, which only the server's configuration names.
async fn password_policies(reader: &Reader<'_>, entry: &Entry) -> Result<Vec<PasswordPolicy>> {
    let configured = reader.directory().settings.password_policy.as_deref();
    let policies = match entry.texts("pwdPolicySubentry").next().or(configured) {
        Some(dn) => readable_entries(reader, Query::entry(dn, PasswordPolicy::ATTRIBUTES)).await?,
        None => {
            let root = naming_context_of(reader, entry).await?;
            let query = Query::below(&root, "(objectClass=pwdPolicy)", PasswordPolicy::ATTRIBUTES);
            let mut candidates = readable_entries(reader, query).await?;
            // slapd takes an absent `pwdLockout` for false, but here it may only be hidden.
            candidates.retain(|policy| !policy.values("pwdLockout").is_empty());
            candidates
        }
    };
    Ok(policies.into_iter().map(PasswordPolicy).collect())
}

async fn is_locked_out_of_windows(reader: &Reader<'_>, entry: &Entry, now: Time) -> Result<bool> {
    let Some(value) = mark_values(entry, "lockoutTime").next() else { return Ok(false) };
    let locked_at = match WindowsTime::parse(value) {
        Some(WindowsTime::At(time)) => time,
        Some(WindowsTime::Never) => return Ok(false),
        None => return Ok(true),
    };

    match windows_lockout_duration(reader, entry).await? {
        Some(ticks) if ticks < 0 => {
            let end = locked_at.0 - ticks / TICKS_PER_SECOND;
            Ok(now.0 < end)
        }
        _ => Ok(true),
    }
}

/// The domain's `lockoutDuration`, in ticks. It is negative, and zero means until an administrator unlocks the account.
async fn windows_lockout_duration(reader: &Reader<'_>, entry: &Entry) -> Result<Option<i64>> {
    const DURATION: &str = "lockoutDuration";
    let query = if reader.directory().is_embedded() {
        Query::below("", format!("({DURATION}=*)"), [DURATION])
    } else {
        Query::entry(&naming_context_of(reader, entry).await?, [DURATION])
    };
    let domains = readable_entries(reader, query).await?;
    Ok(domains.first().and_then(|domain| first_number(domain, DURATION)))
}

fn first_number(entry: &Entry, attribute: &str) -> Option<i64> {
    entry.texts(attribute).next()?.parse().ok()
}

async fn naming_context_of(reader: &Reader<'_>, entry: &Entry) -> Result<String> {
    let dn = entry.name().map_err(Outage::BadDn)?;
    reader.directory().naming_context_of(&dn).await
}

/// A search that is refused or cut short finds nothing, so a policy that may not be read ends no lockout.
async fn readable_entries(reader: &Reader<'_>, query: Query) -> Result<Vec<Entry>> {
    match reader.search(query).entries().await {
        Err(DirectoryError::Refused(..) | DirectoryError::Limit(_)) => Ok(Vec::new()),
        found => found,
    }
}

#[test]
fn reads_each_servers_marks() {
    let now: Time = "2030-01-01".parse().unwrap();
    let cases = [
        ("nsAccountLock", "TRUE", true),
        ("nsAccountLock", "false", false),
        ("pwdStartTime", "20300101000001Z", true),
        ("pwdStartTime", "20300101000000Z", false),
        ("pwdEndTime", "20291231235959.5Z", true),
        ("pwdEndTime", "20300101000000Z", true),
        ("pwdEndTime", "203001010001Z", false),
        ("pwdEndTime", "20300101013000+0130", true),
        ("pwdEndTime", "20300101013001+0130", false),
        ("pwdEndTime", "2029123120-05", false),
        ("pwdEndTime", "99991231235959Z", false),
        ("pwdAccountTmpLockoutEnd", "20300101000001Z", true),
        ("pwdAccountTmpLockoutEnd", "20300101000000Z", false),
        ("krbPrincipalExpiration", "20300101000000Z", true),
        ("krbPrincipalExpiration", "20300101000001Z", false),
        ("krbPrincipalExpiration", "soon", true),
        ("accountUnlockTime", "20300101000001Z", true),
        ("accountUnlockTime", "20300101000000Z", false),
        ("accountUnlockTime", "19700101000000Z", true),
        ("userAccountControl", "514", true),
        ("userAccountControl", "512", false),
        ("userAccountControl", "0x202", true),
        (COMPUTED_FLAGS, "16", true),
        (COMPUTED_FLAGS, "8388608", false),
        ("accountExpires", "135379296000000000", true),
        ("accountExpires", "135379296010000000", false),
        ("accountExpires", "0", false),
        ("accountExpires", "9223372036854775807", false),
        ("accountExpires", "never", true),
    ];
    for (attribute, value, locked) in cases {
        let lock = marked_lock(&Entry::new("uid=a").with(attribute, [value]), now);
        assert_eq!(lock.is_some(), locked, "{attribute}: {value}");
    }
    let lifted = Entry::new("uid=a").with("accountUnlockTime", ["19700101000000Z"]).with("passwordRetryCount", ["0"]);
    assert_eq!(marked_lock(&lifted, now), None);
}
