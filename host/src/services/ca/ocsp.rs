//! OCSP for the CA's own certificates, answered from the store.

use super::Ca;
use crate::{
    adapters::store::Db,
    base::{error::Result, metrics, time::Time},
    model::serial::Serial,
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
        let issuer = self.signer.certificate();
        let own_serials: Vec<_> =
            request.questions.iter().map(|id| id.is_about(issuer).then(|| id.serial.clone())).collect();
        if own_serials.iter().all(Option::is_none) {
            return Err(Failure::Unauthorized);
        }
        let now = Time::now();
        let next_update = Some(now + self.settings.ocsp_validity);
        let answering = self.store.lookup(move |db| {
            let mut answers = Vec::new();
            for serial in &own_serials {
                answers.push(Answer { status: status(db, serial.as_ref(), now)?, this_update: now, next_update });
            }
            Ok(answers)
        });
        let answers = answering.await.map_err(|_| Failure::TryLater)?;
        self.signer.answer_ocsp(&request, now, &answers)
    }
}

/// `serial` is `None` for another issuer's certificate.
fn status(db: &mut Db, serial: Option<&Serial>, now: Time) -> Result<Status> {
    let Some(serial) = serial else { return Ok(Status::Unknown) };
    Ok(match db.revocation(serial)? {
        None => Status::Unknown,
        Some(None) => Status::Good,
        Some(Some(revocation)) => Status::Revoked(revocation.no_later_than(now)),
    })
}
