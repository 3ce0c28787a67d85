//! A thread that interrupts running components, so that their CPU time is checked. It sleeps while none runs.

use std::{
    sync::{
        Arc, OnceLock, Weak,
        atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
    },
    thread::{self, Thread},
    time::Duration,
};

const TICK: Duration = Duration::from_millis(2);
const IDLE_TICKS: u32 = 100;

#[derive(Default)]
pub(super) struct Ticker {
    /// How many calls are under way.
    running: AtomicUsize,
    asleep: AtomicBool,
    thread: OnceLock<Thread>,
}

/// Keeps the ticker awake until it is dropped.
pub(super) struct Ticking<'a>(&'a Ticker);

impl Ticker {
    pub fn start(engine: wasmtime::Engine) -> std::io::Result<Arc<Self>> {
        let ticker = Arc::new(Self::default());
        let weak = Arc::downgrade(&ticker);
        let thread = thread::Builder::new().name("ticker".into()).spawn(move || tick(&weak, &engine))?;
        ticker.thread.get_or_init(|| thread.thread().clone());
        Ok(ticker)
    }

    pub fn keep_ticking(&self) -> Ticking<'_> {
        self.running.fetch_add(1, SeqCst);
        if let Some(thread) = self.thread.get()
            && self.asleep.load(SeqCst)
        {
            thread.unpark();
        }
        Ticking(self)
    }

    fn is_idle(&self) -> bool {
        self.running.load(SeqCst) == 0
    }

    fn sleep_until_needed(&self) {
        // The flag is set before the last check, so a call that starts now is either seen or wakes this thread.
        self.asleep.store(true, SeqCst);
        if self.is_idle() {
            thread::park_timeout(Duration::from_secs(60));
        }
        self.asleep.store(false, SeqCst);
    }
}

impl Drop for Ticking<'_> {
    fn drop(&mut self) {
        self.0.running.fetch_sub(1, SeqCst);
    }
}

fn tick(ticker: &Weak<Ticker>, engine: &wasmtime::Engine) {
    let mut idle_ticks = 0;
    while let Some(ticker) = ticker.upgrade() {
        thread::sleep(TICK);
        engine.increment_epoch();

        if ticker.is_idle() {
            idle_ticks += 1;
        } else {
            idle_ticks = 0;
        }
        if idle_ticks > IDLE_TICKS {
            ticker.sleep_until_needed();
            idle_ticks = 0;
        }
    }
}
