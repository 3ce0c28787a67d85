//! The stand-alone OCSP responder, which answers from other CAs' CRLs.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use arc_swap::ArcSwap;
use num_bigint::BigUint;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    adapters::store::{audit::Event, certificates::CrlState, records::Record},
    app::{config::Config, instance::Node},
    base::{
        background::{attempt_every, blocking, every, in_background},
        digest::Digest,
        error::{Code, Error, Result},
        limits,
        time::{Period, Time},
    },
    engine::{caller::Caller, clock::SKEW},
    model::{
        contract::{KeyUsage, Name},
        revocation::{Reason, Revocation},
    },
    pki::{
        keys::Signer,
        x509::{
            self, Certificate,
            crl::Crl,
            ocsp::{Answer, Failure, Request, Status},
            pem,
        },
    },
    services::domain,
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

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct CrlSummary {
    /// In decimal.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub number: Option<String>,
    pub this_update: Time,
    pub next_update: Time,
    pub entries: usize,
    pub digest: Digest,
}

impl Record for ServedCa {
    const KIND: &'static str = "CA";

    fn id(&self) -> String {
        self.id.clone()
    }
}

impl CrlSummary {
    fn is_newer_than(&self, old: &Self) -> bool {
        let number = |crl: &Self| crl.number.as_ref().and_then(|number| number.parse::<BigUint>().ok());
        // One that was taken while the clock was fast must not keep out all that follow.
        let is_old_misdated = old.this_update > Time::now() + SKEW;
        match number(self).zip(number(old)) {
            Some((new_number, old_number)) => {
                new_number > old_number && (self.this_update >= old.this_update || is_old_misdated)
            }
            None => self.this_update > old.this_update || is_old_misdated,
        }
    }
}

/// A CRL as a sorted table, at 32 bytes an entry.
struct Index {
    summary: CrlSummary,
    entries: Vec<([u8; 23], Reason, Time)>,
}

/// RFC 5280 allows 20 bytes. A longer serial number is kept as its digest.
fn key(serial: &[u8]) -> [u8; 23] {
    let mut key = [0; 23];
    match serial.len() {
        length @ ..=22 => key[23 - length..].copy_from_slice(serial),
        _ => (key[0], _) = (1, key[1..].copy_from_slice(&Digest::of(serial).0[..22])),
    }
    key
}

impl Index {
    fn build(der: &[u8], issuer: &Certificate) -> Result<Self, UnusableCrl> {
        let crl = Crl::parse(der)?;
        crl.signed.verify(&issuer.key)?;
        let Some(next_update) = crl.next_update else { return Err(UnusableCrl::NoNextUpdate) };
        let mut entries = Vec::new();
        crl.each_entry(|serial, Revocation { at, reason }| entries.push((key(serial), reason, at)))?;
        entries.sort_unstable_by_key(|entry| entry.0);
        entries.shrink_to_fit();
        let (number, digest) = (crl.number.map(|number| number.to_string()), Digest::of(der));
        Ok(Self {
            summary: CrlSummary { number, this_update: crl.this_update, next_update, entries: entries.len(), digest },
            entries,
        })
    }

    fn answer(&self, serial: &[u8]) -> Answer {
        let found =
            self.entries.binary_search_by_key(&key(serial), |entry| entry.0).map(|position| self.entries[position]);
        let status = found.map_or(Status::Good, |(_, reason, at)| Status::Revoked(Revocation { at, reason }));
        Answer { status, this_update: self.summary.this_update, next_update: Some(self.summary.next_update) }
    }
}

struct Loaded {
    id: String,
    certificate: Certificate,
    index: Option<Arc<Index>>,
}

pub struct Responder {
    pub node: Arc<Node>,
    signer: Signer,
    served: ArcSwap<Vec<Loaded>>,
    /// Also keeps more than one large CRL from being in memory twice.
    loading: tokio::sync::Mutex<()>,
    /// The store could not be read, so another member may have a newer CRL.
    is_out_of_touch: AtomicBool,
}

impl Responder {
    pub async fn open(config: Config) -> anyhow::Result<Arc<Self>> {
        let signer = domain::system_signer(&config, "ocsp_signing")?;
        let responder = Self {
            node: domain::open_node(config).await?,
            signer,
            served: ArcSwap::default(),
            loading: Default::default(),
            is_out_of_touch: false.into(),
        };
        responder.reload().await?;
        Ok(Arc::new(responder))
    }

