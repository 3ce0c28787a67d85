//! The structures of RFC 5280, 4.2, that hold a GeneralName or an OID of the issuer's choosing.
//!
//! Each GeneralName is an `Any`, which `general_name.rs` reads and writes.

use der::{
    Choice, Sequence,
    asn1::{Any, OctetStringRef},
};
use x509_cert::ext::pkix::certpolicy::PolicyQualifierInfo;

use crate::{
    model::oid::Oid,
    pki::x509::lenient::{Extensible, Integer},
};

#[derive(Sequence)]
pub struct AuthorityKeyIdentifier<'a> {
    #[asn1(context_specific = "0", tag_mode = "IMPLICIT", optional = "true")]
    pub key_identifier: Option<&'a OctetStringRef>,
    #[asn1(context_specific = "1", tag_mode = "IMPLICIT", optional = "true")]
    pub issuer: Option<Vec<Any>>,
    #[asn1(context_specific = "2", tag_mode = "IMPLICIT", optional = "true")]
    pub serial_number: Option<Integer<'a>>,
}

#[derive(Sequence)]
pub struct AccessDescription {
    pub method: Oid,
    pub location: Any,
}

#[derive(Sequence)]
pub struct DistributionPoint {
    #[asn1(context_specific = "0")]
    pub name: DistributionPointName,
}

#[derive(Choice)]
pub enum DistributionPointName {
    #[asn1(context_specific = "0", tag_mode = "IMPLICIT", constructed = "true")]
    FullName(Vec<Any>),
}

#[derive(Sequence)]
pub struct NameConstraints<'a> {
    #[asn1(context_specific = "0", tag_mode = "IMPLICIT", optional = "true")]
    pub permitted: Option<Vec<Extensible<GeneralSubtree<'a>>>>,
    #[asn1(context_specific = "1", tag_mode = "IMPLICIT", optional = "true")]
    pub excluded: Option<Vec<Extensible<GeneralSubtree<'a>>>>,
}

#[derive(Sequence)]
pub struct GeneralSubtree<'a> {
    pub base: Any,
    #[asn1(context_specific = "0", tag_mode = "IMPLICIT", optional = "true")]
    pub minimum: Option<Integer<'a>>,
}

#[derive(Sequence)]
pub struct PolicyInformation {
    pub policy: Oid,
    pub qualifiers: Option<Vec<Extensible<PolicyQualifierInfo>>>,
}

/// x509-cert's has no VisibleString, which is the type that most CAs use. So each text here is an `Any`.
#[derive(Sequence)]
pub struct UserNotice {
    pub reference: Option<Extensible<NoticeReference>>,
    pub text: Option<Any>,
}

#[derive(Sequence)]
pub struct NoticeReference {
    pub organization: Any,
    pub numbers: Vec<u32>,
}
