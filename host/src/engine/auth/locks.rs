//! How directories mark an account that may not log in. A bind heeds these; a login without one must too.
//!
//! A mark that cannot be read counts as a lock.

use jiff::{civil::DateTime, tz::Offset};

use crate::{
    adapters::directory::{DirectoryError, Entry, Query, Reader, Result, UnreadableLocks},
    base::time::Time,
};

/// Seconds from 1601, where Windows starts to count, to 1970.
const WINDOWS_EPOCH: i64 = 11_644_473_600;
const TICKS_PER_SECOND: i64 = 10_000_000;
/// Active Directory works it out for each search, so no filter can ask about it.
const COMPUTED_FLAGS: &str = "msDS-User-Account-Control-Computed";
/// OpenLDAP keeps it where `lastbind` is on.
const LAST_BIND: &str = "pwdLastSuccess";
const DISABLED_FLAG: i64 = 0x2;
const LOCKOUT_FLAG: i64 = 0x10;

/// Says whether a value closes the account now. `None` if it cannot be read.
type Rule = fn(&str, Time) -> Option<bool>;

const RULES: [(&str, Rule); 8] = [
    // 389
    ("nsAccountLock", |locked, _| Some(!locked.eq_ignore_ascii_case("false"))),
    // OpenLDAP's password policy
    ("pwdStartTime", |start, now| Some(now < generalized_time(start)?)),
    ("pwdEndTime", |end, now| Some(generalized_time(end)? <= now)),
    ("pwdAccountTmpLockoutEnd", |end, now| Some(now < generalized_time(end)?)),
    // FreeIPA
    ("krbPrincipalExpiration", |end, now| Some(generalized_time(end)? <= now)),
    // Active Directory
    ("userAccountControl", |flags, _| Some(flags.parse::<i64>().ok()? & DISABLED_FLAG != 0)),
    (COMPUTED_FLAGS, |flags, _| Some(flags.parse::<i64>().ok()? & LOCKOUT_FLAG != 0)),
    ("accountExpires", |ticks, now| Some(windows_time(ticks)?.is_some_and(|end| end <= now))),
];

/// The marks of a lockout after wrong passwords, which ends by itself.
const LOCKOUTS: [&str; 3] = ["pwdAccountLockedTime", "lockoutTime", "accountUnlockTime"];

fn marks() -> impl Iterator<Item = &'static str> {
    RULES.into_iter().map(|(attribute, _)| attribute).chain(LOCKOUTS)
}

pub fn attributes() -> impl Iterator<Item = &'static str> {
    marks().chain([LAST_BIND, "pwdPolicySubentry", "passwordRetryCount"])
}

/// The marks that the server's schema has, and that are hidden from this reader.
pub async fn hidden_marks(reader: &Reader<'_>, entry: &Entry) -> Result<Vec<&'static str>> {
    if !reader.directory().schema().await?.is_the_servers {
        return Ok(Vec::new());
    }
    reader.hidden_attributes(entry, &marks().filter(|mark| *mark != COMPUTED_FLAGS).collect::<Vec<_>>()).await
}

pub async fn is_locked(reader: &Reader<'_>, entry: &Entry, now: Time) -> Result<bool> {
    if is_marked(entry, now) || is_locked_out_of_openldap(reader, entry, now).await? {
        return Ok(true);
    }
    if entry.values(COMPUTED_FLAGS).is_empty() && is_locked_out_of_windows(reader, entry, now).await? {
        return Ok(true);
    }
    if reader.directory().settings.unreadable_locks == UnreadableLocks::Refuse {
        let hidden = hidden_marks(reader, entry).await?;
        if !hidden.is_empty() {
            return Err(DirectoryError::HiddenLocks(entry.dn.clone(), hidden.join(", ")));
        }
    }
    Ok(false)
}

fn texts<'a>(entry: &'a Entry, attribute: &str) -> impl Iterator<Item = &'a str> + use<'a> {
    entry.values(attribute).iter().map(|value| str::from_utf8(value).unwrap_or("\u{fffd}").trim())
}

/// What the entry says by itself.
fn is_marked(entry: &Entry, now: Time) -> bool {
    let closes =
        |(attribute, rule): &(&str, Rule)| texts(entry, attribute).any(|value| rule(value, now) != Some(false));
    // 389 writes 1970 for a lockout with no end, and an administrator lifts any by clearing the count.
    let is_lifted = texts(entry, "passwordRetryCount").next() == Some("0");
    let lasts = |end: &str| generalized_time(end).is_none_or(|end| end == Time(0) || now < end);
    RULES.iter().any(closes) || (!is_lifted && texts(entry, "accountUnlockTime").any(lasts))
}

