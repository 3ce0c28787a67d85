//! The ACL terms `time="Mon-Fri 08:00-18:00"`, `time<"18:00"` and `time>"08:00"`.

mod window;

use jiff::{Timestamp, tz::TimeZone};
use kennel_guest::*;

use crate::window::Window;

struct TimeOfDay {
    zone: TimeZone,
}

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    zone: Option<String>,
}

impl Configure for TimeOfDay {
    fn configure(setup: &mut Setup) -> Result<Self, Problems> {
        setup.describe("Compares the time of day: =\"Mon-Fri 08:00-18:00\", <\"18:00\" or >\"08:00\"");
        let settings: Settings = setup.settings()?;
        let Some(name) = settings.zone else { return Ok(Self { zone: TimeZone::UTC }) };
        let Ok(zone) = TimeZone::posix(&name) else {
            let message = format!("`{name}` is not a POSIX time zone such as `CET-1CEST,M3.5.0,M10.5.0/3`");
            let help = "`tail -1 /usr/share/zoneinfo/Europe/Berlin` prints the one for a city";
            return Err(Diagnostic::new(message).help(help).into());
        };
        Ok(Self { zone })
    }
}

impl EvaluatorPolicy for TimeOfDay {
    fn check(&self, operator: Operator, value: &str) -> Result<Vec<String>, String> {
        Window::parse(operator, value)?;
        Ok(Vec::new())
    }

    fn matches(&self, context: &Context, operator: Operator, value: &str) -> Result<bool, String> {
        let now = Timestamp::from_second(context.now as i64).map_err(|error| error.to_string())?;
        let now = self.zone.to_datetime(now);
        let day = now.weekday().to_monday_zero_offset() as usize;
        let minute = now.hour() as u32 * 60 + now.minute() as u32;
        let is_inside = Window::parse(operator, value)?.contains(day, minute);
        Ok(if operator == Operator::NotEqual { !is_inside } else { is_inside })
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
            let policy = load::<TimeOfDay>("").unwrap();
            let fixture = Fixture::user("ann").at(now);
            let end = (start + length) % 24;
            let inside = |from: u32, to: u32| policy.matches(&fixture, Equal, &format!("{from}:00-{to}:00")).unwrap();
            prop_assert_ne!(inside(start, end), inside(end, start));
        }
    }
}
