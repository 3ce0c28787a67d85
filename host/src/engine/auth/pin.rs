//! One-time PINs, as Dogtag stores them: a byte that names the hash, then the hash of DN and PIN.

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, SHA256, digest};
use md5::{Digest, Md5};
use zeroize::Zeroizing;

use crate::base::secret::{Secret, same};

const SHA256_TYPE: u8 = 2;

fn hash(kind: u8, dn: &str, pin: &Secret) -> Option<Vec<u8>> {
    let salted = Zeroizing::new([dn, pin.expose()].concat().into_bytes());
    match kind {
        0 => Some(digest(&SHA1_FOR_LEGACY_USE_ONLY, &salted).as_ref().into()),
        1 => Some(Md5::digest(&*salted).to_vec()),
        SHA256_TYPE => Some(digest(&SHA256, &salted).as_ref().into()),
        b'-' => Some(salted.to_vec()),
        _ => None,
    }
}

pub fn stored(dn: &str, pin: &Secret) -> Vec<u8> {
    std::iter::once(SHA256_TYPE).chain(hash(SHA256_TYPE, dn, pin).into_iter().flatten()).collect()
}

pub fn matches(stored: &[u8], dn: &str, pin: &Secret) -> bool {
    let Some((kind, stored)) = stored.split_first().filter(|_| !pin.expose().is_empty()) else { return false };
    // An unhashed PIN is found both with and without the DN before it.
    hash(*kind, dn, pin).is_some_and(|hash| same(&hash, stored))
        || (*kind == b'-' && same(pin.expose().as_bytes(), stored))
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
