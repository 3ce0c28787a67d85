//! Answering OCSP requests from memory.

use std::sync::atomic::Ordering::Relaxed;

use super::Responder;
use crate::{
    base::{metrics, time::Time},
    pki::x509::ocsp::{Answer, Failure, Reply, Request, Status},
};

impl Responder {
    /// The request is DER. A failure is a response too.
    pub fn ocsp(&self, request: &[u8]) -> Reply {
        let _stage = metrics::stage("ocsp");
        self.answer(request).unwrap_or_else(Reply::from)
    }

    fn answer(&self, request: &[u8]) -> Result<Reply, Failure> {
        let request = Request::parse(request)?;
        if self.is_out_of_touch.load(Relaxed) || self.domain.require_membership().is_err() {
            return Err(Failure::TryLater);
        }
        let served = self.served.load();
        let now = Time::now();
        let mut answers = Vec::new();
        let mut is_any_served = false;
        for id in &request.questions {
            let Some(ca) = served.iter().find(|ca| id.is_about(&ca.certificate)) else {
                answers.push(Answer { status: Status::Unknown, this_update: now, next_update: None });
                continue;
            };
            let index = ca.index.as_ref().filter(|index| index.summary.is_current(now)).ok_or(Failure::TryLater)?;
            answers.push(index.answer(&id.serial));
            is_any_served = true;
        }
        if !is_any_served {
            return Err(Failure::Unauthorized);
        }
        self.signer.answer_ocsp(&request, now, &answers)
    }
}
