//! Object identifiers, as dotted text. The `der` crate's type cannot hold `2.999` or a UUID arc,
//! both of which organisations use.

use std::fmt::Write;

use crate::pki::x509::{Result, malformed, tlv};

pub const SUBJECT_KEY_IDENTIFIER: &str = "2.5.29.14";
pub const KEY_USAGE: &str = "2.5.29.15";
pub const SUBJECT_ALT_NAME: &str = "2.5.29.17";
pub const BASIC_CONSTRAINTS: &str = "2.5.29.19";
pub const CRL_NUMBER: &str = "2.5.29.20";
pub const REASON_CODE: &str = "2.5.29.21";
pub const DELTA_CRL: &str = "2.5.29.27";
pub const ISSUING_DISTRIBUTION_POINT: &str = "2.5.29.28";
pub const NAME_CONSTRAINTS: &str = "2.5.29.30";
pub const CRL_DISTRIBUTION_POINTS: &str = "2.5.29.31";
pub const CERTIFICATE_POLICIES: &str = "2.5.29.32";
pub const POLICY_MAPPINGS: &str = "2.5.29.33";
pub const AUTHORITY_KEY_IDENTIFIER: &str = "2.5.29.35";
pub const FRESHEST_CRL: &str = "2.5.29.46";
pub const NO_REVOCATION_AVAILABLE: &str = "2.5.29.56";
pub const EXTENDED_KEY_USAGE: &str = "2.5.29.37";
pub const AUTHORITY_INFO_ACCESS: &str = "1.3.6.1.5.5.7.1.1";
pub const CPS: &str = "1.3.6.1.5.5.7.2.1";
pub const USER_NOTICE: &str = "1.3.6.1.5.5.7.2.2";
pub const OCSP: &str = "1.3.6.1.5.5.7.48.1";
pub const OCSP_BASIC: &str = "1.3.6.1.5.5.7.48.1.1";
pub const OCSP_NONCE: &str = "1.3.6.1.5.5.7.48.1.2";
pub const OCSP_NO_CHECK: &str = "1.3.6.1.5.5.7.48.1.5";
pub const CA_ISSUERS: &str = "1.3.6.1.5.5.7.48.2";
pub const UPN: &str = "1.3.6.1.4.1.311.20.2.3";
pub const XMPP_ADDRESS: &str = "1.3.6.1.5.5.7.8.5";
pub const SRV_NAME: &str = "1.3.6.1.5.5.7.8.7";
pub const SMTP_UTF8_MAILBOX: &str = "1.3.6.1.5.5.7.8.9";
pub const UNSTRUCTURED_NAME: &str = "1.2.840.113549.1.9.2";
pub const UNSTRUCTURED_ADDRESS: &str = "1.2.840.113549.1.9.8";
pub const EXTENSION_REQUEST: &str = "1.2.840.113549.1.9.14";
pub const SHA1: &str = "1.3.14.3.2.26";
pub const SHA256: &str = "2.16.840.1.101.3.4.2.1";
pub const SHA384: &str = "2.16.840.1.101.3.4.2.2";
pub const SHA512: &str = "2.16.840.1.101.3.4.2.3";
pub const RSA: &str = "1.2.840.113549.1.1.1";
pub const RSA_PSS: &str = "1.2.840.113549.1.1.10";
pub const EC: &str = "1.2.840.10045.2.1";
pub const P256: &str = "1.2.840.10045.3.1.7";
pub const P384: &str = "1.3.132.0.34";
pub const P521: &str = "1.3.132.0.35";
pub const ED25519: &str = "1.3.101.112";
pub const SERVER_AUTH: &str = "1.3.6.1.5.5.7.3.1";
pub const CLIENT_AUTH: &str = "1.3.6.1.5.5.7.3.2";
pub const EMAIL_PROTECTION: &str = "1.3.6.1.5.5.7.3.4";
pub const OCSP_SIGNING: &str = "1.3.6.1.5.5.7.3.9";
pub const ANY_PURPOSE: &str = "2.5.29.37.0";

const NAMES: [(&str, &str); 22] = [
    (SUBJECT_KEY_IDENTIFIER, "subjectKeyIdentifier"),
    (KEY_USAGE, "keyUsage"),
    (SUBJECT_ALT_NAME, "subjectAltName"),
    (BASIC_CONSTRAINTS, "basicConstraints"),
    (NAME_CONSTRAINTS, "nameConstraints"),
    (CRL_DISTRIBUTION_POINTS, "crlDistributionPoints"),
    (CERTIFICATE_POLICIES, "certificatePolicies"),
    (AUTHORITY_KEY_IDENTIFIER, "authorityKeyIdentifier"),
    (EXTENDED_KEY_USAGE, "extendedKeyUsage"),
    (AUTHORITY_INFO_ACCESS, "authorityInfoAccess"),
    (OCSP_NO_CHECK, "noCheck"),
    (OCSP, "OCSP"),
    (CA_ISSUERS, "caIssuers"),
    (SERVER_AUTH, "serverAuth"),
    (CLIENT_AUTH, "clientAuth"),
    ("1.3.6.1.5.5.7.3.3", "codeSigning"),
    (EMAIL_PROTECTION, "emailProtection"),
    ("1.3.6.1.5.5.7.3.8", "timeStamping"),
    (OCSP_SIGNING, "OCSPSigning"),
    ("1.3.6.1.5.5.7.3.17", "ipsecIKE"),
    ("1.3.6.1.4.1.311.20.2.2", "msSmartcardLogin"),
    (ANY_PURPOSE, "anyExtendedKeyUsage"),
];

