//! A second opinion on the system's clock, for whatever destroys something because it is old.
//!
//! The trusted time starts where it stood when the instance last ran, and moves with the monotonic clock. It
//! follows the system's clock at once when that is behind or only a little ahead. A larger jump forward may be a
//! long stop or a wrong clock, so it is believed only once it has lasted.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::{
    adapters::store::{Db, Store},
    base::{
        error::Result,
        time::{Period, Time},
    },
    model::event::Event,
};

/// The system's clock may be this far ahead of the trusted time, and still be believed at once.
const LARGEST_STEP: Period = Period::hours(1);
const BELIEVED_AFTER: Duration = Duration::from_secs(24 * 3600);
const SAVED_EVERY: Duration = Duration::from_secs(60);
const TIME_SETTING: &str = "trusted_time";
/// The seconds of running time for which the clock has been doubted. They are saved so that they add up over restarts.
const DOUBT_SETTING: &str = "clock_doubted_for";

pub struct Clock {
    store: Store,
    state: Mutex<State>,
}

struct State {
    /// What the trusted time was at `anchored_at`.
    anchor: Time,
    anchored_at: Instant,
    doubted_since: Option<Instant>,
    /// How long the clock had been doubted before this process started.
    doubted_for: Duration,
    saved_at: Option<Instant>,
    /// A jump that is yet to be put in the audit log.
    unreported: Option<String>,
}

impl State {
    fn starting_at(anchor: Time, anchored_at: Instant) -> Self {
        Self { anchor, anchored_at, doubted_since: None, doubted_for: Duration::ZERO, saved_at: None, unreported: None }
    }

    /// Takes a reading of the system's clock and of the monotonic one, and returns the trusted time.
    fn observe(&mut self, system: Time, instant: Instant) -> Time {
        let elapsed = instant.duration_since(self.anchored_at);
        let expected = self.anchor + Period::seconds(elapsed.as_secs() as i64);

        if system > expected + LARGEST_STEP {
            if self.doubted_since.is_none() {
                self.doubted_since = Some(instant);
                self.unreported = Some(format!(
                    "the clock says {system} where about {expected} was expected: it is fast, or the instance was \
                     stopped for long; for a day, nothing is deleted or left out of the CRL on its word"
                ));
            }
            if self.total_doubt(instant) < BELIEVED_AFTER {
                return expected;
            }
        } else if system < expected - LARGEST_STEP {
            self.unreported = Some(format!("the clock has gone back from about {expected} to {system}"));
        }

        self.anchor = system;
        self.anchored_at = instant;
        self.doubted_since = None;
        self.doubted_for = Duration::ZERO;
        system
    }

    /// How long the clock has been doubted by `instant`, in this process and before it.
    fn total_doubt(&self, instant: Instant) -> Duration {
        match self.doubted_since {
            Some(since) => self.doubted_for + instant.duration_since(since),
            None => Duration::ZERO,
        }
    }

    /// `None` if there is no jump to report, and the last save was recent.
    fn take_unsaved(&mut self) -> Option<Unsaved> {
        let is_recent = self.saved_at.is_some_and(|saved_at| saved_at.elapsed() < SAVED_EVERY);
        if self.unreported.is_none() && is_recent {
            return None;
        }
        self.saved_at = Some(Instant::now());
        Some(Unsaved { jump: self.unreported.take(), doubted_for: self.total_doubt(Instant::now()) })
    }
}

/// What is written to the store beside the trusted time.
struct Unsaved {
    jump: Option<String>,
    doubted_for: Duration,
}

fn last_known_time(db: &mut Db) -> Result<Option<Time>> {
    if let Some(saved) = db.setting::<i64>(TIME_SETTING)? {
        return Ok(Some(Time(saved)));
    }
    // A checkpoint is preferred, because only a server signs one. Any command may have written the newest audit
    // record, under a wrong clock.
    match db.last_checkpoint() {
        Ok(Some(checkpoint)) => Ok(Some(checkpoint.at)),
        Ok(None) | Err(_) => db.newest_audit_time(),
    }
}

impl Clock {
    /// It writes nothing until [`save`](Self::save) is called.
    pub async fn open(store: &Store) -> Result<Self> {
        let last_known = store.lookup(last_known_time).await?;
        let mut state = State::starting_at(last_known.unwrap_or_else(Time::now), Instant::now());
        let doubted_seconds = store.lookup(|db| db.setting(DOUBT_SETTING)).await?;
        state.doubted_for = Duration::from_secs(doubted_seconds.unwrap_or(0));
        Ok(Self { store: store.clone(), state: Mutex::new(state) })
    }

    /// Never later than the system's time.
    pub fn trusted_now(&self) -> Time {
        self.state.lock().observe(Time::now(), Instant::now())
    }

    pub fn is_doubted(&self) -> bool {
        let mut state = self.state.lock();
        state.observe(Time::now(), Instant::now());
        state.doubted_since.is_some()
    }

    /// Keeps the trusted time for the next start, and records a jump.
    pub async fn save(&self) -> Result<()> {
        let trusted = self.trusted_now();
        let unsaved = self.state.lock().take_unsaved();
        let Some(Unsaved { jump, doubted_for }) = unsaved else { return Ok(()) };
        if let Some(jump) = &jump {
            tracing::warn!("{jump}");
        }

        let saving = self.store.write(move |tx| {
            if let Some(jump) = &jump {
                tx.audit(&Event::new("clock", "").detail(jump))?;
            }
            tx.set(DOUBT_SETTING, doubted_for.as_secs())?;
            tx.set(TIME_SETTING, trusted.0)
        });
        saving.await
    }
}

#[test]
fn believes_a_jump_forward_only_once_it_has_lasted() {
    let start = Instant::now();
    let after = |hours: u64| start + Duration::from_secs(hours * 3600);
    let real = |hours: i64| Time(1_800_000_000) + Period::hours(hours);
    let fast = |hours: i64| real(hours) + Period::days(730);
    let mut state = State::starting_at(real(0), start);

    assert_eq!(state.observe(real(1), after(0)), real(1));
    assert_eq!(state.unreported, None);
    assert_eq!(state.observe(fast(2), after(1)), real(2));
    assert!(state.unreported.take().is_some());
    assert_eq!(state.observe(real(3), after(2)), real(3));
    assert_eq!(state.observe(fast(4), after(3)), real(4));
    assert_eq!(state.observe(fast(27), after(26)), real(27));
    assert_eq!(state.observe(fast(28), after(27)), fast(28));
    state.unreported = None;
    assert_eq!(state.observe(real(29), after(28)), real(29));
    assert!(state.unreported.unwrap().contains("gone back"));

    let mut restarted = State { doubted_for: Duration::from_secs(23 * 3600), ..State::starting_at(real(0), start) };
    assert_eq!(restarted.observe(real(40), after(0)), real(0));
    assert_eq!(restarted.observe(real(41), after(1)), real(41));
}
