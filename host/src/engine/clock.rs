//! A second opinion on the system's clock, for whatever destroys something because it is old.
//!
//! The trusted time starts where it stood when the instance last ran, and moves with the monotonic clock. It
//! follows the system's clock at once when that is behind or only a little ahead. A larger jump forward may be a
//! long stop or a wrong clock, so it is believed only once it has lasted.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::{
    adapters::store::Store,
    base::{
        error::Result,
        time::{Period, Time},
    },
    model::event::Event,
};

const LARGEST_STEP: Period = Period::hours(1);
const BELIEVED_AFTER: Duration = Duration::from_secs(24 * 3600);
const SAVED_EVERY: Duration = Duration::from_secs(60);
const SETTING: &str = "trusted_time";
/// For how many seconds of running time the clock has been doubted, so that restarts do not keep it from being believed.
const DOUBT_SETTING: &str = "clock_doubted_for";

pub struct Clock {
    store: Store,
    state: Mutex<State>,
}

struct State {
    /// The trusted time at `anchored`.
    anchor: Time,
    anchored: Instant,
    doubted_since: Option<Instant>,
    /// Before this start.
    doubted_for: Duration,
    saved: Option<Instant>,
    /// A jump that is yet to be put in the audit log.
    unreported: Option<String>,
}

impl State {
    fn starting_at(anchor: Time, anchored: Instant) -> Self {
        Self { anchor, anchored, doubted_since: None, doubted_for: Duration::ZERO, saved: None, unreported: None }
    }

    fn observe(&mut self, system: Time, instant: Instant) -> Time {
        let expected = self.anchor + Period::seconds(instant.duration_since(self.anchored).as_secs() as i64);
        if system > expected + LARGEST_STEP {
            if self.doubted_since.is_none() {
                self.unreported = Some(format!(
                    "the clock says {system} where about {expected} was expected: it is fast, or the instance was \
                     stopped for long; for a day, nothing is deleted or left out of the CRL on its word"
                ));
            }
            self.doubted_since.get_or_insert(instant);
            if self.doubt_at(instant) < BELIEVED_AFTER {
                return expected;
            }
        } else if system < expected - LARGEST_STEP {
            self.unreported = Some(format!("the clock has gone back from about {expected} to {system}"));
        }
        self.anchor = system;
        self.anchored = instant;
        self.doubted_since = None;
        self.doubted_for = Duration::ZERO;
        system
    }

    fn doubt_at(&self, instant: Instant) -> Duration {
        self.doubted_since.map_or(Duration::ZERO, |since| self.doubted_for + instant.duration_since(since))
    }
}

impl Clock {
    /// It writes nothing until [`save`](Self::save) is called.
    pub async fn open(store: &Store) -> Result<Self> {
        let last_known = store.lookup(|db| match db.setting::<i64>(SETTING)? {
            Some(saved) => Ok(Some(Time(saved))),
            // Only a server signs checkpoints, so no command that ran under a wrong clock has set this.
            None => match db.last_checkpoint() {
                Ok(Some(checkpoint)) => Ok(Some(checkpoint.at)),
                _ => db.newest_audit_time(),
            },
        });
        let mut state = State::starting_at(last_known.await?.unwrap_or_else(Time::now), Instant::now());
        state.doubted_for = Duration::from_secs(store.lookup(|db| db.setting(DOUBT_SETTING)).await?.unwrap_or(0));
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
        let (jump, doubt) = {
            let mut state = self.state.lock();
            if state.unreported.is_none() && state.saved.is_some_and(|saved| saved.elapsed() < SAVED_EVERY) {
                return Ok(());
            }
            state.saved = Some(Instant::now());
            (state.unreported.take(), state.doubt_at(Instant::now()))
        };
        if let Some(jump) = &jump {
            tracing::warn!("{jump}");
        }
        let saving = self.store.write(move |tx| {
            if let Some(jump) = &jump {
                tx.audit(&Event::new("clock", "").detail(jump))?;
            }
            tx.set(DOUBT_SETTING, doubt.as_secs())?;
            tx.set(SETTING, trusted.0)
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
