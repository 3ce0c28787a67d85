//! The OIDs that Kennel knows by name.

use super::Oid;

// Extensions of certificates
pub const SUBJECT_KEY_IDENTIFIER: Oid = Oid::constant("2.5.29.14");
pub const KEY_USAGE: Oid = Oid::constant("2.5.29.15");
pub const SUBJECT_ALT_NAME: Oid = Oid::constant("2.5.29.17");
pub const BASIC_CONSTRAINTS: Oid = Oid::constant("2.5.29.19");
pub const NAME_CONSTRAINTS: Oid = Oid::constant("2.5.29.30");
pub const CRL_DISTRIBUTION_POINTS: Oid = Oid::constant("2.5.29.31");
pub const CERTIFICATE_POLICIES: Oid = Oid::constant("2.5.29.32");
pub const POLICY_MAPPINGS: Oid = Oid::constant("2.5.29.33");
pub const POLICY_CONSTRAINTS: Oid = Oid::constant("2.5.29.36");
pub const INHIBIT_ANY_POLICY: Oid = Oid::constant("2.5.29.54");
pub const AUTHORITY_KEY_IDENTIFIER: Oid = Oid::constant("2.5.29.35");
pub const EXTENDED_KEY_USAGE: Oid = Oid::constant("2.5.29.37");
pub const FRESHEST_CRL: Oid = Oid::constant("2.5.29.46");
pub const NO_REVOCATION_AVAILABLE: Oid = Oid::constant("2.5.29.56");
pub const AUTHORITY_INFO_ACCESS: Oid = Oid::constant("1.3.6.1.5.5.7.1.1");
pub const PROXY_CERTIFICATE_INFO: Oid = Oid::constant("1.3.6.1.5.5.7.1.14");
pub const ACME_IDENTIFIER: Oid = Oid::constant("1.3.6.1.5.5.7.1.31");
pub const OCSP_NO_CHECK: Oid = Oid::constant("1.3.6.1.5.5.7.48.1.5");

// Obsolete extensions, and vendors' own
pub const OLD_KEY_ATTRIBUTES: Oid = Oid::constant("2.5.29.2");
pub const OLD_KEY_USAGE: Oid = Oid::constant("2.5.29.4");
pub const OLD_SUBJECT_ALT_NAME: Oid = Oid::constant("2.5.29.7");
pub const OLDEST_BASIC_CONSTRAINTS: Oid = Oid::constant("2.5.29.10");
pub const OLD_BASIC_CONSTRAINTS: Oid = Oid::constant("2.5.29.13");
pub const NETSCAPE_CERTIFICATE_TYPE: Oid = Oid::constant("2.16.840.1.113730.1.1");
pub const NETSCAPE_BASE_URL: Oid = Oid::constant("2.16.840.1.113730.1.2");
pub const NETSCAPE_REVOCATION_URL: Oid = Oid::constant("2.16.840.1.113730.1.3");
pub const NETSCAPE_CA_REVOCATION_URL: Oid = Oid::constant("2.16.840.1.113730.1.4");
pub const MICROSOFT_APPLICATION_POLICIES: Oid = Oid::constant("1.3.6.1.4.1.311.21.10");
pub const WINDOWS_SECURITY_IDENTIFIER: Oid = Oid::constant("1.3.6.1.4.1.311.25.2");
/// The type of the `otherName` in that extension.
pub const WINDOWS_OBJECT_SID: Oid = Oid::constant("1.3.6.1.4.1.311.25.2.1");

// Extensions of CRLs
pub const CRL_NUMBER: Oid = Oid::constant("2.5.29.20");
pub const REASON_CODE: Oid = Oid::constant("2.5.29.21");
pub const DELTA_CRL: Oid = Oid::constant("2.5.29.27");
pub const ISSUING_DISTRIBUTION_POINT: Oid = Oid::constant("2.5.29.28");

// Policy qualifiers and access methods
pub const CPS: Oid = Oid::constant("1.3.6.1.5.5.7.2.1");
pub const USER_NOTICE: Oid = Oid::constant("1.3.6.1.5.5.7.2.2");
pub const OCSP: Oid = Oid::constant("1.3.6.1.5.5.7.48.1");
pub const CA_ISSUERS: Oid = Oid::constant("1.3.6.1.5.5.7.48.2");

