//! The CAs that the responder answers for.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Responder, error::ResponderError, index::CrlSummary};
use crate::{
    adapters::store::records::Record,
    base::{digest::Digest, error::Result, time::Time},
    engine::caller::Caller,
    model::contract::KeyUsage,
    pki::x509::Certificate,
};

/// A CA that the responder answers for.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ServedCa {
    pub id: String,
    pub subject: String,
    /// PEM.
    pub certificate: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub crl: Option<CrlSummary>,
}

impl Record for ServedCa {
    const KIND: &'static str = "CA";

    fn id(&self) -> String {
        self.id.clone()
    }
}

/// The one that has issued none of the others.
fn lowest(chain: &[Certificate]) -> &Certificate {
    let has_issued = |ca: &Certificate| chain.iter().any(|other| other != ca && other.issuer_der == ca.subject_der);
    chain.iter().find(|certificate| !has_issued(certificate)).unwrap_or(&chain[0])
}

impl ServedCa {
    fn read(bytes: &[u8]) -> Result<Self, ResponderError> {
        let chain = Certificate::read_all(bytes).map_err(ResponderError::BadCertificate)?;
        let certificate = lowest(&chain);
        certificate.check_ca(Time::now()).map_err(ResponderError::UnfitCa)?;
        if !certificate.allows_usage(KeyUsage::CrlSign) {
            return Err(ResponderError::MayNotSignCrls);
        }
        let mut id = Digest::of_parts([&certificate.subject_der, &certificate.key.bytes]).to_string();
        id.truncate(24);
        Ok(Self { id, subject: certificate.subject.to_string(), certificate: certificate.pem(), crl: None })
    }
}

impl Responder {
    pub async fn cas(&self) -> Result<Vec<ServedCa>> {
        self.store.lookup(|db| db.every()).await
    }

    /// Takes the lowest certificate of a chain. Adding a CA again renews its certificate.
    pub async fn add_ca(&self, caller: &Caller, bytes: &[u8]) -> Result<ServedCa> {
        let new = ServedCa::read(bytes)?;
        let event = caller.event("add-ca", &new.subject);
        let adding = caller.write(move |tx| {
            let crl = tx.find::<ServedCa>(&new.id)?.and_then(|old| old.crl);
            let ca = ServedCa { crl, ..new.clone() };
            let seq = tx.audit(&event)?;
            tx.put(seq, &ca)?;
            Ok(ca)
        });
        let ca = adding.await?;
        self.reload().await?;
        Ok(ca)
    }

    pub async fn remove_ca(&self, caller: &Caller, id: String) -> Result<ServedCa> {
        let event = caller.event("remove-ca", &id);
        let removing = caller.write(move |tx| {
            let ca = tx.get::<ServedCa>(&id)?;
            tx.audit(&event.clone().detail(&ca.subject))?;
            tx.remove::<ServedCa>(&id)?;
            tx.remove_crl(&id)?;
            Ok(ca)
        });
        let ca = removing.await?;
        self.reload().await?;
        Ok(ca)
    }
}
