//! PKCS #12 files (RFC 7292), as OpenSSL, NSS, Java, GnuTLS and Windows write them.

use der::{
    Decode, Encode, Sequence,
    asn1::{AnyRef, OctetStringRef},
};
use hmac::{
    KeyInit, Mac, SimpleHmac,
    digest::{Digest, FixedOutputReset, block_api::BlockSizeUser},
};
use p12_keystore::{KeyStore, KeyStoreEntry, PrivateKeyChain};
use pkcs12::kdf::{Pkcs12KeyType, derive_key};
use zeroize::Zeroizing;

use super::{
    PrivateKey,
    decrypt::{EncryptedKey, Password, Scheme, bounded_iterations, with_password},
    error::{KeyError, Result},
    file::ITERATIONS,
};
use crate::{
    base::secret::{Secret, SecretError},
    model::oid::{self, Oid},
    pki::x509::{
        Certificate, Format, ber,
        lenient::{Element, Extensible, Integer, UnsortedSet},
        pem,
        pool::CertificatePool,
    },
};

/// The tag `[0]` on an octet string that comes whole. One that comes in pieces is constructed.
const WHOLE_CIPHERTEXT: u8 = 0x80;

#[derive(Default)]
pub struct Contents {
    pub keys: Vec<NamedKey>,
    /// Why each of the other keys cannot be used.
    pub unusable_keys: Vec<KeyError>,
    pub certificates: CertificatePool,
}

pub struct NamedKey {
    /// The friendly name, which NSS calls the nickname and Java the alias.
    pub name: Option<String>,
    pub key: PrivateKey,
}

#[derive(Sequence)]
struct Pfx<'a> {
    version: Integer<'a>,
    safes: ContentInfo<'a>,
    mac: Option<MacData<'a>>,
}

#[derive(Sequence)]
struct ContentInfo<'a> {
    content_type: Oid,
    #[asn1(context_specific = "0")]
    content: AnyRef<'a>,
}

#[derive(Sequence)]
struct MacData<'a> {
    mac: DigestInfo<'a>,
    salt: &'a OctetStringRef,
    iterations: Option<u32>,
}

#[derive(Sequence)]
struct DigestInfo<'a> {
    algorithm: Extensible<Algorithm>,
    digest: &'a OctetStringRef,
}

#[derive(Sequence)]
struct Algorithm {
    oid: Oid,
}

#[derive(Sequence)]
struct EncryptedData<'a> {
    version: Integer<'a>,
    content: EncryptedContent<'a>,
}

#[derive(Sequence)]
struct EncryptedContent<'a> {
    content_type: Oid,
    scheme: Scheme<'a>,
    ciphertext: Element<'a>,
}

#[derive(Sequence)]
struct SafeBag<'a> {
    kind: Oid,
    #[asn1(context_specific = "0")]
    value: AnyRef<'a>,
    attributes: Option<UnsortedSet<'a>>,
}

#[derive(Sequence)]
struct BagAttribute<'a> {
    oid: Oid,
    values: UnsortedSet<'a>,
}

/// The file as DER, if it is PKCS #12 in any encoding.
fn find_in(bytes: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
    let block = Zeroizing::new(pem::only(bytes, "PKCS12").ok()?);
    if Format::of(&block) == Some(Format::Pkcs12) { ber::to_definite(&block).ok() } else { None }
}

pub fn is_pkcs12(bytes: &[u8]) -> bool {
    find_in(bytes).is_some()
}

/// `password` is called only if the file has one.
pub fn read(bytes: &[u8], password: impl FnOnce() -> Result<Secret, SecretError>) -> Result<Contents> {
    let Some(der) = find_in(bytes) else {
        // It may be something that can be named, such as a Java KeyStore or a file that is cut off.
        for block in pem::blocks(bytes)? {
            ber::to_definite(&Zeroizing::new(block.der))?;
        }
        return Err(KeyError::NotPkcs12);
    };
    let pfx = Pfx::from_der(&der)?;
    match with_password(&Secret::default(), |empty| pfx.open(empty)) {
        Err(KeyError::WrongPassword) => {}
        outcome => return outcome,
    }
    with_password(&password().map_err(KeyError::NoPassword)?, |password| pfx.open(password))
}

impl Pfx<'_> {
    fn open(&self, password: &Password) -> Result<Contents> {
        if self.safes.content_type != oid::PKCS7_DATA {
            return Err(KeyError::UnknownProtection("a public key".into()));
        }
        let safes = self.safes.content.value();
        if let Some(mac) = &self.mac {
            mac.verify(safes, password)?;
        }

        let mut reader = BagReader { password, contents: Contents::default(), certificate_names: Vec::new() };
        for safe in Vec::<ContentInfo>::from_der(&ber::to_definite(safes)?)? {
            reader.read_bags(&safe.bags(password)?)?;
        }
        Ok(reader.finish())
    }
}