async fn is_locked_out_of_openldap(reader: &Reader<'_>, entry: &Entry, now: Time) -> Result<bool> {
    let last_bind = texts(entry, LAST_BIND).next().and_then(generalized_time);
    let locked = match texts(entry, "pwdAccountLockedTime").next().map(generalized_time) {
        None if last_bind.is_none() => return Ok(false),
        None => None,
        Some(Some(locked)) if locked.0 > 0 => Some(locked),
        // The year 0 means that an administrator has locked it.
        Some(_) => return Ok(true),
    };
    let policies = password_policies(reader, entry).await?;
    let have_passed = |policy: &Entry, period: &str, since: Time| {
        let seconds = policy.texts(period).next().and_then(|seconds| seconds.parse::<i64>().ok());
        seconds.is_some_and(|seconds| seconds > 0 && since.0.saturating_add(seconds) <= now.0)
    };
    let locks_no_one = |policy: &Entry| policy.texts("pwdLockout").any(|flag| flag.eq_ignore_ascii_case("false"));
    let all = |holds: &dyn Fn(&Entry) -> bool| !policies.is_empty() && policies.iter().all(holds);
    let is_idle =
        last_bind.is_some_and(|last| all(&|policy| !locks_no_one(policy) && have_passed(policy, "pwdMaxIdle", last)));
    let has_ended = |locked| all(&|policy| locks_no_one(policy) || have_passed(policy, "pwdLockoutDuration", locked));
    Ok(is_idle || locked.is_some_and(|locked| !has_ended(locked)))
}

/// The entry's own policy, or else all that could be the default, which only the server's configuration names.
async fn password_policies(reader: &Reader<'_>, entry: &Entry) -> Result<Vec<Entry>> {
    let attributes = ["pwdLockout", "pwdLockoutDuration", "pwdMaxIdle"];
    let named = entry.texts("pwdPolicySubentry").next().or(reader.directory().settings.password_policy.as_deref());
    let query = match named {
        Some(policy) => Query::entry(policy, attributes),
        None => Query::below(&root_above(reader, entry).await?, "(objectClass=pwdPolicy)", attributes),
    };
    let mut policies = readable(reader, query).await?;
    // slapd takes an absent `pwdLockout` for false, but here it may only be hidden.
    policies.retain(|policy| named.is_some() || !policy.values("pwdLockout").is_empty());
    Ok(policies)
}

async fn is_locked_out_of_windows(reader: &Reader<'_>, entry: &Entry, now: Time) -> Result<bool> {
    let locked = match texts(entry, "lockoutTime").next().map(windows_time) {
        None | Some(Some(None)) => return Ok(false),
        Some(None) => return Ok(true),
        Some(Some(Some(locked))) => locked,
    };
    const DURATION: &str = "lockoutDuration";
    let query = if reader.directory().is_embedded() {
        Query::below("", format!("({DURATION}=*)"), [DURATION])
    } else {
        Query::entry(&root_above(reader, entry).await?, [DURATION])
    };
    // The duration is negative, and zero means until an administrator unlocks the account.
    let ticks =
        readable(reader, query).await?.first().and_then(|domain| domain.texts(DURATION).next()?.parse::<i64>().ok());
    Ok(!ticks.is_some_and(|ticks| ticks < 0 && locked.0 - ticks / TICKS_PER_SECOND <= now.0))
}

async fn root_above(reader: &Reader<'_>, entry: &Entry) -> Result<String> {
    reader.directory().root_above(&entry.name().map_err(|error| DirectoryError::Unavailable(error.to_string()))?).await
}

/// A policy that may not be read ends no lockout.
async fn readable(reader: &Reader<'_>, query: Query) -> Result<Vec<Entry>> {
    match reader.search(query).entries().await {
        Err(DirectoryError::Refused(..) | DirectoryError::Limit(_)) => Ok(Vec::new()),
        found => found,
    }
}

/// From tenths of a microsecond since 1601. The inner `None` is for zero, which means never.
fn windows_time(ticks: &str) -> Option<Option<Time>> {
    let ticks = ticks.parse::<i64>().ok()?;
    Some((ticks > 0).then_some(Time(ticks / TICKS_PER_SECOND - WINDOWS_EPOCH)))
}

/// RFC 4517, 3.3.13, to the second.
fn generalized_time(text: &str) -> Option<Time> {
    let (local, zone) = text.split_at(text.find(['Z', '+', '-']).unwrap_or(text.len()));
    let digits = local.split(['.', ',']).next().filter(|digits| [10, 12, 14].contains(&digits.len()))?;
    let local = DateTime::strptime("%Y%m%d%H%M%S", format!("{digits:0<14}")).ok()?;
    let offset = match zone {
        "" | "Z" => 0,
        _ => {
            let hours_and_minutes = format!("{zone:0<5}").parse::<i32>().ok()?;
            hours_and_minutes / 100 * 3600 + hours_and_minutes % 100 * 60
        }
    };
    match Offset::from_seconds(offset).ok()?.to_timestamp(local) {
        Ok(instant) => Some(Time(instant.as_second())),
        // Only the last day of 9999, which stands for never, is out of range.
        Err(_) => Some(Time(i64::MAX)),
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
        assert_eq!(is_marked(&Entry::new("uid=a").with(attribute, [value]), now), locked, "{attribute}: {value}");
    }
    let lifted = Entry::new("uid=a").with("accountUnlockTime", ["19700101000000Z"]).with("passwordRetryCount", ["0"]);
    assert!(!is_marked(&lifted, now));
}