// Key purposes
pub const SERVER_AUTH: Oid = Oid::constant("1.3.6.1.5.5.7.3.1");
pub const CLIENT_AUTH: Oid = Oid::constant("1.3.6.1.5.5.7.3.2");
pub const CODE_SIGNING: Oid = Oid::constant("1.3.6.1.5.5.7.3.3");
pub const EMAIL_PROTECTION: Oid = Oid::constant("1.3.6.1.5.5.7.3.4");
pub const TIME_STAMPING: Oid = Oid::constant("1.3.6.1.5.5.7.3.8");
pub const OCSP_SIGNING: Oid = Oid::constant("1.3.6.1.5.5.7.3.9");
pub const IPSEC_IKE: Oid = Oid::constant("1.3.6.1.5.5.7.3.17");
pub const SMARTCARD_LOGIN: Oid = Oid::constant("1.3.6.1.4.1.311.20.2.2");
pub const ANY_PURPOSE: Oid = Oid::constant("2.5.29.37.0");

// Types of otherName, and attributes that hold a host
pub const UPN: Oid = Oid::constant("1.3.6.1.4.1.311.20.2.3");
pub const XMPP_ADDRESS: Oid = Oid::constant("1.3.6.1.5.5.7.8.5");
pub const SRV_NAME: Oid = Oid::constant("1.3.6.1.5.5.7.8.7");
pub const SMTP_UTF8_MAILBOX: Oid = Oid::constant("1.3.6.1.5.5.7.8.9");
pub const UNSTRUCTURED_NAME: Oid = Oid::constant("1.2.840.113549.1.9.2");
pub const UNSTRUCTURED_ADDRESS: Oid = Oid::constant("1.2.840.113549.1.9.8");

// Parts of messages
pub const OCSP_BASIC: Oid = Oid::constant("1.3.6.1.5.5.7.48.1.1");
pub const OCSP_NONCE: Oid = Oid::constant("1.3.6.1.5.5.7.48.1.2");
pub const CHALLENGE_PASSWORD: Oid = Oid::constant("1.2.840.113549.1.9.7");
pub const EXTENSION_REQUEST: Oid = Oid::constant("1.2.840.113549.1.9.14");
pub const PKCS7_DATA: Oid = Oid::constant("1.2.840.113549.1.7.1");
pub const PKCS7_SIGNED_DATA: Oid = Oid::constant("1.2.840.113549.1.7.2");
pub const PKCS7_ENCRYPTED_DATA: Oid = Oid::constant("1.2.840.113549.1.7.6");
pub const CMC_PKI_DATA: Oid = Oid::constant("1.3.6.1.5.5.7.12.2");
pub const MICROSOFT_EXTENSION_REQUEST: Oid = Oid::constant("1.3.6.1.4.1.311.2.1.14");
pub const MICROSOFT_NAME_VALUE_PAIR: Oid = Oid::constant("1.3.6.1.4.1.311.13.2.1");

// PKCS #12
pub const KEY_BAG: Oid = Oid::constant("1.2.840.113549.1.12.10.1.1");
pub const SHROUDED_KEY_BAG: Oid = Oid::constant("1.2.840.113549.1.12.10.1.2");
pub const CERTIFICATE_BAG: Oid = Oid::constant("1.2.840.113549.1.12.10.1.3");
pub const NESTED_BAGS: Oid = Oid::constant("1.2.840.113549.1.12.10.1.6");
pub const FRIENDLY_NAME: Oid = Oid::constant("1.2.840.113549.1.9.20");
pub const X509_IN_BAG: Oid = Oid::constant("1.2.840.113549.1.9.22.1");

// Encryption with a password
pub const PBES2: Oid = Oid::constant("1.2.840.113549.1.5.13");
pub const PBE_MD5_DES: Oid = Oid::constant("1.2.840.113549.1.5.3");
pub const PBE_MD5_RC2: Oid = Oid::constant("1.2.840.113549.1.5.6");
pub const PBE_SHA1_DES: Oid = Oid::constant("1.2.840.113549.1.5.10");
pub const PBE_SHA1_RC2: Oid = Oid::constant("1.2.840.113549.1.5.11");
pub const PBE_SHA1_RC4_128: Oid = Oid::constant("1.2.840.113549.1.12.1.1");
pub const PBE_SHA1_RC4_40: Oid = Oid::constant("1.2.840.113549.1.12.1.2");
pub const PBE_SHA1_3DES: Oid = Oid::constant("1.2.840.113549.1.12.1.3");
pub const PBE_SHA1_2DES: Oid = Oid::constant("1.2.840.113549.1.12.1.4");
pub const PBE_SHA1_RC2_128: Oid = Oid::constant("1.2.840.113549.1.12.1.5");
pub const PBE_SHA1_RC2_40: Oid = Oid::constant("1.2.840.113549.1.12.1.6");

