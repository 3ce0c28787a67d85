//! RSA-OAEP's padding (RFC 8017, 7.1.2), for a token that offers only raw RSA with it. Many know OAEP only with SHA-1.

use aws_lc_rs::digest::{SHA256, SHA256_OUTPUT_LEN, digest};
use zeroize::Zeroizing;

use crate::base::secret::same;

/// Takes a message of `length` bytes out of a block, with SHA-256 and no label.
///
/// The length is known, so all the rest of the block has one right value, and is compared with it at once. The time
/// then tells nothing about which byte was wrong, which is what Manger's attack needs.
pub(super) fn unpad(block: &[u8], length: usize) -> Option<Zeroizing<Vec<u8>>> {
    let zeros = block.len().checked_sub(2 * SHA256_OUTPUT_LEN + 2 + length)?;
    let mut block = Zeroizing::new(block.to_vec());
    let (seed, data) = block[1..].split_at_mut(SHA256_OUTPUT_LEN);
    apply_mask(data, seed);
    apply_mask(seed, data);

    let (padding, message) = block.split_at(block.len() - length);
    let found = [&padding[..1], &padding[1 + SHA256_OUTPUT_LEN..]].concat();
    let expected = [&[0], digest(&SHA256, b"").as_ref(), &vec![0; zeros], &[1]].concat();
    same(&found, &expected).then(|| Zeroizing::new(message.to_vec()))
}

/// MGF1.
fn apply_mask(seed: &[u8], target: &mut [u8]) {
    for (counter, chunk) in (0u32..).zip(target.chunks_mut(SHA256_OUTPUT_LEN)) {
        let mask = digest(&SHA256, &Zeroizing::new([seed, &counter.to_be_bytes()].concat()));
        chunk.iter_mut().zip(mask.as_ref()).for_each(|(byte, mask)| *byte ^= mask);
    }
}

#[test]
fn a_change_to_any_byte_is_refused() {
    let message = [7; 32];
    let mut seed = [9; SHA256_OUTPUT_LEN];
    let mut data = [digest(&SHA256, b"").as_ref(), &[0; 158], &[1], &message].concat();
    apply_mask(&seed, &mut data);
    apply_mask(&data, &mut seed);
    let block = [&[0], &seed[..], &data].concat();

    assert_eq!(unpad(&block, 32).unwrap()[..], message);
    assert!(unpad(&block, 31).is_none() && unpad(&block[..90], 32).is_none());
    for position in 0..block.len() {
        let mut changed = block.clone();
        changed[position] ^= 1;
        assert!(unpad(&changed, 32).is_none(), "{position}");
    }
}