/// In dotted text.
const LONGEST: usize = 256;

/// The usual name of an extension or key purpose, or else the OID itself.
pub fn name(oid: &str) -> &str {
    NAMES.iter().find(|(known, _)| *known == oid).map_or(oid, |(_, name)| name)
}

/// The OID that a usual name or dotted text stands for.
pub fn resolve(text: &str) -> Result<String> {
    match NAMES.iter().find(|(_, name)| name.eq_ignore_ascii_case(text)) {
        Some((oid, _)) => Ok(oid.to_string()),
        None => content(text).map(|_| text.into()),
    }
}

pub fn encode(dotted: &str) -> Result<Vec<u8>> {
    Ok(tlv::element(tlv::OID, content(dotted)?))
}

/// For the constants above.
pub fn known(dotted: &'static str) -> Vec<u8> {
    encode(dotted).expect("the constant is an OID")
}

/// Each OID has one accepted spelling, so that comparing text compares OIDs.
pub fn content(dotted: &str) -> Result<Vec<u8>> {
    let arc = |arc: &str| {
        let plain = arc.bytes().all(|byte| byte.is_ascii_digit()) && (arc == "0" || !arc.starts_with('0'));
        arc.parse::<u128>().ok().filter(|_| plain && dotted.len() <= LONGEST)
    };
    let mut arcs = dotted.split('.').map(arc);
    let root = match (arcs.next().flatten(), arcs.next().flatten()) {
        (Some(first @ (0 | 1)), Some(second @ 0..40)) | (Some(first @ 2), Some(second)) => {
            second.checked_add(first * 40)
        }
        _ => None,
    };
    let mut out = Vec::with_capacity(12);
    for arc in std::iter::once(root).chain(arcs) {
        let Some(arc) = arc else { return malformed!("{:?} is not an OID", crate::base::text::shortened(dotted, 80)) };
        let groups = (128 - arc.leading_zeros()).div_ceil(7).max(1);
        out.extend((0..groups).rev().map(|group| (arc >> (7 * group)) as u8 & 0x7f | u8::from(group > 0) << 7));
    }
    Ok(out)
}

pub fn decode(content: &[u8]) -> Result<String> {
    if !matches!(content.last(), Some(0..0x80)) || content.len() > 128 {
        return malformed!("an OID is malformed");
    }
    let mut dotted = String::with_capacity(24);
    for groups in content.split_inclusive(|byte| *byte < 0x80) {
        let arc = groups.iter().try_fold(0u128, |arc, group| Some(arc.checked_mul(128)? | u128::from(group & 0x7f)));
        let Some(arc) = arc.filter(|_| groups[0] != 0x80) else { return malformed!("an OID is malformed") };
        let first = (arc / 40).min(2);
        if dotted.is_empty() { write!(dotted, "{first}.{}", arc - first * 40) } else { write!(dotted, ".{arc}") }.ok();
    }
    if dotted.len() > LONGEST { malformed!("an OID is longer than {LONGEST} characters") } else { Ok(dotted) }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn whatever_is_read_can_be_written() {
        assert_eq!(decode(&content("2.23878155445.7").unwrap()).unwrap(), "2.23878155445.7");
        assert!(content(&format!("2.{}", u128::MAX)).is_err());
        assert_eq!(decode(&[0x7f; 100]).unwrap_err().0, "an OID is longer than 256 characters");
    }

    proptest! {
        #![proptest_config(crate::seeded())]
        #[test]
        fn round_trips(second in 0u32..5000, arcs in prop::collection::vec(any::<u128>(), 0..4)) {
            let dotted = arcs.iter().fold(format!("2.{second}"), |dotted, arc| format!("{dotted}.{arc}"));
            prop_assert_eq!(decode(&content(&dotted).unwrap()), Ok(dotted));
        }
    }

    #[test]
    fn has_one_spelling() {
        assert_eq!(content(BASIC_CONSTRAINTS).unwrap(), [0x55, 0x1d, 0x13]);
        for other in ["2.5.29.019", "2.5.29.+19", "2.5.29.19.", "1.45.29.19", "2", ""] {
            assert!(content(other).is_err(), "{other}");
        }
        assert!(decode(&[0x55, 0x1d, 0x80, 0x13]).is_err());
    }
}
