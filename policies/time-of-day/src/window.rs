//! The part of the week that a term describes.

use kennel_guest::{Operator, text};

const DAYS: [(&str, usize); 7] = [("mon", 0), ("tue", 1), ("wed", 2), ("thu", 3), ("fri", 4), ("sat", 5), ("sun", 6)];
const MINUTES_A_DAY: u32 = 24 * 60;

/// A window runs from minute `start` up to minute `end`, past midnight if `end` is the earlier.
pub struct Window {
    /// Whether the window opens on each day, counted from Monday.
    days: [bool; 7],
    start: u32,
    end: u32,
}

impl Window {
    const ALWAYS: Self = Self { days: [true; 7], start: 0, end: MINUTES_A_DAY };

    pub fn parse(operator: Operator, text: &str) -> Result<Self, String> {
        let window = match operator {
            Operator::Less => Self { end: parse_time(text)?, ..Self::ALWAYS },
            Operator::Greater => Self { start: parse_time(text)?, ..Self::ALWAYS },
            Operator::Equal | Operator::NotEqual => Self::parse_days_and_hours(text)?,
        };
        if window.start == window.end {
            return Err(format!("`{text}` covers no time at all"));
        }
        Ok(window)
    }

    /// Reads `Mon-Fri 08:00-18:00`. Either half may be left out, but not both.
    fn parse_days_and_hours(text: &str) -> Result<Self, String> {
        let mut window = Self::ALWAYS;
        let (days, hours) = text::split_before(text, |character| character.is_ascii_digit());
        if !days.trim().is_empty() || hours.is_empty() {
            window.days = parse_days(days)?;
        }
        if !hours.is_empty() {
            let (start, end) = hours.split_once('-').ok_or("expected a range of hours, as in `08:00-18:00`")?;
            window.start = parse_time(start)?;
            window.end = parse_time(end)?;
        }
        Ok(window)
    }

    /// `day` counts from Monday, and `minute` from midnight.
    pub fn contains(&self, day: usize, minute: u32) -> bool {
        if self.start < self.end {
            return self.days[day] && (self.start..self.end).contains(&minute);
        }
        let yesterday = (day + 6) % 7;
        let opened_today = self.days[day] && minute >= self.start;
        let open_since_yesterday = self.days[yesterday] && minute < self.end;
        opened_today || open_since_yesterday
    }
}

/// Reads `HH:MM` as minutes since midnight. `24:00` is the end of the day.
fn parse_time(text: &str) -> Result<u32, String> {
    let malformed = || format!("`{text}` is not a time such as `08:30`");
    let (hour, minute) = text.trim().split_once(':').ok_or_else(malformed)?;
    let hour: u32 = hour.parse().map_err(|_| malformed())?;
    let minute: u32 = minute.parse().map_err(|_| malformed())?;
    let is_within_day = hour < 24 && minute < 60;
    let is_end_of_day = hour == 24 && minute == 0;
    if !is_within_day && !is_end_of_day {
        return Err(malformed());
    }
    Ok(hour * 60 + minute)
}

/// Reads a list such as `Wed, Sat-Mon`.
fn parse_days(text: &str) -> Result<[bool; 7], String> {
    let mut days = [false; 7];
    for range in text.split(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        let mut day = parse_day(first)?;
        let last = parse_day(last)?;
        while day != last {
            days[day] = true;
            day = (day + 1) % 7;
        }
        days[last] = true;
    }
    Ok(days)
}

fn parse_day(name: &str) -> Result<usize, String> {
    let name = name.trim();
    text::keyword(name, &DAYS).ok_or_else(|| format!("`{name}` is not a day such as `Mon`"))
}
