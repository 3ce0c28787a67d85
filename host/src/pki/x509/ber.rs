//! Turns BER into the definite lengths that the rest of Kennel reads.
//!
//! NSS and Windows write PKCS #12 and PKCS #7 as a stream: lengths are left open, and octet strings come in pieces.
//! What is inside an octet string is not touched, so a certificate or a request in one keeps its signed bytes.

use der::{Encode, Length};
use zeroize::Zeroizing;

use super::{Error, Result};

const DEEPEST: usize = 32;
const CONSTRUCTED: u8 = 0x20;
const OCTET_STRING: u8 = 0x04;
const OPEN_LENGTH: u8 = 0x80;
const END_OF_CONTENTS: &[u8] = &[0, 0];

/// It may hold a key that is not encrypted.
type Bytes = Zeroizing<Vec<u8>>;

/// The first element of `bytes`. Whatever follows it is ignored.
pub fn to_definite(mut bytes: &[u8]) -> Result<Bytes> {
    let (tag, content) = read_element(&mut bytes, 0)?;
    let mut out = Bytes::default();
    write_element(tag, &content, &mut out)?;
    Ok(out)
}

fn read_element(input: &mut &[u8], depth: usize) -> Result<(u8, Bytes)> {
    let tag = *input.split_off_first().ok_or(Error::CutOff)?;
    let length = read_length(input)?;
    if tag & CONSTRUCTED == 0 {
        let content = input.split_off(..length.ok_or(Error::BadLength)?).ok_or(Error::CutOff)?;
        return Ok((tag, content.to_vec().into()));
    }
    if depth == DEEPEST {
        return Err(Error::TooDeep(DEEPEST));
    }

    let is_string_in_pieces = tag == CONSTRUCTED | OCTET_STRING;
    let mut children = match length {
        Some(length) => input.split_off(..length).ok_or(Error::CutOff)?,
        None => *input,
    };
    let mut content = Bytes::default();
    loop {
        match length {
            Some(_) if children.is_empty() => break,
            None if children.starts_with(END_OF_CONTENTS) => {
                *input = &children[END_OF_CONTENTS.len()..];
                break;
            }
            _ => {}
        }
        let (child_tag, child) = read_element(&mut children, depth + 1)?;
        if is_string_in_pieces {
            content.extend_from_slice(&child);
        } else {
            write_element(child_tag, &child, &mut content)?;
        }
    }
    Ok((if is_string_in_pieces { OCTET_STRING } else { tag }, content))
}

/// `None` if the length is left open.
fn read_length(input: &mut &[u8]) -> Result<Option<usize>> {
    let digits = match *input.split_off_first().ok_or(Error::CutOff)? {
        short @ ..OPEN_LENGTH => return Ok(Some(short.into())),
        OPEN_LENGTH => return Ok(None),
        long => input.split_off(..usize::from(long - OPEN_LENGTH)).ok_or(Error::CutOff)?,
    };
    let mut length: usize = 0;
    for digit in digits {
        length = length.checked_mul(256).ok_or(Error::BadLength)? + usize::from(*digit);
    }
    Ok(Some(length))
}

fn write_element(tag: u8, content: &[u8], out: &mut Vec<u8>) -> Result<()> {
    out.push(tag);
    out.extend(Length::try_from(content.len())?.to_der()?);
    out.extend_from_slice(content);
    Ok(())
}

#[test]
fn closes_lengths_and_joins_pieces_but_not_without_end() {
    let streamed = b"\x30\x80\x24\x80\x04\x01a\x04\x81\x01b\0\0\x02\x01\x07\0\0junk";
    assert_eq!(*to_definite(streamed).unwrap(), b"\x30\x07\x04\x02ab\x02\x01\x07");
    assert_eq!(to_definite(&streamed[..16]), Err(Error::CutOff));
    assert_eq!(to_definite(&b"\x30\x80".repeat(1000)), Err(Error::TooDeep(DEEPEST)));
}
