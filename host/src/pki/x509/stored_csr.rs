//! How the contents of a CSR are kept in the store, for approval and for replay.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use super::{CsrContents, EncodedExtension, PublicKey};
use crate::{
    base::base64,
    model::{
        contract::{Name, NamePart},
        name::NotADn,
    },
};

/// Each RDN's types and values.
type Rdns = Vec<Vec<(String, String)>>;

#[derive(Serialize, Deserialize)]
struct StoredCsr {
    subject: String,
    /// Present where the text does not read back as the same name. An empty RDN has no text.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    rdns: Option<Rdns>,
    /// The SubjectPublicKeyInfo.
    #[serde(with = "base64::as_text")]
    key: Vec<u8>,
    /// RFC 5280's Extensions.
    #[serde(with = "base64::as_text")]
    extensions: Vec<u8>,
}

fn to_rdns(name: &Name) -> Rdns {
    let pair = |part: &NamePart| (part.kind.clone(), part.value.clone());
    name.rdns.iter().map(|rdn| rdn.iter().map(pair).collect()).collect()
}

impl StoredCsr {
    fn subject(&self) -> Result<Name, NotADn> {
        if let Some(rdns) = &self.rdns {
            let part = |(kind, value): &(String, String)| NamePart { kind: kind.clone(), value: value.clone() };
            return Ok(Name { rdns: rdns.iter().map(|rdn| rdn.iter().map(part).collect()).collect() });
        }
        // Version 1 of the database has a comma where the name starts with an empty RDN.
        match self.subject.strip_prefix(',') {
            Some(rest) => Ok(Name { rdns: vec![Vec::new()] }.under(&Name::parse(rest)?)),
            None => Name::parse(&self.subject),
        }
    }
}

impl Serialize for CsrContents {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let subject = self.subject.to_string();
        let reads_back = Name::parse(&subject).is_ok_and(|read| read == self.subject);
        let stored = StoredCsr {
            subject,
            rdns: (!reads_back).then(|| to_rdns(&self.subject)),
            key: self.key.to_der(),
            extensions: EncodedExtension::list_to_der(&self.extensions).map_err(ser::Error::custom)?,
        };
        stored.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for CsrContents {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let stored = StoredCsr::deserialize(deserializer)?;
        Ok(Self {
            subject: stored.subject().map_err(de::Error::custom)?,
            key: PublicKey::from_der(&stored.key).map_err(de::Error::custom)?,
            extensions: EncodedExtension::list_from_der(&stored.extensions).map_err(de::Error::custom)?,
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::pki::x509::{forge::*, key::KeyKind};

    /// Any that a CSR may have, though no policy would issue it.
    fn attribute() -> impl Strategy<Value = Vec<u8>> {
        let kind = prop::sample::select(vec!["2.5.4.3", "2.5.4.6", "2.999.7", "1.2.840.113549.1.9.1"]);
        let tag = prop::sample::select(vec![UTF8, PRINTABLE, TELETEX, BMP, OCTET_STRING, NULL]);
        let content =
            prop_oneof!["[ #,+=\\\\\"\\x00\n\u{a0}é0a]{0,5}".prop_map(Vec::from), any::<[u8; 2]>().prop_map(Vec::from)];
        (kind, tag, content).prop_map(|(kind, tag, content)| sequence([oid(kind), element(tag, content)]))
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn what_is_stored_reads_back(
            rdns in prop::collection::vec(prop::collection::vec(attribute(), 0..3), 0..4),
            extensions in prop::collection::vec((0u32..9, any::<bool>(), any::<Vec<u8>>()), 0..3),
        ) {
            let subject = sequence(rdns.into_iter().map(|rdn| element(SET, rdn.concat())));
            let extension =
                |(arc, critical, der)| EncodedExtension { oid: format!("2.999.{arc}").parse().unwrap(), critical, der };
            let contents = CsrContents {
                subject: Name::from_der(&subject).unwrap(),
                key: PublicKey::imaginary(KeyKind::P256),
                extensions: extensions.into_iter().map(extension).collect(),
            };
            let stored = serde_json::to_string(&contents).unwrap();
            prop_assert_eq!(serde_json::from_str::<CsrContents>(&stored).unwrap(), contents);
        }
    }
}
