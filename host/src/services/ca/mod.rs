//! The certificate authority.

mod approval;
mod crl;
pub mod draft;
mod enroll;
pub mod requests;
mod revoke;

use std::sync::Arc;

use anyhow::{Context, bail};

use crate::{
    adapters::store::{
        audit::Event,
        certificates::{Issued, Lineage},
        owners::Owner,
    },
    app::{
        config::{CaSettings, Config},
        instance::Node,
    },
    base::{
        digest::Digest,
        error::{Code, Error, Result},
        time::{Period, Time},
    },
    engine::{clock, policy::Issuing},
    model::{
        contract::*,
        oid::{self, Oid},
        serial::Serial,
    },
    pki::{
        guard::{self, Approved, Draft, ProfileLimits},
        keys::{KeyType, PrivateKey, Signer},
        x509::Certificate,
    },
};

pub use enroll::{Applicant, Enrolled, Repeats};
pub use revoke::Revoked;

pub struct Ca {
    pub node: Arc<Node>,
    pub signer: Arc<Signer>,
    /// The CA's certificate and those above it.
    pub chain_pem: String,
    pub settings: CaSettings,
    crls: tokio::sync::Mutex<crl::SeenCrls>,
}

/// The CA as the guard sees it. It needs no key.
pub fn issuing(config: &Config) -> anyhow::Result<(Issuing, Vec<Certificate>)> {
    let settings = config.ca.as_ref().context("this instance is not a CA")?;
    let path = config.path(&settings.certificate);
    if !path.exists() && config.path("ca.csr").exists() {
        bail!(
            "this CA still waits for its certificate; give it with `kennel init --dir {} --chain FILE`",
            config.folder.display()
        );
    }
    let chain = Certificate::load_all(&path)?;
    let mut issuer = guard::Issuer::new(&chain[0], &chain)?;
    let place = |(method, url): (Oid, &Option<String>)| {
        Some(AccessDescription { method: method.to_string(), location: GeneralName::Uri(url.clone()?) })
    };
    let places: Vec<_> = [(oid::OCSP, &settings.ocsp_url), (oid::CA_ISSUERS, &settings.issuer_url)]
        .into_iter()
        .filter_map(place)
        .collect();
    issuer.standing_extensions.extend((!places.is_empty()).then_some(ExtensionValue::AuthorityInfoAccess(places)));
    issuer.standing_extensions.extend(
        settings.crl_url.clone().map(|url| ExtensionValue::CrlDistributionPoints(vec![vec![GeneralName::Uri(url)]])),
    );
    Ok((Issuing { issuer, ceiling: Some(config.guard.clone()) }, chain))
}

impl Ca {
    pub async fn open(config: Config) -> anyhow::Result<Arc<Self>> {
        let (issuing, chain) = issuing(&config)?;
        let settings = config.ca.clone().unwrap_or_default();
        chain[0].check_ca(Time::now()).map_err(|why| anyhow::anyhow!("the CA's certificate {why}"))?;
        let chain_pem = chain.iter().map(Certificate::pem).collect();
        let signer = Arc::new(Signer::new(settings.key.open(&config.folder)?, chain)?);
        let node = Node::open(config, signer.clone(), issuing).await?;
        Ok(Arc::new(Self { node, signer, chain_pem, settings, crls: Default::default() }))
    }

    /// What comes back must not leave the server until it is in the store.
    fn sign(&self, approved: Approved, profile: &str, revision: String, owner: Owner) -> Result<Issued> {
        let _stage = crate::base::metrics::stage("sign");
        let (serial, subject, not_after) =
            (approved.serial().clone(), approved.subject().to_string(), approved.not_after());
        let key_digest = Some(approved.key().fingerprint());
        let der = self.signer.key.sign(approved)?;
        Ok(Issued {
            serial,
            subject,
            profile: profile.into(),
            revision,
            owner,
            issued_at: Time::now(),
            not_after,
            revocation: None,
            der,
            key_digest,
            lineage: Lineage::default(),
        })
    }

    pub async fn certificate(&self, serial: &Serial) -> Result<Issued> {
        let sought = serial.clone();
        self.node.store.lookup(move |db| db.certificate(&sought)).await?.ok_or_else(|| unknown(serial))
    }

    /// Those of `server.names` that the CA may certify. One outside its name constraints would spoil the rest.
    fn server_names(&self) -> anyhow::Result<Vec<GeneralName>> {
        let mut names = Vec::new();
        for name in self.node.config.server.names.iter().map(|name| GeneralName::host(name)) {
            match self.node.policies.issuing.issuer.check_name(&name) {
                Ok(()) => names.push(name),
                Err(why) => tracing::warn!("the server's certificate leaves out {name}, which {why}"),
            }
        }
        if names.is_empty() {
            bail!(
                "the issuer's name constraints allow none of `server.names`; add one that they allow, or give `server.certificate`"
            );
        }
        Ok(names)
    }

    /// A certificate for the server itself, with a key that never leaves memory. No policy has a say.
    pub async fn issue_to_server(&self) -> anyhow::Result<Signer> {
        let (server, key) = (&self.node.config.server, PrivateKey::generate(KeyType::P256)?);
        let extension = |critical, value| Extension { critical, value };
        let extensions = vec![
            extension(true, ExtensionValue::BasicConstraints(BasicConstraints { ca: false, path_length: None })),
            extension(true, ExtensionValue::KeyUsage(vec![KeyUsage::DigitalSignature])),
            extension(false, ExtensionValue::ExtendedKeyUsage(vec![oid::SERVER_AUTH.to_string()])),
            extension(false, ExtensionValue::SubjectAltName(self.server_names()?)),
        ];
        let mut subject = Name::single("CN", "Kennel server");
        if self.node.policies.issuing.issuer.check_name(&GeneralName::Directory(subject.clone())).is_err() {
            subject = Name::EMPTY;
        }
        let draft = Draft {
            subject,
            subject_der: None,
            key: key.public(),
            extensions,
            validity: server.certificate_validity,
            now: Time::now(),
        };
        let approved = guard::review(draft, &self.node.policies.issuing.issuer, None, &ProfileLimits::default())
            .require_approval();
        let issued = self.sign(
            approved.context("check `server.names`, or give `server.certificate`")?,
            "",
            String::new(),
            Owner::default(),
        )?;
        let (certificate, event) = (
            Certificate::from_der(&issued.der)?,
            Event::new("issue", &issued.serial)
                .detail_with_digest("the server's own certificate", Digest::of(&issued.der)),
        );
        self.node.store.write(move |tx| tx.audit(&event).and_then(|seq| tx.add_certificate(seq, &issued))).await?;
        Signer::new(key, std::iter::once(certificate).chain(self.signer.chain().iter().cloned()).collect())
    }

    /// Once two thirds of its life have passed, or it is revoked, or the clock has gone back to before it starts.
    pub async fn is_due_for_renewal(&self, own: &Certificate) -> bool {
        let is_old = Time::now() >= own.not_after - Period::seconds((own.not_after.0 - own.not_before.0) / 3);
        let can_be_longer = own.not_after.unsigned() < self.node.policies.issuing.issuer.facts.not_after;
        let is_early = Time::now() + clock::SKEW < own.not_before;
        (is_old && can_be_longer)
            || is_early
            || self.certificate(&own.serial).await.is_ok_and(|issued| issued.revocation.is_some())
    }
}

fn unknown(serial: &Serial) -> Error {
    Code::NotFound.because(format!("no certificate has the serial number {serial}"))
}