    pub fn ocsp(&self, request: &Request) -> Result<Vec<u8>, Failure> {
        if self.is_out_of_touch.load(Relaxed) || self.node.require_membership().is_err() {
            return Err(Failure::TryLater);
        }
        let (served, now) = (self.served.load(), Time::now());
        let issuers: Vec<_> =
            request.questions.iter().map(|id| served.iter().find(|ca| id.is_about(&ca.certificate))).collect();
        if issuers.iter().all(Option::is_none) {
            return Err(Failure::Unauthorized);
        }
        let answer = |(id, issuer): (&x509::ocsp::CertId, Option<&Loaded>)| match issuer.map(|issuer| &issuer.index) {
            None => Ok(Answer { status: Status::Unknown, this_update: now, next_update: None }),
            Some(Some(index)) if index.summary.this_update <= now + SKEW && now < index.summary.next_update => {
                Ok(index.answer(id.serial.bytes()))
            }
            Some(_) => Err(Failure::TryLater),
        };
        self.signer.answer(
            request,
            now,
            &request.questions.iter().zip(issuers).map(answer).collect::<Result<Vec<_>, _>>()?,
        )
    }

    pub async fn cas(&self) -> Result<Vec<ServedCa>> {
        self.node.store.lookup(|db| db.every()).await
    }

    /// Takes the first certificate of a chain. Adding a CA again renews its certificate.
    pub async fn add_ca(&self, caller: &Caller, bytes: &[u8]) -> Result<ServedCa> {
        let bad = |why| Code::BadRequest.because(format!("the certificate cannot be used: {why}"));
        let all = Certificate::read_all(bytes).map_err(|why| bad(why.to_string()))?;
        let is_lowest =
            |one: &&Certificate| !all.iter().any(|other| other != *one && other.issuer_der == one.subject_der);
        let certificate = all.iter().find(is_lowest).unwrap_or(&all[0]);
        certificate.check_ca(Time::now()).map_err(|why| bad(format!("it {why}")))?;
        if !certificate.allows_usage(KeyUsage::CrlSign) {
            return Err(bad("its keyUsage lacks cRLSign".into()));
        }
        let id = Digest::of_parts([&certificate.subject_der, &certificate.key.bytes]).to_string()[..24].to_owned();
        let ca = ServedCa { id, subject: certificate.subject.to_string(), certificate: certificate.pem(), crl: None };
        let event = caller.event("add-ca", &ca.subject);
        let adding = caller.write(move |tx| {
            let ca = ServedCa { crl: tx.find::<ServedCa>(&ca.id)?.and_then(|old| old.crl), ..ca.clone() };
            tx.audit(&event).and_then(|seq| tx.put(seq, &ca)).map(|()| ca)
        });
        let ca = adding.await?;
        self.reload().await.map(|()| ca)
    }

    pub async fn remove_ca(&self, caller: &Caller, id: String) -> Result<ServedCa> {
        let event = caller.event("remove-ca", &id);
        let removing = caller.write(move |tx| {
            let ca = tx.get::<ServedCa>(&id)?;
            tx.audit(&event.clone().detail(&ca.subject))?;
            tx.remove::<ServedCa>(&id).and_then(|()| tx.remove_crl(&id)).map(|()| ca)
        });
        let ca = removing.await?;
        self.reload().await.map(|()| ca)
    }

    /// Answers go on from the old CRL until the new one is indexed and stored.
    pub async fn add_crl(&self, caller: &Caller, bytes: Vec<u8>) -> Result<ServedCa> {
        let event = caller.event("crl", "");
        let outcome = self.take_crl(bytes, event.clone(), Some(caller)).await;
        if let Some(error) = outcome.as_ref().err().filter(|error| !error.code().is_fault()) {
            self.node.audit(event.failed(error)).await?;
        }
        outcome
    }

