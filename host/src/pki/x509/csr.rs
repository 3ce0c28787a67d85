//! PKCS #10 certificate requests.

use super::{Malformed, PublicKey, Result, Signed, Unsigned, extension::Encoded, malformed, pem, tlv::*};
use crate::{
    base::limits,
    model::{
        contract::{self, Extension, Name, NamePart},
        oid,
    },
};

pub const LABEL: &str = "CERTIFICATE REQUEST";

/// What a request asks for. It never holds a challenge password.
#[derive(Clone, Debug, PartialEq)]
pub struct Wish {
    pub subject: Name,
    pub key: PublicKey,
    pub extensions: Vec<Encoded>,
}

/// A request whose signature proves that its sender holds the key.
#[derive(Clone, Debug)]
pub struct VerifiedCsr {
    wish: Wish,
    subject_der: Vec<u8>,
}

impl VerifiedCsr {
    /// Reads PEM under either label, bare base64 or DER.
    pub fn read(bytes: &[u8]) -> Result<Self> {
        if bytes.len() > limits::CSR.0 {
            return malformed!("it is larger than the limit of {}", limits::CSR);
        }
        let der = pem::only(bytes, LABEL)?;
        let signed = Signed::parse(&der)?;
        if signed.body.content.first() == Some(&explicit(0)) {
            return malformed!("it is a certificate, not a request for one");
        }
        let (wish, subject_der) = Wish::read_body(signed.body)?;
        signed.verify(&wish.key)?;
        if wish.key.has_small_exponent() {
            return malformed!("the RSA key's exponent is below 65537");
        }
        wish.facts()?;
        Ok(Self { wish, subject_der: subject_der.into() })
    }

    pub fn wish(&self) -> &Wish {
        &self.wish
    }

    pub fn into_wish(self) -> Wish {
        self.wish
    }

    pub fn subject_der(&self) -> &[u8] {
        &self.subject_der
    }
}

impl Wish {
    pub fn new(subject: Name, key: PublicKey, alt_names: &[contract::GeneralName]) -> Result<Self> {
        let names =
            (!alt_names.is_empty()).then(|| super::general_name::encode_all(SEQUENCE, alt_names)).transpose()?;
        let extensions = names.map(|der| Encoded::plain(oid::SUBJECT_ALT_NAME, der)).into_iter().collect();
        Ok(Self { subject, key, extensions })
    }

    fn read_body(body: Element<'_>) -> Result<(Self, &[u8])> {
        let mut fields = body.reader();
        if fields.expect(INTEGER)?.number()? != 0 {
            return malformed!("its version is not 1");
        }
        let subject_der = fields.expect(SEQUENCE)?.raw;
        let subject = Name::from_der(subject_der).map_err(Malformed::within("the subject"))?;
        let key = PublicKey::from_der(fields.expect(SEQUENCE)?.raw)?;
        let mut extensions = Vec::new();
        fields.optional(explicit(0))?.map_or(Reader(&[]), Element::reader).each(|attributes| {
            let mut attribute = attributes.enter(SEQUENCE)?;
            if attribute.oid()? == oid::EXTENSION_REQUEST {
                extensions.extend(attribute.enter(SET)?.enter(SEQUENCE)?.each(Encoded::read)?);
            }
            Ok(())
        })?;
        let mut seen = std::collections::HashSet::new();
        if let Some(repeated) = extensions.iter().find(|extension| !seen.insert(&extension.oid)) {
            return malformed!("it asks for {} twice", oid::name(&repeated.oid));
        }
        fields.finish().map(|()| (Self { subject, key, extensions }, subject_der))
    }

    /// The body of a request for this.
    pub fn to_be_signed(&self) -> Result<Unsigned> {
        let request = match self.extensions.as_slice() {
            [] => Vec::new(),
            extensions => {
                sequence([oid::known(oid::EXTENSION_REQUEST), element(SET, Encoded::encode_all(extensions)?)])
            }
        };
        Ok(Unsigned(sequence([number(0), self.subject.to_der()?, self.key.to_der(), element(explicit(0), request)])))
    }