impl MacData<'_> {
    fn verify(&self, message: &[u8], password: &Password) -> Result<()> {
        match self.mac.algorithm.fields.oid {
            oid::MD5 => self.verify_with::<md5::Md5>(message, password),
            oid::SHA1 => self.verify_with::<sha1::Sha1>(message, password),
            oid::SHA224 => self.verify_with::<sha2::Sha224>(message, password),
            oid::SHA256 => self.verify_with::<sha2::Sha256>(message, password),
            oid::SHA384 => self.verify_with::<sha2::Sha384>(message, password),
            oid::SHA512 => self.verify_with::<sha2::Sha512>(message, password),
            oid::SHA512_224 => self.verify_with::<sha2::Sha512_224>(message, password),
            oid::SHA512_256 => self.verify_with::<sha2::Sha512_256>(message, password),
            ref other => Err(KeyError::UnknownProtection(format!("the MAC {other}"))),
        }
    }

    fn verify_with<D: Digest + FixedOutputReset + BlockSizeUser>(
        &self,
        message: &[u8],
        password: &Password,
    ) -> Result<()> {
        let rounds = bounded_iterations(self.iterations.unwrap_or(1))?;
        let length = <D as Digest>::output_size();
        let key =
            Zeroizing::new(derive_key::<D>(&password.utf16, self.salt.as_bytes(), Pkcs12KeyType::Mac, rounds, length)?);
        let mac = SimpleHmac::<D>::new_from_slice(&key).map_err(|_| KeyError::WrongPassword)?;
        mac.chain_update(message).verify_slice(self.mac.digest.as_bytes()).map_err(|_| KeyError::WrongPassword)
    }
}

impl ContentInfo<'_> {
    /// The SafeContents, as DER.
    fn bags(&self, password: &Password) -> Result<Zeroizing<Vec<u8>>> {
        match self.content_type {
            oid::PKCS7_DATA => Ok(ber::to_definite(self.content.value())?),
            oid::PKCS7_ENCRYPTED_DATA => {
                let encrypted = self.content.decode_as::<Extensible<EncryptedData>>()?.fields.content;
                encrypted.scheme.decrypt(password, &joined(encrypted.ciphertext)?)
            }
            _ => Err(KeyError::UnknownProtection("a public key".into())),
        }
    }
}

fn joined(ciphertext: Element) -> Result<Vec<u8>> {
    if ciphertext.tag == WHOLE_CIPHERTEXT {
        return Ok(ciphertext.content.into());
    }
    Ok(ciphertext.children()?.iter().flat_map(|piece| piece.content).copied().collect())
}

impl SafeBag<'_> {
    fn friendly_name(&self) -> Option<String> {
        let attributes = self.attributes.as_ref()?.all::<BagAttribute>().ok()?;
        let attribute = attributes.iter().find(|attribute| attribute.oid == oid::FRIENDLY_NAME)?;
        Some(attribute.values.first::<Element>().ok()?.text().ok()?.trim_end_matches('\0').into())
    }
}

struct BagReader<'a> {
    password: &'a Password,
    contents: Contents,
    certificate_names: Vec<(Certificate, String)>,
}

impl BagReader<'_> {
    /// CRLs and secrets are passed over.
    fn read_bags(&mut self, der: &[u8]) -> Result<()> {
        for bag in Vec::<SafeBag>::from_der(der)? {
            match bag.kind {
                oid::KEY_BAG => self.add_key(&Zeroizing::new(bag.value.to_der()?), bag.friendly_name()),
                oid::SHROUDED_KEY_BAG => {
                    let key = bag.value.decode_as::<EncryptedKey>()?.decrypt(self.password)?;
                    self.add_key(&key, bag.friendly_name());
                }
                oid::CERTIFICATE_BAG => self.add_certificate(&bag)?,
                oid::NESTED_BAGS => self.read_bags(&Zeroizing::new(bag.value.to_der()?))?,
                _ => {}
            }
        }
        Ok(())
    }

    fn add_key(&mut self, der: &[u8], name: Option<String>) {
        match PrivateKey::from_der(der) {
            Ok(key) if self.contents.keys.iter().any(|known| known.key.public() == key.public()) => {}
            Ok(key) => self.contents.keys.push(NamedKey { name, key }),
            Err(why) => self.contents.unusable_keys.push(why),
        }
    }

    fn add_certificate(&mut self, bag: &SafeBag) -> Result<()> {
        // A CertBag has the same shape as a ContentInfo.
        let ContentInfo { content_type, content } = bag.value.decode_as()?;
        if content_type != oid::X509_IN_BAG {
            return Ok(());
        }
        self.contents.certificates.add(content.value()).map_err(KeyError::BadCertificateInPkcs12)?;
        if let Some(name) = bag.friendly_name()
            && let Ok(certificate) = Certificate::from_der(content.value())
        {
            self.certificate_names.push((certificate, name));
        }
        Ok(())
    }

    /// Some programs name only the certificate, and not its key.
    fn finish(mut self) -> Contents {
        for NamedKey { name, key } in &mut self.contents.keys {
            let named = self.certificate_names.iter().find(|(certificate, _)| certificate.key == *key.public());
            if name.is_none() {
                *name = named.map(|(_, name)| name.clone());
            }
        }
        self.contents
    }
}

/// Each key has a name, and a chain that starts with its own certificate.
pub fn write(entries: &[(&str, &PrivateKey, &[Certificate])], password: &Secret) -> Result<Vec<u8>> {
    let mut store = KeyStore::new();
    for (name, key, chain) in entries {
        let chain = chain.iter().map(|certificate| p12_keystore::Certificate::from_der(&certificate.der));
        let chain = chain.collect::<Result<Vec<_>, _>>()?;
        let der = key.to_pkcs8()?;
        let entry = PrivateKeyChain::new(key.public().identifier(), p12_keystore::PrivateKey::from_der(&der)?, chain);
        store.add_entry(name, KeyStoreEntry::PrivateKeyChain(entry));
    }
    let iterations = ITERATIONS / 6;
    Ok(store.writer(password.expose()).encryption_iterations(iterations).mac_iterations(iterations).write()?)
}
