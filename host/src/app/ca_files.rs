//! A CA's key and certificates, from the files that other programs write.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use zeroize::Zeroizing;

use super::input_files::key_password;
use crate::{
    base::{files, text, time::Time},
    model::contract::KeyUsage,
    pki::{
        keys::{
            PrivateKey,
            pkcs12::{self, NamedKey},
        },
        x509::{Certificate, PublicKey, chain::End, pool::CertificatePool},
    },
};

/// Any of the files may be PKCS #12.
#[derive(Default)]
pub struct CaFiles<'a> {
    pub certificates: Vec<&'a Path>,
    pub key: Option<&'a Path>,
    /// The friendly name of the key, where a PKCS #12 file has several.
    pub key_name: Option<&'a str>,
}

pub struct ExistingCa {
    /// It is absent if no file was named for it.
    pub key: Option<PrivateKey>,
    pub certificates: CertificatePool,
}

impl CaFiles<'_> {
    pub fn read(&self) -> Result<ExistingCa> {
        let mut certificates = CertificatePool::default();
        // One file may be named for both, and its password can be read only once.
        let key_bytes = Zeroizing::new(self.key.map(files::read).transpose()?.unwrap_or_default());
        let is_key_in_pkcs12 = pkcs12::is_pkcs12(&key_bytes);
        for path in self.certificates.iter().filter(|path| !(is_key_in_pkcs12 && self.key == Some(**path))) {
            let bytes = Zeroizing::new(files::read(path)?);
            if pkcs12::is_pkcs12(&bytes) {
                certificates.extend(read_pkcs12(&bytes, path)?.certificates);
            } else {
                certificates.add_file(&bytes, path)?;
            }
        }

        let key = match self.key {
            None => None,
            Some(path) if is_key_in_pkcs12 => Some(self.key_in_pkcs12(&key_bytes, path, &mut certificates)?),
            Some(path) if self.key_name.is_some() => {
                bail!("{} is not PKCS #12, so its key has no name", path.display())
            }
            Some(path) => Some(PrivateKey::read(&key_bytes, path, || key_password(path))?),
        };
        Ok(ExistingCa { key, certificates })
    }

    /// Adds the file's certificates to those that were given apart.
    fn key_in_pkcs12(&self, bytes: &[u8], path: &Path, certificates: &mut CertificatePool) -> Result<PrivateKey> {
        let pkcs12::Contents { mut keys, unusable_keys, certificates: inside } = read_pkcs12(bytes, path)?;
        let file = path.display();
        if keys.is_empty() {
            match unusable_keys.first() {
                Some(why) => bail!("cannot use the key in {file}: {why}"),
                None => bail!("{file} holds no private key"),
            }
        }
        let first_given = certificates.usable.first().map(|certificate| certificate.key.clone());
        certificates.extend(inside);

        if let Some(name) = self.key_name {
            let all_names = list(&keys, certificates);
            // Java writes names in lower case, whatever it was given.
            keys.retain(|key| key.name.as_ref().is_some_and(|own| own.to_lowercase() == name.to_lowercase()));
            if keys.is_empty() {
                bail!("{file} has no key named {name:?}; it has:{all_names}");
            }
        }
        // Dogtag's export holds all of a CA's system keys, and only one of them has a CA's certificate.
        narrow(&mut keys, |key| certificates.with_key(key.public(), Time::now()).iter().any(|it| it.is_ca()));
        narrow(&mut keys, |key| Some(key.public()) == first_given.as_ref());
        if keys.len() > 1 {
            bail!("{file} has several keys; choose one with --key-name:{}", list(&keys, certificates));
        }
        Ok(keys.swap_remove(0).key)
    }
}

/// Every key in a file, with the certificates beside them.
pub fn read_all_keys(path: &Path) -> Result<(Vec<PrivateKey>, CertificatePool)> {
    let bytes = Zeroizing::new(files::read(path)?);
    if pkcs12::is_pkcs12(&bytes) {
        let contents = read_pkcs12(&bytes, path)?;
        return Ok((contents.keys.into_iter().map(|named| named.key).collect(), contents.certificates));
    }
    let key = PrivateKey::read(&bytes, path, || key_password(path))?;
    let mut certificates = CertificatePool::default();
    if bytes.windows(b"CERTIFICATE-----".len()).any(|window| window == b"CERTIFICATE-----") {
        certificates.add_file(&bytes, path)?;
    }
    Ok((vec![key], certificates))
}

