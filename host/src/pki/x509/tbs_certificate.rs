//! Writing the part of a certificate that is signed. Only the guard can turn these bytes into something that a
//! key accepts.

use der::{Decode, Encode, Reader, Sequence, SliceReader, asn1::AnyRef};
use x509_cert::{AlgorithmIdentifier, Version, serial_number::SerialNumber, time::Validity};

use super::{EncodedExtension, PublicKey, Result, SignatureAlgorithm, values};
use crate::{base::time::Time, model::serial::Serial};

pub struct TbsCertificate<'a> {
    pub serial: &'a Serial,
    pub algorithm: SignatureAlgorithm,
    /// Both names are DER, and are copied byte for byte.
    pub issuer: &'a [u8],
    pub subject: &'a [u8],
    pub not_before: Time,
    pub not_after: Time,
    pub key: &'a PublicKey,
    pub extensions: &'a [EncodedExtension],
}

/// RFC 5280, 4.1.
#[derive(Sequence)]
struct Fields<'a> {
    #[asn1(context_specific = "0")]
    version: Version,
    serial_number: SerialNumber,
    signature: AlgorithmIdentifier,
    issuer: AnyRef<'a>,
    validity: Validity,
    subject: AnyRef<'a>,
    key_info: AnyRef<'a>,
    #[asn1(context_specific = "3")]
    extensions: AnyRef<'a>,
}

impl TbsCertificate<'_> {
    pub fn to_der(&self) -> Result<Vec<u8>> {
        // `der` measures a value once for each level around it, so the nested fields are encoded apart.
        let key_info = self.key.to_der();
        let extensions = EncodedExtension::list_to_der(self.extensions)?;
        let fields = Fields {
            version: Version::V3,
            serial_number: values::serial_number(self.serial)?,
            signature: self.algorithm.identifier()?,
            issuer: AnyRef::from_der(self.issuer)?,
            validity: Validity::new(values::time(self.not_before)?, values::time(self.not_after)?),
            subject: AnyRef::from_der(self.subject)?,
            key_info: AnyRef::from_der(&key_info)?,
            extensions: AnyRef::from_der(&extensions)?,
        };
        Ok(fields.to_der()?)
    }
}

/// The fields that follow the version and the serial number.
pub fn after_serial_number(der: &[u8]) -> Result<&[u8]> {
    let mut fields = SliceReader::new(AnyRef::from_der(der)?.value())?;
    let _version = fields.tlv_bytes()?;
    let _serial_number = fields.tlv_bytes()?;
    Ok(fields.read_slice(fields.remaining_len())?)
}
