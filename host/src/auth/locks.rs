//! How directories mark an account that may not log in. A bind heeds these; a login without one must too.

use crate::{directory::Entry, time::Time};

/// Seconds from 1601, where Windows starts to count, to 1970.
const WINDOWS_EPOCH: i64 = 11_644_473_600;

type Rule = fn(&str, Time) -> bool;

const RULES: [(&str, Rule); 6] = [
    // 389
    ("nsAccountLock", |locked, _| locked.eq_ignore_ascii_case("true")),
    // OpenLDAP's password policy
    ("pwdAccountLockedTime", |_, _| true),
    ("pwdEndTime", has_come),
    // FreeIPA
    ("krbPrincipalExpiration", has_come),
    // Active Directory, where an expiry is in tenths of a microsecond and 0 means never
    ("userAccountControl", |flags, _| flags.parse::<i64>().is_ok_and(|flags| flags & 2 != 0)),
    ("accountExpires", |ticks, now| {
        ticks.parse::<i64>().is_ok_and(|ticks| ticks > 0 && ticks / 10_000_000 - WINDOWS_EPOCH <= now.0)
    }),
];

pub fn attributes() -> impl Iterator<Item = &'static str> {
    RULES.into_iter().map(|(attribute, _)| attribute)
}

pub fn is_locked(entry: &Entry, now: Time) -> bool {
    RULES.iter().any(|(attribute, locks)| entry.texts(attribute).any(|value| locks(value, now)))
}

/// A GeneralizedTime, which these servers write in UTC. One that cannot be read counts as past.
fn has_come(time: &str, now: Time) -> bool {
    let digits = |text: &str| text.chars().filter(char::is_ascii_digit).take(14).collect::<String>();
    let end = digits(time.split(['.', ',', '+', '-']).next().unwrap_or_default());
    end.len() < 10 || format!("{end:0<14}") <= digits(&now.to_string())
}

#[test]
fn reads_each_servers_marks() {
    let now: Time = "2030-01-01".parse().unwrap();
    let cases = [
        ("nsAccountLock", "TRUE", true),
        ("nsAccountLock", "false", false),
        ("pwdAccountLockedTime", "000001010000Z", true),
        ("pwdEndTime", "20291231235959.5Z", true),
        ("pwdEndTime", "203001010001Z", false),
        ("krbPrincipalExpiration", "20300101000000Z", true),
        ("krbPrincipalExpiration", "20300101000001Z", false),
        ("krbPrincipalExpiration", "soon", true),
        ("userAccountControl", "514", true),
        ("userAccountControl", "512", false),
        ("accountExpires", "135379296000000000", true),
        ("accountExpires", "135379296010000000", false),
        ("accountExpires", "0", false),
        ("accountExpires", "9223372036854775807", false),
    ];
    for (attribute, value, locked) in cases {
        assert_eq!(is_locked(&Entry::new("uid=a").with(attribute, [value]), now), locked, "{attribute}: {value}");
    }
}
