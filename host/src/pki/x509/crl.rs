//! Certificate revocation lists (RFC 5280, section 5).
//!
//! The entries are written and read one at a time, so a list of a million takes no more memory than its encoding.

use der::{
    Decode, Encode, Reader, Sequence, SliceReader,
    asn1::{AnyRef, OctetString},
    oid::AssociatedOid,
};
use num_bigint::BigUint;
use x509_cert::{
    AlgorithmIdentifier, Version,
    certificate::Rfc5280,
    crl::RevokedCert,
    ext::{
        Extension, Extensions,
        pkix::{AuthorityKeyIdentifier, CrlNumber, CrlReason},
    },
};

use super::{
    Certificate, Result, Signed, Unsigned,
    extension::ExtensionRef,
    lenient::{self, Enumerated, Extensible, Integer, UnreadSequence},
    values,
};
use crate::{
    base::time::Time,
    model::{
        contract::Name,
        oid::{self, Oid},
        revocation::{Reason, Revocation},
        serial::Serial,
    },
};

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum CrlError {
    #[error("it is a delta CRL")]
    Delta,
    #[error("it may cover only some of its issuer's certificates")]
    Partitioned,
    #[error("it has the unknown critical extension {0}")]
    CriticalExtension(Oid),
    #[error("an entry has the unknown critical extension {0}")]
    CriticalEntryExtension(Oid),
}

#[derive(Sequence)]
struct TbsCertList<'a> {
    version: Version,
    signature: AlgorithmIdentifier,
    issuer: AnyRef<'a>,
    this_update: x509_cert::time::Time,
    next_update: x509_cert::time::Time,
    entries: Option<UnreadSequence<'a>>,
    #[asn1(context_specific = "0")]
    extensions: Extensions,
}

/// The same, as any CA may have written it.
#[derive(Sequence)]
struct ReceivedTbsCertList<'a> {
    version: Option<Integer<'a>>,
    signature: UnreadSequence<'a>,
    issuer: AnyRef<'a>,
    this_update: x509_cert::time::Time,
    next_update: Option<x509_cert::time::Time>,
    entries: Option<UnreadSequence<'a>>,
    #[asn1(context_specific = "0", optional = "true")]
    extensions: Option<Vec<ExtensionRef<'a>>>,
}

#[derive(Sequence)]
struct ReceivedEntry<'a> {
    serial_number: Integer<'a>,
    date: x509_cert::time::Time,
    extensions: Option<UnreadSequence<'a>>,
}

/// RFC 5280 would have "unspecified" left out.
pub(super) fn stated_reason(reason: Reason) -> der::Result<Option<CrlReason>> {
    if reason == Reason::Unspecified {
        return Ok(None);
    }
    u32::from(reason.code()).try_into().map(Some)
}

fn extension<T: AssociatedOid + Encode>(value: T) -> der::Result<Extension> {
    Ok(Extension { extn_id: T::OID, critical: false, extn_value: OctetString::new(value.to_der()?)? })
}

#[derive(Default)]
pub struct Builder {
    entries: Vec<u8>,
}

impl Builder {
    pub fn add(&mut self, serial: &Serial, revocation: Revocation) -> Result<()> {
        let reason = stated_reason(revocation.reason)?.map(extension).transpose()?;
        let entry = RevokedCert::<Rfc5280> {
            serial_number: values::serial_number(serial)?,
            revocation_date: values::time(revocation.at)?,
            crl_entry_extensions: reason.map(|reason| vec![reason]),
        };
        Ok(entry.encode(&mut self.entries)?)
    }

