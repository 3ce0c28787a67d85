//! The TLS certificate that a CA issues to its own server. No policy has a say in it.

use super::Ca;
use crate::{
    base::{
        error::Error,
        time::{CLOCK_SKEW, Period, Time},
    },
    engine::issuers::{Catalog, Generation, State},
    model::{
        contract::{BasicConstraints, Extension, ExtensionValue, GeneralName, KeyUsage, Name},
        issuer::IssuerName,
        oid,
    },
    pki::{
        guard::{self, Approved, Draft, Issuer, NotApproved, ProfileLimits},
        keys::{KeyError, KeyType, PrivateKey, Signer},
        x509::{Certificate, PublicKey, key::KeyKind},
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
    #[error("check `server.issuer`: {0}")]
    NoIssuer(crate::engine::issuers::Unavailable),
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

fn server_subject() -> Name {
    Name::single("CN", "Kennel server")
}

pub fn draft_for_server(hosts: &[String], validity: Period, key: &PublicKey, issuer: &Issuer) -> Result<Approved> {
    let extensions = server_extensions(allowed_names(hosts, issuer)?);
    let mut subject = server_subject();
    if issuer.check_name(&GeneralName::Directory(subject.clone())).is_err() {
        subject = Name::EMPTY;
    }
    let draft = Draft { subject, subject_der: None, key, extensions, validity: validity.into(), now: Time::now() };
    let review = guard::review(draft, issuer, None, &ProfileLimits::default());
    review.require_approval().map_err(ServerCertificateError::Refused)
}

/// What `[server]` says of the certificate.
pub struct ServerCertificatePlan {
    pub hosts: Vec<String>,
    pub validity: Period,
    pub issuer: IssuerName,
}

impl ServerCertificatePlan {
    /// An administrator must be able to get in, so another issuer stands in for one that cannot issue.
    fn generation<'a>(&self, catalog: &'a Catalog, now: Time) -> Option<&'a Generation> {
        let usable = catalog.by_precedence(now).into_iter().filter(|generation| {
            matches!(catalog.state(&generation.id, now), State::Active | State::Superseded)
                && generation.is_in_service()
                && (generation.certificate().not_before..generation.expires_at()).contains(&now)
        });
        // Few TLS clients can verify ML-DSA yet.
        let has_ml_dsa =
            |generation: &Generation| generation.chain.iter().any(|it| matches!(it.key.kind, KeyKind::MlDsa(_)));
        let may_serve = |generation: &&Generation| {
            let is_allowed = |host: &String| generation.issuer.check_name(&GeneralName::host(host)).is_ok();
            generation.id.issuer == self.issuer || self.hosts.iter().any(is_allowed)
        };
        usable.filter(may_serve).min_by_key(|generation| (generation.id.issuer != self.issuer, has_ml_dsa(generation)))
    }

    fn sign_itself(&self, key: PrivateKey) -> Result<Signer> {
        let name = server_subject();
        let issuer = Issuer::self_signed(&name, &name.to_der().map_err(Error::internal)?, key.public());
        let approved = draft_for_server(&self.hosts, self.validity, key.public(), &issuer)?;
        let certificate = Certificate::from_der(&key.sign(approved).map_err(Error::from)?).map_err(Error::internal)?;
        Ok(Signer::new(key, vec![certificate])?)
    }
}

impl Ca {
    /// Its key never leaves memory.
    pub async fn issue_to_server(&self, plan: &ServerCertificatePlan) -> Result<Signer> {
        let catalog = self.issuers.catalog();
        catalog.require_issuer(&plan.issuer).map_err(ServerCertificateError::NoIssuer)?;
        let key = PrivateKey::generate(KeyType::P256)?;
        let Some(generation) = plan.generation(&catalog, Time::now()) else {
            tracing::error!(
                "no issuer can issue now, so the server's TLS certificate is self-signed; see `kennel status`"
            );
            return plan.sign_itself(key);
        };
        if generation.id.issuer != plan.issuer {
            tracing::warn!(
                "`{}` cannot issue now, so the server's TLS certificate is from {}",
                plan.issuer,
                generation.id
            );
        }

        let approved = draft_for_server(&plan.hosts, plan.validity, key.public(), &generation.issuer)?;
        let mut chain = vec![self.issue_to_instance(approved, "the server's own certificate").await?];
        chain.extend(catalog.path(generation, Time::now()).into_iter().cloned());
        Ok(Signer::new(key, chain)?)
    }

    /// Once two thirds of its life have passed, or it is revoked, or the clock has gone back to before it starts, or a
    /// new one would have another chain.
    pub async fn is_due_for_renewal(&self, plan: &ServerCertificatePlan, presented: &Signer) -> bool {
        let own = presented.certificate();
        let now = Time::now();
        let catalog = self.issuers.catalog();
        let generation = plan.generation(&catalog, now);
        let path = generation.map(|generation| catalog.path(generation, now)).unwrap_or_default();
        let has_other_chain = !path.iter().map(|it| &it.der).eq(presented.chain()[1..].iter().map(|it| &it.der));

        let lifetime = own.not_after.0 - own.not_before.0;
        let is_old = now >= own.not_after - Period::seconds(lifetime / 3);
        let can_be_longer = generation.is_none_or(|generation| own.not_after < generation.expires_at());
        let is_early = now + CLOCK_SKEW < own.not_before;
        if has_other_chain || (is_old && can_be_longer) || is_early {
            return true;
        }
        self.certificate(&own.serial).await.is_ok_and(|issued| issued.revocation.is_some())
    }
}