// Hashes, keys and curves
pub const MD5: Oid = Oid::constant("1.2.840.113549.2.5");
pub const SHA224: Oid = Oid::constant("2.16.840.1.101.3.4.2.4");
pub const SHA512_224: Oid = Oid::constant("2.16.840.1.101.3.4.2.5");
pub const SHA512_256: Oid = Oid::constant("2.16.840.1.101.3.4.2.6");
pub const SHA1: Oid = Oid::constant("1.3.14.3.2.26");
pub const SHA256: Oid = Oid::constant("2.16.840.1.101.3.4.2.1");
pub const SHA384: Oid = Oid::constant("2.16.840.1.101.3.4.2.2");
pub const SHA512: Oid = Oid::constant("2.16.840.1.101.3.4.2.3");
pub const RSA: Oid = Oid::constant("1.2.840.113549.1.1.1");
pub const RSA_PSS: Oid = Oid::constant("1.2.840.113549.1.1.10");
pub const EC: Oid = Oid::constant("1.2.840.10045.2.1");
pub const P256: Oid = Oid::constant("1.2.840.10045.3.1.7");
pub const P384: Oid = Oid::constant("1.3.132.0.34");
pub const P521: Oid = Oid::constant("1.3.132.0.35");
pub const ED25519: Oid = Oid::constant("1.3.101.112");
pub const ML_DSA_44: Oid = Oid::constant("2.16.840.1.101.3.4.3.17");
pub const ML_DSA_65: Oid = Oid::constant("2.16.840.1.101.3.4.3.18");
pub const ML_DSA_87: Oid = Oid::constant("2.16.840.1.101.3.4.3.19");
pub const ED448: Oid = Oid::constant("1.3.101.113");
pub const X25519: Oid = Oid::constant("1.3.101.110");
pub const X448: Oid = Oid::constant("1.3.101.111");
pub const DSA: Oid = Oid::constant("1.2.840.10040.4.1");
pub const P192: Oid = Oid::constant("1.2.840.10045.3.1.1");
pub const P224: Oid = Oid::constant("1.3.132.0.33");
pub const SECP256K1: Oid = Oid::constant("1.3.132.0.10");
pub const BRAINPOOL_256: Oid = Oid::constant("1.3.36.3.3.2.8.1.1.7");
pub const BRAINPOOL_384: Oid = Oid::constant("1.3.36.3.3.2.8.1.1.11");
pub const BRAINPOOL_512: Oid = Oid::constant("1.3.36.3.3.2.8.1.1.13");

// Signatures
pub const MD2_WITH_RSA: Oid = Oid::constant("1.2.840.113549.1.1.2");
pub const ECDSA_WITH_SHA1: Oid = Oid::constant("1.2.840.10045.4.1");
pub const ECDSA_WITH_SHA256: Oid = Oid::constant("1.2.840.10045.4.3.2");
pub const ECDSA_WITH_SHA384: Oid = Oid::constant("1.2.840.10045.4.3.3");
pub const ECDSA_WITH_SHA512: Oid = Oid::constant("1.2.840.10045.4.3.4");
pub const MD5_WITH_RSA: Oid = Oid::constant("1.2.840.113549.1.1.4");
pub const SHA1_WITH_RSA: Oid = Oid::constant("1.2.840.113549.1.1.5");
pub const OIW_SHA1_WITH_RSA: Oid = Oid::constant("1.3.14.3.2.29");
pub const SHA256_WITH_RSA: Oid = Oid::constant("1.2.840.113549.1.1.11");
pub const SHA384_WITH_RSA: Oid = Oid::constant("1.2.840.113549.1.1.12");
pub const SHA512_WITH_RSA: Oid = Oid::constant("1.2.840.113549.1.1.13");

/// The names that extension files have for extensions, access methods and key purposes.
pub(super) static NAMES: [(Oid, &str); 23] = [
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
    (WINDOWS_SECURITY_IDENTIFIER, "securityIdentifier"),
    (OCSP, "OCSP"),
    (CA_ISSUERS, "caIssuers"),
    (SERVER_AUTH, "serverAuth"),
    (CLIENT_AUTH, "clientAuth"),
    (CODE_SIGNING, "codeSigning"),
    (EMAIL_PROTECTION, "emailProtection"),
    (TIME_STAMPING, "timeStamping"),
    (OCSP_SIGNING, "OCSPSigning"),
    (IPSEC_IKE, "ipsecIKE"),
    (SMARTCARD_LOGIN, "msSmartcardLogin"),
    (ANY_PURPOSE, "anyExtendedKeyUsage"),
];
