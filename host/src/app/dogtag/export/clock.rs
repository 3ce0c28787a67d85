//! Dogtag writes dates in its server's local time, with a `Z` that is only a letter.

use std::collections::BTreeMap;

use crate::base::time::Time;

const HOUR: i64 = 3600;
const LARGEST_OFFSET: i64 = 14 * HOUR;
const OFFSET_STEP: i64 = HOUR / 4;

/// Seconds since 1970 on that server's wall clock.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LocalTime(pub i64);

/// What the server's clock showed at a moment that is known.
#[derive(Clone, Copy)]
pub struct Sighting {
    local: LocalTime,
    offset: i64,
}

impl LocalTime {
    /// Such as `20260131235959Z`.
    pub fn parse(text: &str) -> Option<Self> {
        let digits = text.trim().trim_end_matches(['Z', 'z']);
        let civil = jiff::civil::DateTime::strptime("%Y%m%d%H%M%S", digits).ok()?;
        Some(Self(jiff::tz::Offset::UTC.to_timestamp(civil).ok()?.as_second()))
    }

    /// `None` if no time zone would make the two the same moment.
    pub fn seen_at(self, truly: Time) -> Option<Sighting> {
        let offset = self.0 - truly.0;
        (offset.abs() <= LARGEST_OFFSET && offset % OFFSET_STEP == 0).then_some(Sighting { local: self, offset })
    }
}

/// The server's offset from UTC over the years, with one sighting for each hour in which it issued something.
#[derive(Default)]
pub struct LocalClock(BTreeMap<i64, Sighting>);

impl LocalClock {
    pub fn add(&mut self, sighting: Sighting) {
        self.0.entry(sighting.local.0 / HOUR).or_insert(sighting);
    }

    /// `own` is from the same record. A nearer sighting is better if summer time can explain the difference; a greater
    /// difference means that it is from a clone in another zone.
    pub fn to_utc(&self, time: LocalTime, own: Option<Sighting>) -> Time {
        let hour = time.0 / HOUR;
        let around = [self.0.range(..=hour).next_back(), self.0.range(hour + 1..).next()];
        let others = around.into_iter().flatten().map(|(_, sighting)| *sighting);
        let same_zone = others.filter(|other| own.is_none_or(|own| (own.offset - other.offset).abs() <= HOUR));
        let nearest = own.into_iter().chain(same_zone).min_by_key(|sighting| (sighting.local.0 - time.0).abs());
        Time(time.0 - nearest.map_or(0, |sighting| sighting.offset))
    }
}

#[test]
fn a_date_gets_the_offset_of_its_season() {
    let local = |text| LocalTime::parse(text).unwrap();
    let sighting = |text, truly: &str| local(text).seen_at(truly.parse().unwrap()).unwrap();
    let winter = sighting("20260110130000Z", "2026-01-10T12:00:00Z");
    let mut clock = LocalClock::default();
    clock.add(sighting("20260701140000Z", "2026-07-01T12:00:00Z"));
    clock.add(sighting("20260901070000Z", "2026-09-01T12:00:00Z"));

    assert_eq!(clock.to_utc(local("20260120100000Z"), Some(winter)).to_string(), "2026-01-20T09:00:00Z");
    assert_eq!(clock.to_utc(local("20260702100000Z"), Some(winter)).to_string(), "2026-07-02T08:00:00Z");
    assert_eq!(clock.to_utc(local("20260831100000Z"), Some(winter)).to_string(), "2026-08-31T08:00:00Z");
    assert!(local("20260110130100Z").seen_at("2026-01-10T12:00:00Z".parse().unwrap()).is_none());
}
