//! The TLS certificate that a CA issues to its own server. No policy has a say in it.

use super::Ca;
use crate::{
    base::{
        digest::Digest,
        error::Error,
        time::{CLOCK_SKEW, Period, Time},
    },
    model::{
        contract::{BasicConstraints, Extension, ExtensionValue, GeneralName, KeyUsage, Name},
        event::Event,
        oid,
    },
    pki::{
        guard::{self, Approved, Draft, Issuer, NotApproved, ProfileLimits},
        keys::{KeyError, KeyType, PrivateKey, Signer},
        x509::{Certificate, PublicKey},
    },
};

#[derive(Debug, thiserror::Error)]
pub enum ServerCertificateError {
    #[error(
        "the issuer's name constraints allow none of `server.names`; add one that they allow, or give \
         `server.certificate`"
    )]
    NoNameAllowed,
    #[error("check `server.names`, or give `server.certificate`: {0}")]
    Refused(NotApproved),
    #[error(transparent)]
    Key(#[from] KeyError),
    #[error(transparent)]
    NotIssued(#[from] Error),
}

type Result<T> = std::result::Result<T, ServerCertificateError>;

/// Those of the hosts that the CA may certify. One outside its name constraints would spoil the rest.
fn allowed_names(hosts: &[String], issuer: &Issuer) -> Result<Vec<GeneralName>> {
    let mut names = Vec::new();
    for name in hosts.iter().map(|host| GeneralName::host(host)) {
        match issuer.check_name(&name) {
            Ok(()) => names.push(name),
            Err(why) => tracing::warn!("the server's certificate leaves out {name}, which {why}"),
        }
    }
    if names.is_empty() {
        return Err(ServerCertificateError::NoNameAllowed);
    }
    Ok(names)
}

fn server_extensions(names: Vec<GeneralName>) -> Vec<Extension> {
    let end_entity = BasicConstraints { ca: false, path_length: None };
    vec![
        Extension { critical: true, value: ExtensionValue::BasicConstraints(end_entity) },
        Extension { critical: true, value: ExtensionValue::KeyUsage(vec![KeyUsage::DigitalSignature]) },
        Extension { critical: false, value: ExtensionValue::ExtendedKeyUsage(vec![oid::SERVER_AUTH.to_string()]) },
        Extension { critical: false, value: ExtensionValue::SubjectAltName(names) },
    ]
}

pub fn draft_for_server(hosts: &[String], validity: Period, key: &PublicKey, issuer: &Issuer) -> Result<Approved> {
    let extensions = server_extensions(allowed_names(hosts, issuer)?);
    let mut subject = Name::single("CN", "Kennel server");
    if issuer.check_name(&GeneralName::Directory(subject.clone())).is_err() {
        subject = Name::EMPTY;
    }
    let draft = Draft { subject, subject_der: None, key, extensions, validity, now: Time::now() };
    let review = guard::review(draft, issuer, None, &ProfileLimits::default());
    review.require_approval().map_err(ServerCertificateError::Refused)
}

impl Ca {
    /// Its key never leaves memory.
    pub async fn issue_to_server(&self, hosts: &[String], validity: Period) -> Result<Signer> {
        let key = PrivateKey::generate(KeyType::P256)?;
        let approved = draft_for_server(hosts, validity, key.public(), &self.policies.issuing.issuer)?;

        let issued = self.sign(approved)?;
        let mut chain = vec![Certificate::from_der(&issued.der).map_err(Error::internal)?];
        chain.extend_from_slice(self.chain());
        let event = Event::new("issue", &issued.serial)
            .detail_with_digest("the server's own certificate", Digest::of(&issued.der));
        let storing = self.store.write(move |tx| {
            let seq = tx.audit(&event)?;
            tx.add_certificate(seq, &issued)
        });
        storing.await?;
        Ok(Signer::new(key, chain)?)
    }

    /// Once two thirds of its life have passed, or it is revoked, or the clock has gone back to before it starts.
    pub async fn is_due_for_renewal(&self, own: &Certificate) -> bool {
        let lifetime = own.not_after.0 - own.not_before.0;
        let is_old = Time::now() >= own.not_after - Period::seconds(lifetime / 3);
        let can_be_longer = own.not_after.unsigned() < self.policies.issuing.issuer.facts.not_after;
        let is_early = Time::now() + CLOCK_SKEW < own.not_before;
        if (is_old && can_be_longer) || is_early {
            return true;
        }
        self.certificate(&own.serial).await.is_ok_and(|issued| issued.revocation.is_some())
    }
}
