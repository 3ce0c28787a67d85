//! OCSP for the CA's own certificates, answered from the store.

use super::Ca;
use crate::{
    adapters::store::Db,
    base::{error::Result, metrics, time::Time},
    engine::issuers::{Catalog, Generation, record::EndReason},
    model::{
        issuer::GenerationId,
        revocation::{Reason, Revocation},
        serial::Serial,
    },
    pki::x509::ocsp::{Answer, Failure, Reply, Request, Status},
};

impl Ca {
    /// The request is DER. A failure is a response too.
    pub async fn ocsp(&self, request: &[u8]) -> Reply {
        let _stage = metrics::stage("ocsp");
        self.answer_ocsp(request).await.unwrap_or_else(Reply::from)
    }

    async fn answer_ocsp(&self, request: &[u8]) -> Result<Reply, Failure> {
        let request = Request::parse(request)?;
        let catalog = self.issuers.catalog();
        match Questions::in_request(&request, &catalog) {
            Some(questions) => self.answer_questions(&request, questions).await,
            None => {
                let newest = self.issuers.newest_catalog().await;
                let questions = Questions::in_request(&request, &newest).ok_or(Failure::Unauthorized)?;
                self.answer_questions(&request, questions).await
            }
        }
    }

    async fn answer_questions(&self, request: &Request<'_>, questions: Questions<'_>) -> Result<Reply, Failure> {
        let Questions { generation, serials } = questions;
        let signer = self.ocsp_signer(generation).await?;
        let now = Time::now();
        let next_update = Some(now + self.settings.ocsp_validity);
        let id = generation.id.clone();
        // RFC 6960, 2.7: with a CA's key, all that it has signed is revoked.
        let compromise = generation.end.filter(|end| end.reason == EndReason::Compromised);
        let compromise = compromise.map(|end| Revocation { at: end.at, reason: Reason::CaCompromise });

        let answering = self.store.lookup(move |db| {
            let mut answers = Vec::new();
            for serial in &serials {
                let status = match serial {
                    Some(serial) => status(db, &id, serial, compromise, now)?,
                    None => Status::Unknown,
                };
                answers.push(Answer { status, this_update: now, next_update });
            }
            Ok(answers)
        });
        let answers = answering.await.map_err(|_| Failure::TryLater)?;
        signer.answer_ocsp(request, now, &answers)
    }
}

/// A response has one signer, so it speaks for the first generation that is asked about.
struct Questions<'a> {
    generation: &'a Generation,
    /// `None` for another issuer's certificate.
    serials: Vec<Option<Serial>>,
}

impl<'a> Questions<'a> {
    fn in_request(request: &Request, catalog: &'a Catalog) -> Option<Self> {
        let asked: Vec<_> = request.questions.iter().map(|id| (catalog.asked_about(id), &id.serial)).collect();
        let generation = asked.iter().find_map(|(generation, _)| *generation)?;
        let is_own = |about: Option<&Generation>| about.is_some_and(|about| about.id == generation.id);
        let serials = asked.into_iter().map(|(about, serial)| is_own(about).then(|| serial.clone())).collect();
        Some(Self { generation, serials })
    }
}

fn status(
    db: &mut Db,
    issuer: &GenerationId,
    serial: &Serial,
    compromise: Option<Revocation>,
    now: Time,
) -> Result<Status> {
    let stored = db.revocation(issuer, serial)?;
    Ok(match stored.flatten().or(compromise) {
        Some(revocation) => Status::Revoked(revocation.no_later_than(now)),
        None if stored.is_some() => Status::Good,
        None => Status::Unknown,
    })
}
