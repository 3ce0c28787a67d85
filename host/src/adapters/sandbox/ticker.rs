//! Makes running components look at the clock. It sleeps while none runs.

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
    running: AtomicUsize,
    asleep: AtomicBool,
    thread: OnceLock<Thread>,
}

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
        if let Some(thread) = self.thread.get().filter(|_| self.asleep.load(SeqCst)) {
            thread.unpark();
        }
        Ticking(self)
    }
}

impl Drop for Ticking<'_> {
    fn drop(&mut self) {
        self.0.running.fetch_sub(1, SeqCst);
    }
}

fn tick(ticker: &Weak<Ticker>, engine: &wasmtime::Engine) {
    let mut idle = 0;
    while let Some(ticker) = ticker.upgrade() {
        thread::sleep(TICK);
        engine.increment_epoch();
        idle = if ticker.running.load(SeqCst) == 0 { idle + 1 } else { 0 };
        if idle > IDLE_TICKS {
            // Set before the last look, so that a call that starts now is either seen or wakes us.
            ticker.asleep.store(true, SeqCst);
            if ticker.running.load(SeqCst) == 0 {
                thread::park_timeout(Duration::from_secs(60));
            }
            ticker.asleep.store(false, SeqCst);
            idle = 0;
        }
    }
}