    /// As components see it.
    pub fn facts(&self) -> Result<contract::Csr> {
        let typed = [oid::BASIC_CONSTRAINTS, oid::KEY_USAGE, oid::EXTENDED_KEY_USAGE, oid::SUBJECT_ALT_NAME];
        let extension = |encoded: &Encoded| {
            let value = if typed.contains(&encoded.oid.as_str()) { encoded.decode()? } else { encoded.raw() };
            Ok(Extension { critical: encoded.critical, value })
        };
        let extensions = self.extensions.iter().map(extension).collect::<Result<_>>()?;
        Ok(contract::Csr { subject: self.subject.clone(), key: self.key.facts(), extensions })
    }
}

/// How a [`Wish`] is kept in the store.
#[derive(serde::Serialize, serde::Deserialize)]
struct StoredWish {
    subject: String,
    /// Each RDN's types and values, where the text does not read back as the same name. An empty RDN has no text.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    rdns: Option<Vec<Vec<(String, String)>>>,
    /// Base64 of the SubjectPublicKeyInfo, and of the Extensions.
    key: String,
    extensions: String,
}

impl serde::Serialize for Wish {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        use base64::{Engine, prelude::BASE64_STANDARD as BASE64};
        let extensions = BASE64.encode(Encoded::encode_all(&self.extensions).map_err(serde::ser::Error::custom)?);
        let subject = self.subject.to_string();
        let pairs = |rdn: &Vec<NamePart>| rdn.iter().map(|part| (part.kind.clone(), part.value.clone())).collect();
        let reads_back = Name::parse(&subject).is_ok_and(|read| read == self.subject);
        let rdns = (!reads_back).then(|| self.subject.rdns.iter().map(pairs).collect());
        StoredWish { subject, rdns, key: BASE64.encode(self.key.to_der()), extensions }.serialize(serializer)
    }
}

impl<'de> serde::Deserialize<'de> for Wish {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let stored = StoredWish::deserialize(deserializer)?;
        let read = || -> Result<Self> {
            let parts =
                |rdn: Vec<(String, String)>| rdn.into_iter().map(|(kind, value)| NamePart { kind, value }).collect();
            let subject = match stored.rdns {
                Some(rdns) => Name { rdns: rdns.into_iter().map(parts).collect() },
                // Version 1 of the database has a comma where the name starts with an empty RDN.
                None => match stored.subject.strip_prefix(',') {
                    Some(rest) => Name { rdns: vec![Vec::new()] }.under(&Name::parse(rest)?),
                    None => Name::parse(&stored.subject)?,
                },
            };
            Ok(Self {
                subject,
                key: PublicKey::from_der(&pem::base64(&stored.key)?)?,
                extensions: only(&pem::base64(&stored.extensions)?, SEQUENCE)?.reader().each(Encoded::read)?,
            })
        };
        read().map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::pki::x509::key::KeyKind;

    /// Any that a CSR may have, though no policy would issue it.
    fn attribute() -> impl Strategy<Value = Vec<u8>> {
        let kind = prop::sample::select(vec!["2.5.4.3", "2.5.4.6", "2.999.7", "1.2.840.113549.1.9.1"]);
        let tag = prop::sample::select(vec![UTF8, PRINTABLE, TELETEX, BMP, OCTET_STRING, NULL]);
        let content =
            prop_oneof!["[ #,+=\\\\\"\\x00\n\u{a0}é0a]{0,5}".prop_map(Vec::from), any::<[u8; 2]>().prop_map(Vec::from)];
        (kind, tag, content).prop_map(|(kind, tag, content)| sequence([oid::known(kind), element(tag, content)]))
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn what_is_stored_reads_back(
            rdns in prop::collection::vec(prop::collection::vec(attribute(), 0..3), 0..4),
            extensions in prop::collection::vec((0u32..9, any::<bool>(), any::<Vec<u8>>()), 0..3),
        ) {
            let subject = sequence(rdns.into_iter().map(|rdn| wrap(SET, rdn)).collect::<Vec<_>>());
            let extension = |(arc, critical, der)| Encoded { oid: format!("2.999.{arc}"), critical, der };
            let wish = Wish {
                subject: Name::from_der(&subject).unwrap(),
                key: PublicKey::imaginary(KeyKind::P256),
                extensions: extensions.into_iter().map(extension).collect(),
            };
            prop_assert_eq!(serde_json::from_str::<Wish>(&serde_json::to_string(&wish).unwrap()).unwrap(), wish);
        }
    }
}
