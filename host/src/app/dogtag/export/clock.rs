//! Dogtag writes dates in its server's local time, with a `Z` that is only a letter.

use std::collections::BTreeMap;

use jiff::{
    Timestamp,
    tz::{Offset, TimeZone},
};

use crate::base::time::Time;

const HOUR: i64 = 3600;
const LARGEST_OFFSET: i64 = 14 * HOUR;
const OFFSET_STEP: i64 = HOUR / 4;
/// Summer time and winter time both last longer than this.
const SHORTEST_SEASON: i64 = 120 * 24 * HOUR;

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
        Some(Self(Offset::UTC.to_timestamp(civil).ok()?.as_second()))
    }

    /// `None` if no time zone would make the two the same moment.
    pub fn seen_at(self, truly: Time) -> Option<Sighting> {
        let offset = self.0 - truly.0;
        (offset.abs() <= LARGEST_OFFSET && offset % OFFSET_STEP == 0).then_some(Sighting { local: self, offset })
    }
}

#[derive(Default)]
pub struct LocalClock {
    /// The operator's word, which is better than any sighting.
    zone: Option<TimeZone>,
    /// The server's offset from UTC over the years: one for each hour in which it issued something.
    sightings: BTreeMap<i64, Sighting>,
}

pub struct Converted {
    pub utc: Time,
    /// No sighting is near enough to rule out a change of summer time.
    pub is_estimate: bool,
}

impl LocalClock {
    pub fn in_zone(zone: Option<TimeZone>) -> Self {
        Self { zone, sightings: BTreeMap::new() }
    }

    pub fn add(&mut self, sighting: Sighting) {
        self.sightings.entry(sighting.local.0 / HOUR).or_insert(sighting);
    }

    /// `own` is from the same record. A nearer sighting is better if summer time can explain the difference; a greater
    /// difference means that it is from a clone in another zone.
    pub fn to_utc(&self, time: LocalTime, own: Option<Sighting>) -> Converted {
        if let Some(utc) = self.in_given_zone(time) {
            return Converted { utc, is_estimate: false };
        }
        let hour = time.0 / HOUR;
        let around = [self.sightings.range(..=hour).next_back(), self.sightings.range(hour + 1..).next()];
        let others = around.into_iter().flatten().map(|(_, sighting)| *sighting);
        let same_zone = others.filter(|other| own.is_none_or(|own| (own.offset - other.offset).abs() <= HOUR));
        let candidates = own.into_iter().chain(same_zone.clone());

        let distance = |sighting: &Sighting| (sighting.local.0 - time.0).abs();
        let offset = candidates.min_by_key(distance).map_or(0, |nearest| nearest.offset);
        let agreeing = same_zone.filter(|other| other.offset == offset && distance(other) <= SHORTEST_SEASON / 2);
        Converted { utc: Time(time.0 - offset), is_estimate: agreeing.count() < 2 }
    }

    fn in_given_zone(&self, time: LocalTime) -> Option<Time> {
        let wall_clock = Offset::UTC.to_datetime(Timestamp::from_second(time.0).ok()?);
        Some(Time(self.zone.as_ref()?.to_timestamp(wall_clock).ok()?.as_second()))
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

    assert_eq!(clock.to_utc(local("20260120100000Z"), Some(winter)).utc.to_string(), "2026-01-20T09:00:00Z");
    assert_eq!(clock.to_utc(local("20260702100000Z"), Some(winter)).utc.to_string(), "2026-07-02T08:00:00Z");
    assert_eq!(clock.to_utc(local("20260831100000Z"), Some(winter)).utc.to_string(), "2026-08-31T08:00:00Z");
    assert!(clock.to_utc(local("20260120100000Z"), Some(winter)).is_estimate);
    let berlin = LocalClock::in_zone(TimeZone::get("Europe/Berlin").ok());
    assert_eq!(berlin.to_utc(local("20260330100000Z"), Some(winter)).utc.to_string(), "2026-03-30T08:00:00Z");
    assert!(local("20260110130100Z").seen_at("2026-01-10T12:00:00Z".parse().unwrap()).is_none());
}
