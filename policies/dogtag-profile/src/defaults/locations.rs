//! Where relying parties find a certificate's status and its issuer.

use kennel_guest::*;

use crate::{
    asn1,
    cfg::{Class, Value},
    general_name, oids,
    work::Work,
};

pub struct InfoAccess {
    critical: bool,
    places: Vec<Place>,
}

enum Place {
    Given(AccessDescription),
    IssuersOcsp,
}

impl InfoAccess {
    pub fn read(class: &Class) -> Result<Self, Diagnostic> {
        let mut places = Vec::new();
        for number in class.numbered("authInfoAccessNumADs", 1)? {
            let parameter = |name: &str| format!("authInfoAccessAD{name}_{number}");
            if !class.is_enabled(&parameter("Enable")) {
                continue;
            }
            let method = class.require(&parameter("Method"))?.oid()?;
            if method == oids::OCSP && class.filled(&parameter("Location")).is_none() {
                places.push(Place::IssuersOcsp);
                continue;
            }
            let location =
                read_location(class.require(&parameter("LocationType"))?, class.require(&parameter("Location"))?)?;
            places.push(Place::Given(AccessDescription { method, location }));
        }
        Ok(Self { critical: class.flag("authInfoAccessCritical"), places })
    }

    pub fn apply(&self, work: &mut Work) -> Result<(), String> {
        let mut places = Vec::new();
        for place in &self.places {
            match (place, &work.request.issuer.ocsp_url) {
                (Place::Given(place), _) => places.push(place.clone()),
                (Place::IssuersOcsp, Some(url)) => {
                    places
                        .push(AccessDescription { method: oids::OCSP.into(), location: GeneralName::Uri(url.clone()) });
                }
                (Place::IssuersOcsp, None) => log::warn("the issuer has no OCSP URL, so the certificate names none"),
            }
        }
        if places.is_empty() {
            return Ok(());
        }
        work.add(Extension { critical: self.critical, value: ExtensionValue::AuthorityInfoAccess(places) })
    }
}

/// The parameters that FreeIPA's installer fills in.
const TEMPLATE_VARIABLES: [&str; 3] = ["$IPA_CA_RECORD", "$DOMAIN", "$CRL_ISSUER"];

fn read_location(kind: &Value, text: &Value) -> Result<GeneralName, Diagnostic> {
    if let Some(variable) = TEMPLATE_VARIABLES.iter().find(|variable| text.text.contains(*variable)) {
        let problem = text.problem(format!("`{variable}` has not been filled in"));
        return Err(problem.help("this is a template of FreeIPA's; use the copy that its installer has made"));
    }
    general_name::read(kind, text)
}

/// RFC 5280's ReasonFlags, each with its bit's number.
const REASONS: [(&str, u8); 9] = [
    ("unused", 0),
    ("keyCompromise", 1),
    ("cACompromise", 2),
    ("affiliationChanged", 3),
    ("superseded", 4),
    ("cessationOfOperation", 5),
    ("certificateHold", 6),
    ("privilegeWithdrawn", 7),
    ("aACompromise", 8),
];

struct DistributionPoint {
    name: GeneralName,
    /// The bits' numbers.
    reasons: Vec<u8>,
    issuer: Option<GeneralName>,
}

/// `None` if no point is enabled.
pub fn read_distribution_points(class: &Class) -> Result<Option<Extension>, Diagnostic> {
    let mut points = Vec::new();
    for number in class.numbered("crlDistPointsNum", 1)? {
        points.extend(DistributionPoint::read(class, number)?);
    }
    if points.is_empty() {
        return Ok(None);
    }

    let value = if points.iter().all(|point| point.reasons.is_empty() && point.issuer.is_none()) {
        ExtensionValue::CrlDistributionPoints(points.into_iter().map(|point| vec![point.name]).collect())
    } else {
        let encoded: Result<Vec<_>, _> = points.iter().map(DistributionPoint::encode).collect();
        let der = asn1::sequence(&encoded.map_err(|why| class.id.problem(why))?);
        ExtensionValue::Raw(RawExtension { oid: oids::CRL_DISTRIBUTION_POINTS.into(), der })
    };
    Ok(Some(Extension { critical: class.flag("crlDistPointsCritical"), value }))
}

impl DistributionPoint {
    fn read(class: &Class, number: usize) -> Result<Option<Self>, Diagnostic> {
        let parameter = |name: &str| format!("crlDistPoints{name}_{number}");
        let issuer_name = class.filled(&parameter("IssuerName"));
        let is_blank = issuer_name.is_none() && class.filled(&parameter("PointName")).is_none();
        if !class.is_enabled(&parameter("Enable")) || is_blank {
            return Ok(None);
        }

        let name = read_location(class.require(&parameter("PointType"))?, class.require(&parameter("PointName"))?)?;
        let mut issuer = None;
        if let Some(text) = issuer_name {
            issuer = Some(read_location(class.require(&parameter("IssuerType"))?, text)?);
        }
        let reasons = class.filled(&parameter("Reasons")).map_or(Ok(Vec::new()), read_reasons)?;
        Ok(Some(Self { name, reasons, issuer }))
    }

    fn encode(&self) -> Result<Vec<u8>, String> {
        let mut fields = vec![asn1::constructed(0, &asn1::constructed(0, &general_name::encode(&self.name)?))];
        if !self.reasons.is_empty() {
            fields.push(asn1::primitive(1, &asn1::named_bits(self.reasons.iter().copied())));
        }
        if let Some(issuer) = &self.issuer {
            fields.push(asn1::constructed(2, &general_name::encode(issuer)?));
        }
        Ok(asn1::sequence(&fields))
    }
}

fn read_reasons(list: &Value) -> Result<Vec<u8>, Diagnostic> {
    let read = |word: &str| {
        let unknown =
            || list.problem(format!("`{word}` is not a reason")).suggest(word, &REASONS.map(|(name, _)| name));
        text::keyword(word, &REASONS).ok_or_else(unknown)
    };
    list.items().map(str::trim).map(read).collect()
}
