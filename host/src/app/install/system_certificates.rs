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
        x509::{Certificate, chain, key::KeyKind},
    },
};

pub struct Role {
    pub tag: &'static str,
    pub common_name: &'static str,
    pub purpose: Option<Oid>,
    /// It decrypts, and so must be RSA. The others sign.
    pub wraps_keys: bool,
}

const fn role(tag: &'static str, common_name: &'static str, purpose: Option<Oid>, wraps_keys: bool) -> Role {
    Role { tag, common_name, purpose, wraps_keys }
}

static KRA: [Role; 2] = [
    role("transport", "KRA Transport Certificate", None, true),
    role("storage", "KRA Storage Certificate", None, true),
];
static OCSP: [Role; 1] = [role("ocsp_signing", "OCSP Signing Certificate", Some(oid::OCSP_SIGNING), false)];
static COMMON: [Role; 4] = [
    role("sslserver", "%(pki_hostname)s", Some(oid::SERVER_AUTH), false),
    role("subsystem", "Subsystem Certificate", Some(oid::CLIENT_AUTH), false),
    role("audit_signing", "%(pki_subsystem)s Audit Signing Certificate", None, false),
    role("admin", "PKI Administrator", Some(oid::CLIENT_AUTH), false),
];

pub fn roles(subsystem: Subsystem) -> impl Iterator<Item = &'static Role> {
    if subsystem == Subsystem::Kra { &KRA[..] } else { &OCSP[..] }.iter().chain(&COMMON)
}

/// Those whose keys a master gives to its clones.
pub fn shared_tags(subsystem: Subsystem) -> impl Iterator<Item = &'static str> {
    roles(subsystem).map(|role| role.tag).filter(|tag| !["sslserver", "admin"].contains(tag))
}

impl Role {
    /// In the language of the extensions component.
    pub fn extensions(&self) -> String {
        let usage = match self.tag {
            _ if self.wraps_keys => "keyUsage = critical, keyEncipherment, dataEncipherment",
            "audit_signing" => "keyUsage = critical, digitalSignature, nonRepudiation",
            "sslserver" => {
                "keyUsage = critical, digitalSignature\nkeyUsage.rsa = critical, digitalSignature, keyEncipherment"
            }
            _ => "keyUsage = critical, digitalSignature",
        };
        let purpose = self.purpose.as_ref().map_or(String::new(), |purpose| format!("extendedKeyUsage = {purpose}\n"));
        let unchecked = if self.purpose == Some(oid::OCSP_SIGNING) { "noCheck = ignored\n" } else { "" };
        format!("basicConstraints = critical, CA:FALSE\n{usage}\n{purpose}{unchecked}")
    }

    /// The certificate with its issuers, or all that is wrong with it.
    pub fn check(
        &self,
        given: &[Certificate],
        keys: &[(&str, &PrivateKey)],
        trusted: &[Certificate],
    ) -> Result<Vec<Certificate>, Vec<String>> {
        let owner = |certificate: &Certificate| {
            keys.iter().find(|(_, key)| *key.public() == certificate.key).map(|(tag, _)| *tag)
        };
        let leaves = || given.iter().filter(|certificate| !certificate.basic_constraints().ca);
        let own = given
            .iter()
            .find(|certificate| owner(certificate) == Some(self.tag))
            .or_else(|| leaves().next())
            .unwrap_or(&given[0]);
        let mut problems = match owner(own) {
            Some(tag) if tag == self.tag => Vec::new(),
            Some(tag) => return Err(vec![format!("it is the {tag} certificate; the files are swapped")]),
            None => vec![format!("it is for another key than the {} key of this instance", self.tag)],
        };
        problems.extend(own.check_validity(Time::now()).err().map(|why| format!("it {why}")));
        if let Err(why) = own.check_readable() {
            problems.push(format!("it {why}"));
            return Err(problems);
        }
        let usage = if self.wraps_keys { KeyUsage::KeyEncipherment } else { KeyUsage::DigitalSignature };
        if !own.allows_usage(usage) {
            problems.push(format!("its keyUsage lacks {}", usage.name()));
        }
        // RFC 6960, 4.2.2.2: a responder's purpose must be spelled out.
        let is_named = |purpose: &Oid| own.purposes().is_some_and(|all| all.contains(purpose));
        if let Some(purpose) = self.purpose.as_ref().filter(|&purpose| {
            if *purpose == oid::OCSP_SIGNING { !is_named(purpose) } else { !own.allows_purpose(purpose) }
        }) {
            problems.push(format!("its extendedKeyUsage lacks {}", purpose.name()));
        }
        if own.basic_constraints().ca {
            problems.push("it is a CA's certificate".into());
        }
        if self.wraps_keys && !matches!(own.key.kind, KeyKind::Rsa { .. }) {
            problems.push("its key is not RSA".into());
        }
        // Only the chain's own roots are trusted, though the certificate's file may add intermediates.
        let candidates: Vec<_> =
            given.iter().filter(|it| it.issuer_der != it.subject_der).chain(trusted).cloned().collect();
        match chain::issuers(own, &candidates, Time::now()) {
            Ok(issuers) if issuers.is_empty() => {
                problems.push("it is self-signed, not issued by the external CA".into())
            }
            Ok(issuers) if problems.is_empty() => return Ok(std::iter::once(own.clone()).chain(issuers).collect()),
            Ok(_) => {}
            Err(why) => problems.extend(Some(why.to_string()).filter(|_| !trusted.is_empty())),
        }
        Err(problems)
    }
}
