//! Certificate revocation lists (RFC 5280, section 5).

use serde::{Deserialize, Serialize};

use super::{
    Certificate, Result, Serial, Signed, Unsigned,
    extension::{Encoded, KeyIdentifiers},
    malformed,
    tlv::*,
};
use crate::{
    base::time::Time,
    model::{
        contract::{AuthorityKeyIdentifier, ExtensionValue, Name},
        oid,
    },
};

/// Why a certificate was revoked: RFC 5280, 5.3.1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, utoipa::ToSchema, clap::ValueEnum)]
#[serde(rename_all = "camelCase")]
#[value(rename_all = "camelCase")]
pub enum Reason {
    #[default]
    Unspecified = 0,
    KeyCompromise = 1,
    #[serde(rename = "cACompromise", alias = "caCompromise")]
    #[value(name = "cACompromise")]
    CaCompromise = 2,
    AffiliationChanged = 3,
    Superseded = 4,
    CessationOfOperation = 5,
    CertificateHold = 6,
    PrivilegeWithdrawn = 9,
    #[serde(rename = "aACompromise", alias = "aaCompromise")]
    #[value(name = "aACompromise")]
    AaCompromise = 10,
}

impl Reason {
    pub fn from_code(code: u64) -> Self {
        let mut all = <Self as clap::ValueEnum>::value_variants().iter().copied();
        all.find(|reason| *reason as u64 == code).unwrap_or_default()
    }

    pub fn is_compromise(self) -> bool {
        matches!(self, Self::KeyCompromise | Self::CaCompromise | Self::AaCompromise)
    }

    /// RFC 5280 would have "unspecified" left out.
    pub fn to_der(self) -> Option<Vec<u8>> {
        (self != Self::Unspecified).then(|| vec![ENUMERATED, 1, self as u8])
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Revocation {
    pub at: Time,
    pub reason: Reason,
}

impl Revocation {
    /// Some verifiers take a certificate for good until the date of its revocation, which a fast clock may have set.
    pub fn no_later_than(self, now: Time) -> Self {
        Self { at: self.at.min(now), ..self }
    }
}

/// Collects entries as DER, so that a long list takes no more memory than its encoding.
#[derive(Default)]
pub struct Builder {
    entries: Vec<u8>,
}

impl Builder {
    pub fn add(&mut self, serial: &Serial, revocation: Revocation) -> Result<()> {
        let reason =
            revocation.reason.to_der().map(|der| Encoded::encode_all(&[Encoded::plain(oid::REASON_CODE, der)]));
        let reason = reason.transpose()?.unwrap_or_default();
        self.entries.extend(sequence([unsigned(serial.bytes()), time(revocation.at)?, reason]));
        Ok(())
    }

    pub fn finish(
        self,
        issuer: &Certificate,
        crl_number: u64,
        this_update: Time,
        next_update: Time,
    ) -> Result<Unsigned> {
        let keys = KeyIdentifiers { issuer: &issuer.key_identifier(), ..KeyIdentifiers::default() };
        let authority = ExtensionValue::AuthorityKeyIdentifier(AuthorityKeyIdentifier { with_certificate: false });
        let extensions = [
            Encoded::plain(oid::AUTHORITY_KEY_IDENTIFIER, authority.to_der(&keys)?),
            Encoded::plain(oid::CRL_NUMBER, number(crl_number)),
        ];
        Ok(Unsigned(sequence([
            number(1),
            issuer.key.signature_algorithm().der().into(),
            issuer.subject_der.clone(),
            time(this_update)?,
            time(next_update)?,
            if self.entries.is_empty() { Vec::new() } else { element(SEQUENCE, self.entries) },
            element(explicit(0), Encoded::encode_all(&extensions)?),
        ])))
    }
}

/// A complete CRL whose signature is yet to be checked.
pub struct Crl<'a> {
    pub signed: Signed<'a>,
    pub issuer: Name,
    pub this_update: Time,
    pub next_update: Option<Time>,
    pub number: Option<num_bigint::BigUint>,
    entries: &'a [u8],
}

impl<'a> Crl<'a> {
    /// Refuses one that lists only part of its issuer's revocations: absence from it proves nothing.
    pub fn parse(der: &'a [u8]) -> Result<Self> {
        let signed = Signed::parse(der)?;
        let mut fields = signed.body.reader();
        fields.optional(INTEGER).and(fields.expect(SEQUENCE))?;
        let issuer = Name::from_der(fields.expect(SEQUENCE)?.raw)?;
        let (this_update, next_update) = (fields.time()?, fields.optional_time()?);
        let entries = fields.optional(SEQUENCE)?.map_or(&[][..], |entries| entries.content);
        let mut number = None;
        for extension in Encoded::read_tagged(&mut fields, 0)? {
            match extension.oid.as_str() {
                oid::CRL_NUMBER => {
                    number = Some(num_bigint::BigUint::from_bytes_be(only(&extension.der, INTEGER)?.content))
                }
                oid::DELTA_CRL => return malformed!("it is a delta CRL"),
                oid::ISSUING_DISTRIBUTION_POINT => {
                    return malformed!("it may cover only some of its issuer's certificates");
                }
                other if extension.critical => return malformed!("it has the unknown critical extension {other}"),
                _ => {}
            }
        }
        Ok(Self { signed, issuer, this_update, next_update, number, entries })
    }

    /// Calls `found` with each serial number's digits.
    pub fn each_entry(&self, mut found: impl FnMut(&'a [u8], Revocation) -> Result<()>) -> Result<()> {
        let visit = |list: &mut Reader<'a>| {
            let mut entry = list.enter(SEQUENCE)?;
            let (serial, at, mut reason) = (entry.expect(INTEGER)?.magnitude(), entry.time()?, Reason::Unspecified);
            for extension in entry.optional(SEQUENCE)?.map_or(Reader(&[]), Element::reader).each(Encoded::read)? {
                match extension.oid.as_str() {
                    oid::REASON_CODE => reason = Reason::from_code(only(&extension.der, ENUMERATED)?.number()?),
                    other if extension.critical => {
                        return malformed!("an entry has the unknown critical extension {other}");
                    }
                    _ => {}
                }
            }
            found(serial, Revocation { at, reason })
        };
        Reader(self.entries).each(visit).map(drop)
    }
}
