//! Nonces, which keep a signed request from being sent twice (RFC 8555, 6.5).
//!
//! A nonce carries its own expiry and a MAC, so handing one out stores nothing. Only those that are spent are kept.

use std::collections::BTreeSet;

use aws_lc_rs::hmac;
use parking_lot::Mutex;

use super::{error::AcmeError, random_id};
use crate::{
    adapters::store::Store,
    base::{
        base64,
        error::Result,
        secret,
        time::{Period, Time},
    },
};

const LIFETIME: Period = Period::hours(1);
const SHARED_KEY: &str = "acme_nonce_key";
/// Past this, the oldest are forgotten, and all of their age are refused.
const MOST_REMEMBERED: usize = 500_000;

/// One that this CA has made. They sort by their expiry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Nonce {
    expires: Time,
    random: [u8; 16],
}

pub(super) struct Nonces {
    key: hmac::Key,
    spent: Spent,
}

enum Spent {
    /// For a single node. Its key is new at each start, so it need not remember the nonces of earlier runs.
    InMemory(Mutex<Remembered>),
    InStore(Store),
}

#[derive(Default)]
struct Remembered {
    nonces: BTreeSet<Nonce>,
    newest_forgotten: Option<Nonce>,
}

impl Remembered {
    /// Returns false if the nonce may have been spent before.
    fn spend(&mut self, nonce: Nonce, now: Time, room: usize) -> bool {
        while self.nonces.first().is_some_and(|oldest| oldest.expires <= now || self.nonces.len() >= room) {
            self.newest_forgotten = self.nonces.pop_first();
        }
        Some(nonce) > self.newest_forgotten && self.nonces.insert(nonce)
    }
}

impl Nonce {
    fn to_bytes(self) -> Vec<u8> {
        [&self.expires.0.to_be_bytes()[..], &self.random].concat()
    }
}

impl Nonces {
    pub async fn open(store: &Store) -> Result<Self> {
        let new = |key: String, spent| Self { key: hmac::Key::new(hmac::HMAC_SHA256, key.as_bytes()), spent };
        if !store.is_shared() {
            return Ok(new(random_id(), Spent::InMemory(Mutex::default())));
        }
        let agreeing = store.write(|tx| {
            let key = tx.setting(SHARED_KEY)?.unwrap_or_else(random_id);
            tx.set(SHARED_KEY, &key)?;
            Ok(key)
        });
        Ok(new(agreeing.await?, Spent::InStore(store.clone())))
    }

    pub fn issue(&self) -> String {
        self.encode(Nonce { expires: Time::now() + LIFETIME, random: secret::random() })
    }

    fn encode(&self, nonce: Nonce) -> String {
        let mut bytes = nonce.to_bytes();
        bytes.extend(hmac::sign(&self.key, &bytes).as_ref());
        base64::encode_url(bytes)
    }

    /// `None` unless it was made here, and has not expired. It may be spent.
    pub fn read(&self, text: &str) -> Option<Nonce> {
        let bytes = base64::decode_url(text).ok()?;
        let (expires, rest) = bytes.split_first_chunk()?;
        let nonce = Nonce { expires: Time(i64::from_be_bytes(*expires)), random: *rest.first_chunk()? };
        let is_genuine = secret::same(self.encode(nonce).as_bytes(), text.as_bytes());
        (is_genuine && Time::now() < nonce.expires).then_some(nonce)
    }

    /// Call it only for someone who is known here, so that a stranger can fill neither the memory nor the store.
    pub async fn spend(&self, nonce: Nonce) -> Result<()> {
        let is_fresh = match &self.spent {
            Spent::InMemory(remembered) => remembered.lock().spend(nonce, Time::now(), MOST_REMEMBERED),
            Spent::InStore(store) => store.write(move |tx| tx.spend_nonce(&nonce.random, nonce.expires)).await?,
        };
        if !is_fresh {
            return Err(AcmeError::BadNonce.into());
        }
        Ok(())
    }
}

#[test]
fn a_nonce_that_is_forgotten_stays_spent() {
    let nonce = |number: u8| Nonce { expires: Time(100 + i64::from(number)), random: [number; 16] };
    let mut remembered = Remembered::default();
    let mut spend = |number| remembered.spend(nonce(number), Time(0), 3);
    assert_eq!([1, 2, 2, 3, 4, 5].map(&mut spend), [true, true, false, true, true, true]);
    assert_eq!([1, 2, 3, 4, 5, 6].map(&mut spend), [false, false, false, false, false, true]);
    assert!(remembered.nonces.len() <= 3);
}
