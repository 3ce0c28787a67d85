//! One-time PINs, as Dogtag stores them: a byte that names the hash, then the hash of DN and PIN.

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, SHA256, digest};
use md5::{Digest, Md5};
use zeroize::Zeroizing;

use crate::base::secret::{Secret, same};

const SHA1_TYPE: u8 = 0;
const MD5_TYPE: u8 = 1;
const SHA256_TYPE: u8 = 2;
const UNHASHED_TYPE: u8 = b'-';

fn salted(dn: &str, pin: &Secret) -> Zeroizing<Vec<u8>> {
    Zeroizing::new([dn, pin.expose()].concat().into_bytes())
}

/// The value to store in the entry for a new PIN.
pub fn stored(dn: &str, pin: &Secret) -> Vec<u8> {
    let hash = digest(&SHA256, &salted(dn, pin));
    [&[SHA256_TYPE], hash.as_ref()].concat()
}

pub fn matches(stored: &[u8], dn: &str, pin: &Secret) -> bool {
    if pin.expose().is_empty() {
        return false;
    }
    let Some((&hash_type, expected)) = stored.split_first() else { return false };

    let salted = salted(dn, pin);
    match hash_type {
        SHA1_TYPE => same(digest(&SHA1_FOR_LEGACY_USE_ONLY, &salted).as_ref(), expected),
        MD5_TYPE => same(&Md5::digest(&*salted), expected),
        SHA256_TYPE => same(digest(&SHA256, &salted).as_ref(), expected),
        // An unhashed PIN is found both with and without the DN before it.
        UNHASHED_TYPE => same(&salted, expected) || same(pin.expose().as_bytes(), expected),
        _ => false,
    }
}

#[test]
fn reads_each_of_the_four_layouts() {
    // The hashes of "abc", from RFC 3174, RFC 1321 and FIPS 180.
    let layouts = [
        "00a9993e364706816aba3e25717850c26c9cd0d89d",
        "01900150983cd24fb0d6963f7d28e17f72",
        "02ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad",
        "2d616263",
    ];
    for layout in layouts.map(|digits| hex::decode(digits).unwrap()) {
        assert!(matches(&layout, "a", &Secret::new("bc")));
        assert!(!matches(&layout, "a", &Secret::new("bd")) && !matches(&layout, "abc", &Secret::new("")));
    }
    assert!(matches(b"-bc", "a", &Secret::new("bc")));
    assert!(!matches(b"\x02bc", "a", &Secret::new("bc")), "a hash is no PIN");
    assert_eq!(hex::encode(stored("a", &Secret::new("bc"))), layouts[2]);
}