/// Says what is wrong with a file that is meant to be PKCS #12, and is not.
pub fn require_pkcs12(path: &Path) -> Result<()> {
    let bytes = Zeroizing::new(files::read(path)?);
    if !pkcs12::is_pkcs12(&bytes) {
        read_pkcs12(&bytes, path)?;
    }
    Ok(())
}

fn read_pkcs12(bytes: &[u8], path: &Path) -> Result<pkcs12::Contents> {
    pkcs12::read(bytes, || key_password(path)).with_context(|| path.display().to_string())
}

/// Keeps the keys that are preferred, unless there are none.
fn narrow(keys: &mut Vec<NamedKey>, is_preferred: impl Fn(&PrivateKey) -> bool) {
    if keys.iter().any(|named| is_preferred(&named.key)) {
        keys.retain(|named| is_preferred(&named.key));
    }
}

/// A line for each key, with its name and its certificate's subject.
fn list(keys: &[NamedKey], certificates: &CertificatePool) -> String {
    let mut lines = String::new();
    for NamedKey { name, key } in keys {
        let name = name.as_deref().map_or("(no name)".into(), text::printable);
        lines += &match certificates.with_key(key.public(), Time::now()).first() {
            Some(certificate) => format!("\n  {name}  ({})", certificate.subject),
            None => format!("\n  {name}"),
        };
    }
    lines
}

/// A CA's certificate that is fit for use, followed by its issuers.
pub struct CaChain(Vec<Certificate>);

impl CaChain {
    /// Of the certificates for `key` that lead anywhere, it takes the one that lasts longest.
    pub fn build(key: &PublicKey, certificates: &CertificatePool, end: End) -> Result<Self> {
        let mut first_failure = None;
        for own in certificates.with_key(key, Time::now()) {
            match Self::starting_with(own, certificates, end) {
                Ok(chain) => return Ok(chain),
                Err(why) => {
                    first_failure.get_or_insert(anyhow!("the certificate of {} cannot be used: {why}", own.subject))
                }
            };
        }
        if let Some(failure) = first_failure {
            return Err(failure);
        }
        match (certificates.usable.first(), certificates.passed_over.first()) {
            (Some(first), _) => bail!(
                "none of the certificates belongs to the CA's key: it does not belong to {}, which comes first, or to \
                 any other",
                first.subject
            ),
            (None, Some(other)) => bail!("the certificate of {} cannot be used: {}", other.subject, other.why),
            (None, None) => bail!("there is no certificate for the CA's key"),
        }
    }

    fn starting_with(own: &Certificate, certificates: &CertificatePool, end: End) -> Result<Self> {
        own.check_ca(Time::now()).map_err(|why| anyhow!("it {why}"))?;
        let mut chain = vec![own.clone()];
        chain.extend(certificates.issuers_of(own, end, Time::now())?);
        Ok(Self(chain))
    }

    pub fn own(&self) -> &Certificate {
        &self.0[0]
    }

    pub fn certificates(&self) -> &[Certificate] {
        &self.0
    }

    pub fn pem(&self) -> String {
        self.0.iter().map(Certificate::pem).collect()
    }

    /// A CA that runs as a server must be able to sign its CRL.
    pub fn require_crl_signing(&self) -> Result<()> {
        if !self.own().allows_usage(KeyUsage::CrlSign) {
            bail!("the certificate of {} cannot be used: its keyUsage lacks cRLSign", self.own().subject);
        }
        Ok(())
    }

    /// Why verifiers may refuse what this CA issues, though Kennel can issue it.
    pub fn warnings(&self, given: &CertificatePool) -> Vec<String> {
        let mut warnings = Vec::new();
        for other in given.constrained_alternatives(&self.0) {
            warnings.push(format!(
                "the certificate that {} gave to {} is not on the path that was chosen, so its name constraints are \
                 not enforced; to enforce them, give only the certificates of its path",
                other.issuer, other.subject
            ));
        }
        for certificate in &self.0 {
            let subject = &certificate.subject;
            for oid in certificate.unknown_critical_extensions() {
                warnings.push(format!(
                    "{subject} has the critical extension {}; a verifier that does not know it refuses all that is \
                     issued under it, so have that certificate issued again without it",
                    oid.name()
                ));
            }
            if let Err(why) = certificate.check_validity(Time::now()) {
                warnings.push(format!("the root {subject} {why}; verifiers that check a root's dates refuse it"));
            }
        }
        warnings
    }
}
