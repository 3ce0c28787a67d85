//! The certificates that a stand-alone service needs, and what each must be fit for.

use crate::{
    base::time::Time,
    model::{
        contract::KeyUsage,
        oid::{self, Oid},
        subsystem::Subsystem,
    },
    pki::{
        keys::PrivateKey,
        x509::{
            Certificate,
            chain::{self, End},
            key::KeyKind,
        },
    },
};

pub struct Role {
    /// Dogtag's name for the certificate, as in `pki_TAG_csr_path`.
    pub tag: &'static str,
    pub common_name: &'static str,
    /// Its extended key usage.
    pub purpose: Option<Oid>,
    /// It decrypts, and so must be RSA. The others sign.
    pub wraps_keys: bool,
}

static KRA: [Role; 2] = [
    Role { tag: "transport", common_name: "KRA Transport Certificate", purpose: None, wraps_keys: true },
    Role { tag: "storage", common_name: "KRA Storage Certificate", purpose: None, wraps_keys: true },
];
static OCSP: [Role; 1] = [Role {
    tag: "ocsp_signing",
    common_name: "OCSP Signing Certificate",
    purpose: Some(oid::OCSP_SIGNING),
    wraps_keys: false,
}];
static COMMON: [Role; 4] = [
    Role { tag: "sslserver", common_name: "%(pki_hostname)s", purpose: Some(oid::SERVER_AUTH), wraps_keys: false },
    Role { tag: "subsystem", common_name: "Subsystem Certificate", purpose: Some(oid::CLIENT_AUTH), wraps_keys: false },
    Role {
        tag: "audit_signing",
        common_name: "%(pki_subsystem)s Audit Signing Certificate",
        purpose: None,
        wraps_keys: false,
    },
    Role { tag: "admin", common_name: "PKI Administrator", purpose: Some(oid::CLIENT_AUTH), wraps_keys: false },
];

pub fn roles(subsystem: Subsystem) -> impl Iterator<Item = &'static Role> {
    let own: &[Role] = if subsystem == Subsystem::Kra { &KRA } else { &OCSP };
    own.iter().chain(&COMMON)
}

/// The tags of the keys that a master gives to its clones.
pub fn shared_tags(subsystem: Subsystem) -> impl Iterator<Item = &'static str> {
    roles(subsystem).map(|role| role.tag).filter(|tag| !["sslserver", "admin"].contains(tag))
}

pub struct TaggedKey {
    pub tag: &'static str,
    pub key: PrivateKey,
}

/// The tag of the key that the certificate is for.
fn tag_of(certificate: &Certificate, keys: &[TaggedKey]) -> Option<&'static str> {
    let tagged = keys.iter().find(|tagged| *tagged.key.public() == certificate.key)?;
    Some(tagged.tag)
}

impl Role {
    /// What its CSR asks for, in the language of the extensions component.
    pub fn extensions(&self) -> String {
        let mut text = format!("basicConstraints = critical, CA:FALSE\n{}\n", self.key_usage_lines());
        if let Some(purpose) = &self.purpose {
            text += &format!("extendedKeyUsage = {purpose}\n");
        }
        if self.purpose == Some(oid::OCSP_SIGNING) {
            text += "noCheck = ignored\n";
        }
        text
    }

    fn key_usage_lines(&self) -> &'static str {
        if self.wraps_keys {
            return "keyUsage = critical, keyEncipherment, dataEncipherment";
        }
        match self.tag {
            "audit_signing" => "keyUsage = critical, digitalSignature, nonRepudiation",
            "sslserver" => {
                "keyUsage = critical, digitalSignature\nkeyUsage.rsa = critical, digitalSignature, keyEncipherment"
            }
            _ => "keyUsage = critical, digitalSignature",
        }
    }

    /// Finds this role's certificate among `given`. Returns it with its issuers, or all that is wrong with it.
    pub fn check(
        &self,
        given: &[Certificate],
        keys: &[TaggedKey],
        trusted: &[Certificate],
    ) -> Result<Vec<Certificate>, Vec<String>> {
        let own = self.choose(given, keys);
        let mut problems = Vec::new();
        match tag_of(own, keys) {
            Some(tag) if tag == self.tag => {}
            Some(tag) => return Err(vec![format!("it is the {tag} certificate; the files are swapped")]),
            None => problems.push(format!("it is for another key than the {} key of this instance", self.tag)),
        }
        if let Err(why) = own.check_validity(Time::now()) {
            problems.push(format!("it {why}"));
        }
        if let Err(why) = own.check_readable() {
            problems.push(format!("it {why}"));
            return Err(problems);
        }
        problems.extend(self.usage_problems(own));

        // Only the chain's own roots are trusted, though the certificate's file may add intermediates.
        let intermediates = given.iter().filter(|certificate| certificate.issuer_der != certificate.subject_der);
        let candidates: Vec<_> = intermediates.chain(trusted).cloned().collect();
        match chain::issuers(own, &candidates, End::AtRoot, Time::now()) {
            Ok(issuers) if issuers.is_empty() => {
                problems.push("it is self-signed, not issued by the external CA".into())
            }
            Ok(issuers) if problems.is_empty() => return Ok(std::iter::once(own.clone()).chain(issuers).collect()),
            Ok(_) => {}
            // The chain's file could not be read, which the caller reports once for all certificates.
            Err(_) if trusted.is_empty() => {}
            Err(why) => problems.push(why.to_string()),
        }
        Err(problems)
    }

    /// The certificate for this role's key, or else the one that was most likely meant, to say what is wrong with it.
    fn choose<'a>(&self, given: &'a [Certificate], keys: &[TaggedKey]) -> &'a Certificate {
        if let Some(own) = given.iter().find(|certificate| tag_of(certificate, keys) == Some(self.tag)) {
            return own;
        }
        let leaf = given.iter().find(|certificate| !certificate.basic_constraints().ca);
        leaf.unwrap_or(&given[0])
    }

    fn usage_problems(&self, certificate: &Certificate) -> Vec<String> {
        let mut problems = Vec::new();
        let usage = if self.wraps_keys { KeyUsage::KeyEncipherment } else { KeyUsage::DigitalSignature };
        if !certificate.allows_usage(usage) {
            problems.push(format!("its keyUsage lacks {}", usage.name()));
        }
        if let Some(purpose) = &self.purpose
            && !is_fit_for(certificate, purpose)
        {
            problems.push(format!("its extendedKeyUsage lacks {}", purpose.name()));
        }
        if certificate.basic_constraints().ca {
            problems.push("it is a CA's certificate".into());
        }
        if self.wraps_keys && !matches!(certificate.key.kind, KeyKind::Rsa { .. }) {
            problems.push("its key is not RSA".into());
        }
        problems
    }
}

fn is_fit_for(certificate: &Certificate, purpose: &Oid) -> bool {
    if *purpose == oid::OCSP_SIGNING {
        // RFC 6960, 4.2.2.2: a responder's purpose must be spelled out.
        certificate.purposes().is_some_and(|all| all.contains(purpose))
    } else {
        certificate.allows_purpose(purpose)
    }
}
