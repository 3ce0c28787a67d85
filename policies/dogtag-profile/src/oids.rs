//! The OIDs that the classes speak of, and Dogtag's names for signature algorithms.

use kennel_guest::*;

pub const SUBJECT_KEY_IDENTIFIER: &str = "2.5.29.14";
pub const KEY_USAGE: &str = "2.5.29.15";
pub const SUBJECT_ALT_NAME: &str = "2.5.29.17";
pub const BASIC_CONSTRAINTS: &str = "2.5.29.19";
pub const CRL_DISTRIBUTION_POINTS: &str = "2.5.29.31";
pub const EXTENDED_KEY_USAGE: &str = "2.5.29.37";
pub const NETSCAPE_CERTIFICATE_TYPE: &str = "2.16.840.1.113730.1.1";
pub const OCSP: &str = "1.3.6.1.5.5.7.48.1";
pub const UPN: &str = "1.3.6.1.4.1.311.20.2.3";
pub const KERBEROS_NAME: &str = "1.3.6.1.5.2.2";

pub fn of(value: &ExtensionValue) -> &str {
    match value {
        ExtensionValue::BasicConstraints(_) => BASIC_CONSTRAINTS,
        ExtensionValue::KeyUsage(_) => KEY_USAGE,
        ExtensionValue::ExtendedKeyUsage(_) => EXTENDED_KEY_USAGE,
        ExtensionValue::SubjectKeyIdentifier(_) => SUBJECT_KEY_IDENTIFIER,
        ExtensionValue::AuthorityKeyIdentifier(_) => "2.5.29.35",
        ExtensionValue::AuthorityInfoAccess(_) => "1.3.6.1.5.5.7.1.1",
        ExtensionValue::CertificatePolicies(_) => "2.5.29.32",
        ExtensionValue::OcspNoCheck => "1.3.6.1.5.5.7.48.1.5",
        ExtensionValue::SubjectAltName(_) => SUBJECT_ALT_NAME,
        ExtensionValue::CrlDistributionPoints(_) => CRL_DISTRIBUTION_POINTS,
        ExtensionValue::NameConstraints(_) => "2.5.29.30",
        ExtensionValue::Raw(raw) => &raw.oid,
    }
}

/// Each name with its OID.
const SIGNATURE_ALGORITHMS: [(&str, &str); 10] = [
    ("SHA256withRSA", "1.2.840.113549.1.1.11"),
    ("SHA384withRSA", "1.2.840.113549.1.1.12"),
    ("SHA512withRSA", "1.2.840.113549.1.1.13"),
    ("SHA256withEC", "1.2.840.10045.4.3.2"),
    ("SHA384withEC", "1.2.840.10045.4.3.3"),
    ("SHA512withEC", "1.2.840.10045.4.3.4"),
    ("Ed25519", "1.3.101.112"),
    ("ML-DSA-44", "2.16.840.1.101.3.4.3.17"),
    ("ML-DSA-65", "2.16.840.1.101.3.4.3.18"),
    ("ML-DSA-87", "2.16.840.1.101.3.4.3.19"),
];

/// One that has no name is called by its OID.
pub fn algorithm_name(oid: &str) -> &str {
    SIGNATURE_ALGORITHMS.iter().find(|(_, known)| *known == oid).map_or(oid, |(name, _)| name)
}

/// The parameters that name the bits of keyUsage.
pub const KEY_USAGES: [(&str, KeyUsage); 9] = [
    ("keyUsageDigitalSignature", KeyUsage::DigitalSignature),
    ("keyUsageNonRepudiation", KeyUsage::NonRepudiation),
    ("keyUsageKeyEncipherment", KeyUsage::KeyEncipherment),
    ("keyUsageDataEncipherment", KeyUsage::DataEncipherment),
    ("keyUsageKeyAgreement", KeyUsage::KeyAgreement),
    ("keyUsageKeyCertSign", KeyUsage::KeyCertSign),
    ("keyUsageCrlSign", KeyUsage::CrlSign),
    ("keyUsageEncipherOnly", KeyUsage::EncipherOnly),
    ("keyUsageDecipherOnly", KeyUsage::DecipherOnly),
];

/// The parameters that name the bits of Netscape's certificate type, each with its bit's number.
pub const NETSCAPE_TYPES: [(&str, u8); 7] = [
    ("nsCertSSLClient", 0),
    ("nsCertSSLServer", 1),
    ("nsCertEmail", 2),
    ("nsCertObjectSigning", 3),
    ("nsCertSSLCA", 5),
    ("nsCertEmailCA", 6),
    ("nsCertObjectSigningCA", 7),
];
