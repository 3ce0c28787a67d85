//! CRL distribution points with reasons or a CRL issuer, which the contract can carry only as a raw extension.

use der::{
    Decode, Encode, Sequence,
    asn1::{Any, BitString},
};

use super::{EncodedExtension, asn1::DistributionPointName};
use crate::{
    model::{
        contract::{ExtensionValue, GeneralName},
        oid,
    },
    pki::x509::{Result, general_name},
};

/// RFC 5280, 4.2.1.13.
#[derive(Sequence)]
struct EncodedPoint {
    #[asn1(context_specific = "0")]
    name: DistributionPointName,
    #[asn1(context_specific = "1", tag_mode = "IMPLICIT", optional = "true")]
    reasons: Option<BitString>,
    #[asn1(context_specific = "2", tag_mode = "IMPLICIT", optional = "true")]
    crl_issuer: Option<Vec<Any>>,
}

struct Point {
    locations: Vec<GeneralName>,
    reasons: Option<BitString>,
    crl_issuer: Option<Vec<GeneralName>>,
}

pub struct DistributionPoints(Vec<Point>);

impl DistributionPoints {
    /// `None` for a typed extension, for one of another kind, and for one that is not in strict DER.
    pub fn in_extension(value: &ExtensionValue) -> Option<Self> {
        let ExtensionValue::Raw(raw) = value else { return None };
        if !oid::CRL_DISTRIBUTION_POINTS.is(&raw.oid) {
            return None;
        }
        let points = Self::from_der(&raw.der).ok()?;
        (points.to_der().ok()? == raw.der).then_some(points)
    }

    fn from_der(der: &[u8]) -> Result<Self> {
        let mut points = Vec::new();
        for EncodedPoint { name: DistributionPointName::FullName(names), reasons, crl_issuer } in Vec::from_der(der)? {
            let crl_issuer = crl_issuer.map(|names| general_name::decode_all(&names)).transpose()?;
            points.push(Point { locations: general_name::decode_all(&names)?, reasons, crl_issuer });
        }
        Ok(Self(points))
    }

    fn to_der(&self) -> Result<Vec<u8>> {
        let mut encoded = Vec::new();
        for Point { locations, reasons, crl_issuer } in &self.0 {
            encoded.push(EncodedPoint {
                name: DistributionPointName::FullName(general_name::encode_all(locations)?),
                reasons: reasons.clone(),
                crl_issuer: crl_issuer.as_deref().map(general_name::encode_all).transpose()?,
            });
        }
        Ok(encoded.to_der()?)
    }

    pub fn to_extension(&self) -> Result<ExtensionValue> {
        Ok(EncodedExtension::plain(oid::CRL_DISTRIBUTION_POINTS, self.to_der()?).raw())
    }

    pub fn locations_mut(&mut self) -> impl Iterator<Item = &mut GeneralName> {
        self.0.iter_mut().flat_map(|point| &mut point.locations)
    }

    /// Whether a point covers only some reasons, or says that someone else signs its CRL.
    pub fn has_conditions(&self) -> bool {
        self.0.iter().any(|point| point.reasons.is_some() || point.crl_issuer.is_some())
    }
}
