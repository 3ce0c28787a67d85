//! The ACL terms `time="Mon-Fri 08:00-18:00"`, `time<"18:00"` and `time>"08:00"`.

use jiff::{Timestamp, tz::TimeZone};
use kennel_guest::*;

const DAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
const MINUTES_A_DAY: u32 = 24 * 60;

struct TimeOfDay {
    zone: TimeZone,
}

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    zone: Option<String>,
}

/// From minute `start` up to minute `end`, on the days that it may start on.
struct Window {
    days: [bool; 7],
    start: u32,
    end: u32,
}

impl Window {
    fn parse(operator: Operator, text: &str) -> Result<Self, String> {
        let mut window = Self { days: [true; 7], start: 0, end: MINUTES_A_DAY };
        match operator {
            Operator::Less => window.end = minute(text)?,
            Operator::Greater => window.start = minute(text)?,
            Operator::Equal | Operator::NotEqual => {
                let (days, hours) =
                    text.split_at(text.find(|first: char| first.is_ascii_digit()).unwrap_or(text.len()));
                if !days.trim().is_empty() || hours.is_empty() {
                    window.days = weekdays(days)?;
                }
                if !hours.is_empty() {
                    let (start, end) = hours.split_once('-').ok_or("expected a range of hours, as in `08:00-18:00`")?;
                    (window.start, window.end) = (minute(start)?, minute(end)?);
                }
            }
        }
        if window.start == window.end {
            return Err(format!("`{text}` covers no time at all"));
        }
        Ok(window)
    }

    fn contains(&self, day: usize, minute: u32) -> bool {
        if self.start < self.end {
            self.days[day] && (self.start..self.end).contains(&minute)
        } else {
            (self.days[day] && minute >= self.start) || (self.days[(day + 6) % 7] && minute < self.end)
        }
    }
}

fn minute(text: &str) -> Result<u32, String> {
    let parts = text.trim().split_once(':').map(|(hour, minute)| (hour.parse::<u32>(), minute.parse::<u32>()));
    match parts {
        Some((Ok(hour @ 0..24), Ok(minute @ 0..60)) | (Ok(hour @ 24), Ok(minute @ 0))) => Ok(hour * 60 + minute),
        _ => Err(format!("`{text}` is not a time such as `08:30`")),
    }
}

fn weekdays(text: &str) -> Result<[bool; 7], String> {
    let day = |name: &str| {
        let found = DAYS.iter().position(|day| day.eq_ignore_ascii_case(name.trim()));
        found.ok_or_else(|| format!("`{}` is not a day such as `Mon`", name.trim()))
    };
    let mut days = [false; 7];
    for range in text.split(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        let (first, last) = (day(first)?, day(last)?);
        (0..=(last + 7 - first) % 7).for_each(|step| days[(first + step) % 7] = true);
    }
    Ok(days)
}

impl Configure for TimeOfDay {
    fn configure(setup: &mut Setup) -> Result<Self, Problems> {
        setup.describe("Compares the time of day: =\"Mon-Fri 08:00-18:00\", <\"18:00\" or >\"08:00\"");
        let Some(zone) = setup.settings::<Settings>()?.zone else { return Ok(Self { zone: TimeZone::UTC }) };
        let unknown = |_| {
            Diagnostic::new(format!("`{zone}` is not a POSIX time zone such as `CET-1CEST,M3.5.0,M10.5.0/3`"))
                .help("`tail -1 /usr/share/zoneinfo/Europe/Berlin` prints the one for a city")
        };
        Ok(Self { zone: TimeZone::posix(&zone).map_err(unknown)? })
    }
}

impl EvaluatorPolicy for TimeOfDay {
    fn check(&self, operator: Operator, value: &str) -> Result<Vec<String>, String> {
        Window::parse(operator, value).map(|_| Vec::new())
    }

    fn matches(&self, context: &Context, operator: Operator, value: &str) -> Result<bool, String> {
        let now = Timestamp::from_second(context.now as i64).map_err(|error| error.to_string())?;
        let now = self.zone.to_datetime(now);
        let (day, minute) =
            (now.weekday().to_monday_zero_offset() as usize, now.hour() as u32 * 60 + now.minute() as u32);
        Ok(Window::parse(operator, value)?.contains(day, minute) != (operator == Operator::NotEqual))
    }
}

export_evaluator!(TimeOfDay);

#[cfg(test)]
mod tests {
    use kennel_guest::{Operator::*, testing::*};
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    fn at(time: &str) -> Fixture {
        Fixture::user("ann").at(time.parse::<Timestamp>().unwrap().as_second() as u64)
    }

    #[test]
    fn windows_include_their_start_and_not_their_end() {
        let policy = load::<TimeOfDay>("").unwrap();
        for (time, operator, term, expected) in [
            ("2025-01-06T08:00Z", Equal, "Mon-Fri 08:00-18:00", true),
            ("2025-01-06T18:00Z", Equal, "Mon-Fri 08:00-18:00", false),
            ("2025-01-05T12:00Z", NotEqual, "Mon-Fri", true),
            ("2025-01-05T12:00Z", Equal, "Wed, Sat-Mon", true),
            ("2025-01-04T05:59Z", Equal, "Fri 22:00-06:00", true),
            ("2025-01-03T05:59Z", Equal, "Fri 22:00-06:00", false),
            ("2025-01-06T07:59Z", Greater, "08:00", false),
            ("2025-01-06T07:59Z", Less, "08:00", true),
        ] {
            assert_eq!(policy.matches(&at(time), operator, term), Ok(expected), "{time} {operator}{term}");
        }
        for term in ["", "25:00-26:00", "Monday", "08:00", "08:00-08:00"] {
            assert!(policy.policy.check(Equal, term).is_err(), "{term}");
        }
    }

    #[test]
    fn follows_daylight_saving() {
        let policy = load::<TimeOfDay>("zone = 'CET-1CEST,M3.5.0,M10.5.0/3'").unwrap();
        assert_eq!(policy.matches(&at("2025-01-06T06:30Z"), Greater, "08:00"), Ok(false));
        assert_eq!(policy.matches(&at("2025-07-07T06:30Z"), Greater, "08:00"), Ok(true));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_window_and_its_reverse_share_the_day(start in 0..24u32, length in 1..24u32, now in 0..2_000_000_000u64) {
            let (policy, fixture, end) = (load::<TimeOfDay>("").unwrap(), Fixture::user("ann").at(now), (start + length) % 24);
            let inside = |from: u32, to: u32| policy.matches(&fixture, Equal, &format!("{from}:00-{to}:00")).unwrap();
            prop_assert_ne!(inside(start, end), inside(end, start));
        }
    }
}
