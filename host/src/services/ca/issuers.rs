//! What anyone may know of the issuers: their generations, chains and roots.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Ca;
use crate::{
    base::{
        error::{Error, Result},
        time::Time,
    },
    engine::issuers::{Catalog, Generation, State},
    model::issuer::{GenerationId, IssuerName, IssuerOrGeneration},
    pki::x509::{Certificate, pkcs7},
};

/// One generation of an issuer's keys.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct IssuerInfo {
    pub id: GenerationId,
    pub name: IssuerName,
    pub state: State,
    /// Its key is not in use here, and its CRL is signed elsewhere.
    pub offline: bool,
    pub subject: String,
    /// The key's type.
    pub key: String,
    /// The generation in this instance that has signed its certificate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parent: Option<GenerationId>,
    /// Absent while it is staged with no time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub issues_from: Option<Time>,
    /// When the first certificate of its chain expires.
    pub not_after: Time,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub crl_url: Option<String>,
    /// PEM.
    pub certificate: String,
    /// One path from its key to a root, in PEM.
    pub chain: String,
    /// The certificates by which it and the root before it vouch for each other, in PEM.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub links: Vec<String>,
}

impl IssuerInfo {
    pub fn new(catalog: &Catalog, generation: &Generation, now: Time) -> Self {
        let certificate = generation.certificate();
        Self {
            id: generation.id.clone(),
            name: generation.id.issuer.clone(),
            state: catalog.state(&generation.id, now),
            offline: generation.is_offline,
            subject: certificate.subject.to_string(),
            key: certificate.key.kind.to_string(),
            parent: generation.parent.clone(),
            issues_from: generation.issues_from.map(|start| start.max(certificate.not_before)),
            not_after: generation.expires_at(),
            crl_url: generation.urls.crl.clone(),
            certificate: certificate.pem(),
            chain: to_pem(catalog.path(generation, now)),
            links: generation.links.iter().flat_map(|links| [links.new_by_old.pem(), links.old_by_new.pem()]).collect(),
        }
    }
}

pub fn to_pem<'a>(certificates: impl IntoIterator<Item = &'a Certificate>) -> String {
    certificates.into_iter().map(Certificate::pem).collect()
}

/// A generation, with the catalog that it is in.
pub struct Found {
    catalog: Arc<Catalog>,
    pub id: GenerationId,
}

impl Found {
    pub fn generation(&self) -> &Generation {
        self.catalog.get(&self.id).expect("it was found in this catalog")
    }

    pub fn info(&self) -> IssuerInfo {
        IssuerInfo::new(&self.catalog, self.generation(), Time::now())
    }

    /// From its own certificate to a root.
    pub fn path(&self) -> Vec<&Certificate> {
        self.catalog.path(self.generation(), Time::now())
    }

    pub fn chain_pem(&self) -> String {
        to_pem(self.path())
    }

    /// The same chain, and its alternatives.
    pub fn chains_pem(&self) -> Vec<String> {
        self.catalog.paths(self.generation(), Time::now()).into_iter().map(to_pem).collect()
    }

    pub fn roots_pem(&self) -> String {
        to_pem(self.catalog.roots(&self.id.issuer, Time::now()))
    }

    /// Its chain in PKCS #7, after `issued` if that is given.
    pub fn chain_in_pkcs7(&self, issued: Option<&[u8]>) -> Result<Vec<u8>> {
        to_pkcs7(issued, self.path())
    }

    /// Its chain, its issuer's roots and the links between them, in PKCS #7.
    pub fn all_around_in_pkcs7(&self) -> Result<Vec<u8>> {
        to_pkcs7(None, self.catalog.all_around(self.generation(), Time::now()))
    }
}

fn to_pkcs7(first: Option<&[u8]>, others: Vec<&Certificate>) -> Result<Vec<u8>> {
    pkcs7::bundle(first.into_iter().chain(others.iter().map(|certificate| &certificate.der[..])))
        .map_err(Error::internal)
}

impl Ca {
    pub async fn issuers(&self) -> Vec<IssuerInfo> {
        let catalog = self.issuers.newest_catalog().await;
        let now = Time::now();
        catalog.generations().map(|generation| IssuerInfo::new(&catalog, generation, now)).collect()
    }

    /// An issuer's name stands for its present generation.
    pub async fn issuer(&self, wanted: &IssuerOrGeneration) -> Result<Found> {
        let mut catalog = self.issuers.catalog();
        if catalog.find(wanted, Time::now()).is_err() {
            catalog = self.issuers.newest_catalog().await;
        }
        let id = catalog.find(wanted, Time::now())?.id.clone();
        Ok(Found { catalog, id })
    }

    pub async fn generation(&self, id: &GenerationId) -> Result<Found> {
        self.issuer(&IssuerOrGeneration::Generation(id.clone())).await
    }

    pub async fn default_issuer(&self) -> Result<Found> {
        self.issuer(&IssuerOrGeneration::Issuer(IssuerName::default())).await
    }

    pub async fn issuer_of_profile(&self, profile: &str) -> Result<Found> {
        let name = self.policies.current().await?.profile(profile)?.issuer.clone();
        self.issuer(&IssuerOrGeneration::Issuer(name)).await
    }

    /// The generation that `/v1/ca.pem` is about. If certificates point there, it must stay the original.
    pub async fn published_issuer(&self) -> Result<Found> {
        if self.settings.issuer_url.as_ref().is_some_and(|url| url.ends_with("/v1/ca.pem")) {
            return self.generation(&GenerationId::original()).await;
        }
        self.default_issuer().await
    }

    pub fn catalog(&self) -> Arc<Catalog> {
        self.issuers.catalog()
    }
}
