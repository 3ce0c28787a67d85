//! Slows down the guessing of passwords.

use std::{collections::HashMap, net::IpAddr, time::Instant};

use parking_lot::Mutex;

use super::LoginSettings;
use crate::{
    base::{
        digest::Digest,
        error::{Code, Result},
    },
    model::name::fold,
};

const MOST_COUNTERS: usize = 200_000;

type Key = (Option<Digest>, Option<IpAddr>);

pub struct Throttle {
    settings: LoginSettings,
    failures: Mutex<HashMap<Key, (Instant, u32)>>,
}

/// One IPv6 customer has a whole /64.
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

    fn counters(&self, user: &str, address: IpAddr) -> [(Key, u32); 3] {
        let (user, address) = (Some(Digest::of(fold(user))), Some(address_block(address)));
        let LoginSettings { max_failures, max_failures_per_user, max_failures_per_address, .. } = self.settings;
        [
            ((user, address), max_failures),
            ((user, None), max_failures_per_user),
            ((None, address), max_failures_per_address),
        ]
    }

    pub fn check(&self, user: &str, address: IpAddr) -> Result<()> {
        let (failures, window) = (self.failures.lock(), self.settings.failure_window.duration());
        let wait = |(key, most): (Key, u32)| {
            failures
                .get(&key)
                .filter(|(_, count)| *count >= most)
                .and_then(|(start, _)| window.checked_sub(start.elapsed()))
        };
        match self.counters(user, address).into_iter().filter_map(wait).max() {
            Some(wait) => {
                Err(Code::Throttled.because("too many failed logins; try again later").retry_after(wait.as_secs() + 1))
            }
            None => Ok(()),
        }
    }

    pub fn failed(&self, user: &str, address: IpAddr) {
        let (mut failures, window) = (self.failures.lock(), self.settings.failure_window.duration());
        // The lowest counts go first, so that a flood of new names cannot wipe out a high one.
        let mut least = 0;
        while failures.len() > MOST_COUNTERS - least.min(1) as usize * MOST_COUNTERS / 4 {
            least += 1;
            failures.retain(|_, (start, count)| start.elapsed() < window && *count >= least);
        }
        for (key, _) in self.counters(user, address) {
            let counter = failures.entry(key).or_insert((Instant::now(), 0));
            *counter = if counter.0.elapsed() < window { (counter.0, counter.1 + 1) } else { (Instant::now(), 1) };
        }
    }

    pub fn succeeded(&self, user: &str, address: IpAddr) {
        self.failures.lock().remove(&self.counters(user, address)[0].0);
    }
}

#[test]
fn counts_by_user_by_address_and_by_both() {
    let limits =
        LoginSettings { max_failures: 2, max_failures_per_user: 3, max_failures_per_address: 3, ..Default::default() };
    let (throttle, [here, there, elsewhere]) =
        (Throttle::new(&limits), [1, 2, 3].map(|last| IpAddr::from([192, 0, 2, last])));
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
    throttle.failures.lock().values_mut().for_each(|(start, _)| *start -= window);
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
    let flood =
        (0..MOST_COUNTERS as u32).map(|number| ((None, Some(number.to_be_bytes().into())), (Instant::now(), 1)));
    throttle.failures.lock().extend(flood);
    throttle.failed("ann", address);
    assert!(throttle.failures.lock().len() < 10);
    assert!(throttle.check("joe", address).is_err());
}