    /// `caller` is absent for a CRL that the responder has fetched by itself.
    async fn take_crl(&self, bytes: Vec<u8>, event: Event, caller: Option<&Caller>) -> Result<ServedCa> {
        self.reload().await?;
        let (_turn, served) = (self.loading.lock().await, self.served.load_full());
        let reading = in_background(10, move || {
            let der = if pem::is_der(&bytes) { bytes } else { pem::only(&bytes, "CRL").map_err(x509::Error::from)? };
            let issuer = Crl::parse(&der)?.issuer;
            let mut outcome = Err(UnusableCrl::UnknownIssuer(issuer.clone()));
            for ca in served.iter().filter(|ca| ca.certificate.subject.folded() == issuer.folded()) {
                outcome = outcome.or_else(|_| Index::build(&der, &ca.certificate).map(|index| (ca.id.clone(), index)));
            }
            outcome.map(|(id, index)| (id, index, der))
        });
        let bad = |why| Code::BadRequest.because(format!("the CRL cannot be used: {why}"));
        let (id, index, der) = reading.await?.map_err(|why| bad(why.to_string()))?;
        let (summary, now) = (index.summary.clone(), Time::now());
        if summary.this_update > now + SKEW || summary.next_update <= now {
            return Err(bad(format!("it is valid only from {} to {}", summary.this_update, summary.next_update)));
        }
        if let Some(caller) = caller {
            caller.confirm().await?;
        }
        let identity = caller.map(|caller| caller.identity.clone());
        let storing = self.node.store.write(move |tx| {
            identity.iter().try_for_each(|identity| identity.require_standing(tx))?;
            let ca = tx.get::<ServedCa>(&id)?;
            match &ca.crl {
                Some(old) if old.digest == summary.digest => return Ok(ca),
                Some(old) if !summary.is_newer_than(old) => {
                    return Err(Code::Conflict
                        .because(format!("the CRL is not newer than the one in use, of {}", old.this_update)));
                }
                _ => {}
            }
            let detail = format!("{}: {} entries,", ca.subject, summary.entries);
            let seq = tx.audit(&event.clone().detail_with_digest(&detail, summary.digest))?;
            tx.put_crl(&id, CrlState { version: seq, revocations: 0, this_update: summary.this_update }, &der)?;
            let ca = ServedCa { crl: Some(summary.clone()), ..ca };
            tx.put(seq, &ca).map(|()| ca)
        });
        let ca = storing.await?;
        self.load(Some(Arc::new(index))).await.map(|()| ca)
    }

    async fn reload(&self) -> Result<()> {
        let _turn = self.loading.lock().await;
        let loaded = self.load(None).await;
        self.is_out_of_touch.store(loaded.is_err(), Relaxed);
        loaded
    }

    /// Brings memory into line with the store, indexing only what is new.
    async fn load(&self, ready: Option<Arc<Index>>) -> Result<()> {
        let known: Vec<_> = self.served.load().iter().filter_map(|ca| ca.index.clone()).chain(ready).collect();
        let mut served = Vec::new();
        for ServedCa { id, certificate, crl, .. } in self.cas().await? {
            let Ok(certificate) = Certificate::read_all(certificate.as_bytes()).map(|mut all| all.swap_remove(0))
            else {
                tracing::error!(id, "a CA is left out, as its stored certificate is damaged");
                continue;
            };
            let mut index = known.iter().find(|index| Some(&index.summary) == crl.as_ref()).cloned();
            if index.is_none() && crl.is_some() {
                let (sought, issuer) = (id.clone(), certificate.clone());
                let (_, der) = self.node.store.read(move |db| db.crl(&sought)).await?.unwrap_or_default();
                index = in_background(10, move || Index::build(&der, &issuer))
                    .await?
                    .map_err(Error::internal)
                    .ok()
                    .map(Arc::new);
            }
            served.push(Loaded { id, certificate, index });
        }
        self.served.store(Arc::new(served));
        Ok(())
    }

    /// Follows the other members' changes, and fetches CRLs.
    pub async fn keep_current(self: Arc<Self>) {
        let settings = self.node.config.ocsp.as_ref();
        let interval = settings.and_then(|settings| settings.fetch_interval).unwrap_or(Period::seconds(300));
        let fetch_all = async || {
            for url in settings.iter().flat_map(|settings| &settings.crl_urls) {
                self.fetch(url)
                    .await
                    .unwrap_or_else(|error| tracing::warn!("cannot take the CRL from {url}: {error:#}"));
            }
        };
        tokio::join!(
            attempt_every(Duration::from_millis(500), "follow the stored CRLs", || self.reload()),
            every(interval.duration(), fetch_all)
        );
    }

    async fn fetch(&self, url: &str) -> anyhow::Result<()> {
        let config = &self.node.config;
        let ca_file = config.ocsp.as_ref().and_then(|settings| settings.ca_file.as_ref()).map(|file| config.path(file));
        let (client, target) = (crate::adapters::tls::http_client(ca_file.as_deref(), None)?, url.to_owned());
        let getting = blocking(move || {
            let mut response = client.get(&target).call()?;
            anyhow::ensure!(response.status() == 200, "the server answers {}", response.status());
            Ok(response.body_mut().with_config().limit(limits::CRL.0 as u64).read_to_vec()?)
        });
        let bytes = getting.await??;
        Ok(self.take_crl(bytes, Event::new("crl", url), None).await.map(drop)?)
    }
}

#[derive(Debug, thiserror::Error)]
pub enum UnusableCrl {
    #[error("it has no nextUpdate")]
    NoNextUpdate,
    #[error("its issuer, {0}, has not been added")]
    UnknownIssuer(Name),
    #[error(transparent)]
    Malformed(#[from] x509::Error),
}