    pub fn finish(self, issuer: &Certificate, number: u64, this_update: Time, next_update: Time) -> Result<Unsigned> {
        let authority = AuthorityKeyIdentifier {
            key_identifier: Some(OctetString::new(issuer.key_identifier())?),
            ..AuthorityKeyIdentifier::default()
        };
        let list = TbsCertList {
            version: Version::V2,
            signature: issuer.key.signature_algorithm().identifier()?,
            issuer: AnyRef::from_der(&issuer.subject_der)?,
            this_update: values::time(this_update)?,
            next_update: values::time(next_update)?,
            // RFC 5280, 5.1.2.6: a list with no entries is left out.
            entries: (!self.entries.is_empty()).then_some(UnreadSequence(&self.entries)),
            extensions: vec![extension(authority)?, extension(CrlNumber::try_from(number)?)?],
        };
        Ok(Unsigned { body: list.to_der()?, signing_key: issuer.key.clone() })
    }
}

/// A complete CRL whose signature is yet to be checked.
pub struct Crl<'a> {
    pub signed: Signed<'a>,
    pub issuer: Name,
    pub this_update: Time,
    pub next_update: Option<Time>,
    pub number: Option<BigUint>,
    entries: &'a [u8],
}

impl<'a> Crl<'a> {
    /// Refuses one that lists only part of its issuer's revocations: absence from it proves nothing.
    pub fn parse(der: &'a [u8]) -> Result<Self> {
        let signed = Signed::parse(der)?;
        let list: ReceivedTbsCertList = lenient::known_fields(signed.body())?;
        let mut number = None;
        for extension in list.extensions.into_iter().flatten() {
            match extension.oid {
                oid::CRL_NUMBER => {
                    number = Some(BigUint::from_bytes_be(Integer::from_der(extension.value.as_bytes())?.digits()));
                }
                oid::DELTA_CRL => return Err(CrlError::Delta.into()),
                oid::ISSUING_DISTRIBUTION_POINT => return Err(CrlError::Partitioned.into()),
                _ if extension.is_critical() => return Err(CrlError::CriticalExtension(extension.oid).into()),
                _ => {}
            }
        }
        Ok(Self {
            signed,
            issuer: Name::from_der(&list.issuer.to_der()?)?,
            this_update: list.this_update.into(),
            next_update: list.next_update.map(Into::into),
            number,
            entries: list.entries.map_or(&[], |entries| entries.0),
        })
    }

    /// Calls `found` with each serial number's digits.
    pub fn each_entry(&self, mut found: impl FnMut(&'a [u8], Revocation)) -> Result<()> {
        let mut entries = SliceReader::new(self.entries)?;
        let mut reasons = Reasons::default();
        while !entries.is_finished() {
            let entry = entries.decode::<Extensible<ReceivedEntry>>()?.fields;
            found(entry.serial_number.digits(), Revocation { at: entry.date.into(), reason: reasons.of(&entry)? });
        }
        Ok(())
    }
}

/// Reads the reasons of entries. Most entries have one of a few sets of extensions, and each of those is read once.
#[derive(Default)]
struct Reasons<'a> {
    known: Vec<(&'a [u8], Reason)>,
}

impl<'a> Reasons<'a> {
    const MOST_KNOWN: usize = 16;

    fn of(&mut self, entry: &ReceivedEntry<'a>) -> Result<Reason> {
        let Some(UnreadSequence(extensions)) = entry.extensions else { return Ok(Reason::Unspecified) };
        if let Some((_, reason)) = self.known.iter().find(|(known, _)| *known == extensions) {
            return Ok(*reason);
        }
        let reason = read_reason(extensions)?;
        if self.known.len() < Self::MOST_KNOWN {
            self.known.push((extensions, reason));
        }
        Ok(reason)
    }
}

fn read_reason(extensions: &[u8]) -> Result<Reason> {
    let mut extensions = SliceReader::new(extensions)?;
    let mut reason = Reason::Unspecified;
    while !extensions.is_finished() {
        let extension: ExtensionRef = extensions.decode()?;
        if extension.oid == oid::REASON_CODE {
            let Enumerated(code) = Decode::from_der(extension.value.as_bytes())?;
            reason = Reason::from_code(Integer(code).to_u64()?);
        } else if extension.is_critical() {
            return Err(CrlError::CriticalEntryExtension(extension.oid).into());
        }
    }
    Ok(reason)
}
