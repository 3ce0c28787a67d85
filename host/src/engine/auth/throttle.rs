//! Slows down the guessing of passwords.

use std::{
    collections::HashMap,
    net::IpAddr,
    time::{Duration, Instant},
};

use parking_lot::Mutex;

use super::{LoginSettings, error::LoginError};
use crate::{
    base::{digest::Digest, error::Result},
    model::name::fold,
};

const MOST_COUNTERS: usize = 200_000;
/// Room is made for many counters at once, since doing so goes through all of them.
const MOST_COUNTERS_AFTER_EVICTION: usize = MOST_COUNTERS - MOST_COUNTERS / 4;

/// What failures are counted by. A user is known by the digest of their name.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Key {
    UserAtAddress(Digest, IpAddr),
    User(Digest),
    Address(IpAddr),
}

impl Key {
    /// The three counters that a failure adds to.
    fn all(user: &str, address: IpAddr) -> [Self; 3] {
        let user = user_digest(user);
        let address = address_block(address);
        [Self::UserAtAddress(user, address), Self::User(user), Self::Address(address)]
    }
}

struct Counter {
    window_start: Instant,
    failures: u32,
}

impl Counter {
    fn new() -> Self {
        Self { window_start: Instant::now(), failures: 0 }
    }
}

pub struct Throttle {
    settings: LoginSettings,
    failures: Mutex<HashMap<Key, Counter>>,
}

fn user_digest(user: &str) -> Digest {
    Digest::of(fold(user))
}

/// An IPv6 address counts as its /64, since one customer has all of that.
pub fn address_block(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V6(address) => IpAddr::V6((address.to_bits() >> 64 << 64).into()),
        address => address,
    }
}

impl Throttle {
    pub fn new(settings: &LoginSettings) -> Self {
        Self { settings: settings.clone(), failures: Mutex::default() }
    }

    fn limit(&self, key: Key) -> u32 {
        match key {
            Key::UserAtAddress(..) => self.settings.max_failures,
            Key::User(_) => self.settings.max_failures_per_user,
            Key::Address(_) => self.settings.max_failures_per_address,
        }
    }

    pub fn check(&self, user: &str, address: IpAddr) -> Result<()> {
        self.check_counters(&Key::all(user, address))
    }

    /// For a caller who gives no name.
    pub fn check_address(&self, address: IpAddr) -> Result<()> {
        self.check_counters(&[Key::Address(address_block(address))])
    }

    fn check_counters(&self, keys: &[Key]) -> Result<()> {
        let window = self.settings.failure_window.duration();
        let counters = self.failures.lock();

        let mut longest_wait = None;
        for &key in keys {
            if let Some(counter) = counters.get(&key)
                && counter.failures >= self.limit(key)
            {
                let rest_of_window = window.checked_sub(counter.window_start.elapsed());
                longest_wait = longest_wait.max(rest_of_window);
            }
        }

        match longest_wait {
            Some(wait) => Err(LoginError::Throttled { wait_seconds: wait.as_secs() + 1 }.into()),
            None => Ok(()),
        }
    }

    pub fn failed(&self, user: &str, address: IpAddr) {
        self.count(&Key::all(user, address));
    }

    pub fn failed_at(&self, address: IpAddr) {
        self.count(&[Key::Address(address_block(address))]);
    }

    fn count(&self, keys: &[Key]) {
        let window = self.settings.failure_window.duration();
        let mut counters = self.failures.lock();
        if counters.len() > MOST_COUNTERS {
            evict(&mut counters, window);
        }

        for &key in keys {
            let counter = counters.entry(key).or_insert_with(Counter::new);
            if counter.window_start.elapsed() >= window {
                *counter = Counter::new();
            }
            counter.failures += 1;
        }
    }

    /// Clears only the count for this user at this address.
    pub fn succeeded(&self, user: &str, address: IpAddr) {
        let key = Key::UserAtAddress(user_digest(user), address_block(address));
        self.failures.lock().remove(&key);
    }
}

/// Expired counters go first and then the lowest counts, so that a flood of new names cannot wipe out a high one.
fn evict(counters: &mut HashMap<Key, Counter>, window: Duration) {
    let mut lowest_kept = 1;
    while counters.len() > MOST_COUNTERS_AFTER_EVICTION {
        counters.retain(|_, counter| counter.window_start.elapsed() < window && counter.failures >= lowest_kept);
        lowest_kept += 1;
    }
}

#[test]
fn counts_by_user_by_address_and_by_both() {
    let limits =
        LoginSettings { max_failures: 2, max_failures_per_user: 3, max_failures_per_address: 3, ..Default::default() };
    let throttle = Throttle::new(&limits);
    let [here, there, elsewhere] = [1, 2, 3].map(|last| IpAddr::from([192, 0, 2, last]));
    throttle.failed("joe", here);
    assert!(throttle.check("joe", here).is_ok());
    throttle.failed(" JOE", here);
    assert!(
        throttle.check("joe", here).is_err()
            && throttle.check("joe", there).is_ok()
            && throttle.check("ann", here).is_ok()
    );
    throttle.failed("joe", there);
    throttle.failed("ann", here);
    assert!(
        throttle.check("joe", elsewhere).is_err()
            && throttle.check("bob", here).is_err()
            && throttle.check("bob", there).is_ok()
    );
}

#[test]
fn a_success_clears_only_its_own_count_and_the_window_clears_all() {
    let limits = LoginSettings { max_failures: 2, max_failures_per_user: 3, ..Default::default() };
    let throttle = Throttle::new(&limits);
    let [here, next_door, elsewhere] = ["2001:db8::1", "2001:db8::2", "2001:db8:0:1::1"].map(|it| it.parse().unwrap());
    throttle.failed("joe", here);
    throttle.failed("joe", next_door);
    assert!(throttle.check("joe", here).is_err());
    assert!(throttle.check("joe", elsewhere).is_ok());
    throttle.succeeded("joe", here);
    assert!(throttle.check("joe", here).is_ok());
    throttle.failed("joe", here);
    assert!(throttle.check("joe", elsewhere).is_err());

    let window = limits.failure_window.duration();
    throttle.failures.lock().values_mut().for_each(|counter| counter.window_start -= window);
    assert!(throttle.check("joe", here).is_ok());
    throttle.failed("joe", here);
    assert!(throttle.check("joe", here).is_ok());
    throttle.failed("joe", here);
    assert!(throttle.check("joe", here).is_err());
}

#[test]
fn a_flood_of_names_is_bounded_and_wipes_out_no_high_count() {
    let throttle = Throttle::new(&LoginSettings { max_failures: 2, ..Default::default() });
    let address = IpAddr::from([192, 0, 2, 1]);
    throttle.failed("joe", address);
    throttle.failed("joe", address);
    for number in 0..MOST_COUNTERS as u32 {
        let key = Key::Address(number.to_be_bytes().into());
        throttle.failures.lock().insert(key, Counter { failures: 1, ..Counter::new() });
    }
    throttle.failed("ann", address);
    assert!(throttle.failures.lock().len() < 10);
    assert!(throttle.check("joe", address).is_err());
}
