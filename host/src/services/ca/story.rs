//! One certificate in full, and what the CA has issued of late.

use serde::Serialize;
use utoipa::ToSchema;

use super::{Ca, error::CertificateError};
use crate::{
    adapters::{
        sandbox::Run,
        store::{audit::AuditRecord, lifecycle::IssuedOnDay},
    },
    base::{
        background::blocking,
        error::Result,
        time::{Period, Time},
    },
    engine::{
        caller::Caller,
        policy::{
            explain::Explanation,
            record::Recorded,
            rights::{Explain, LIST_ALL_CERTIFICATES},
        },
    },
    model::serial::Serial,
    pki::x509::{Certificate, description::Description},
};

const CHARTED: Period = Period::days(30);
const MOST_CHARTED: i64 = 100_000;

#[derive(Serialize, ToSchema)]
#[schema(as = CertificateStory)]
pub struct Story {
    /// Absent for an imported certificate that cannot be read in full.
    #[serde(skip_serializing_if = "Option::is_none")]
    fields: Option<Description>,
    /// From its issuer to a root.
    chain: Vec<Description>,
    /// Oldest first.
    history: Vec<Happening>,
    /// The certificates that renew it.
    renewals: Vec<Serial>,
    /// Its request, run again under the revision of its day. It is for those with the right to explain, and only for as
    /// long as decisions are kept.
    #[serde(skip_serializing_if = "Option::is_none")]
    decision: Option<Explanation>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = CertificateEvent)]
struct Happening {
    at: Time,
    event: String,
    actor: String,
    detail: String,
}

impl Happening {
    fn new(record: AuditRecord, shows_attributes: bool) -> Self {
        let AuditRecord { at, event, actor, mut detail, .. } = record;
        // The evidence of drift, which may show attributes, comes after the first colon or comma.
        if !shows_attributes && let Some(end) = detail.find([':', ',']) {
            detail.truncate(end);
        }
        Self { at, event, actor, detail }
    }
}

impl Ca {
    /// For its owner, and for those who may list all certificates.
    pub async fn story(&self, caller: &Caller, serial: &Serial) -> Result<Story> {
        let wanted = serial.clone();
        let held = self.store.lookup(move |db| db.held(&wanted)).await?;
        let held = held.ok_or_else(|| CertificateError::Unknown(serial.clone()))?;
        if !held.issued.owner.is(&caller.identity.owner) {
            caller.require(LIST_ALL_CERTIFICATES).await?;
        }

        let may_explain = caller.may(caller.right::<Explain>()).await?;
        let seq = held.seq;
        let serial = serial.clone();
        let (records, renewals) =
            self.store.read(move |db| Ok((db.history_of(&serial, seq)?, db.renewals_of(&serial)?))).await?;
        let issuer = self.generation(&held.issued.issuer).await?;
        Ok(Story {
            fields: Certificate::from_der(&held.issued.der).ok().as_ref().map(Description::of),
            chain: issuer.path().into_iter().map(Description::of).collect(),
            history: records.into_iter().map(|record| Happening::new(record, may_explain)).collect(),
            renewals,
            // The rest of the story stands even if that revision no longer loads.
            decision: if may_explain { self.explain_issuance(caller, seq).await.unwrap_or(None) } else { None },
        })
    }

    async fn explain_issuance(&self, caller: &Caller, seq: i64) -> Result<Option<Explanation>> {
        let Some(recorded) = self.store.lookup(move |db| db.decision::<Recorded>(seq)).await? else { return Ok(None) };
        let revision = if recorded.revision == caller.revision.digest {
            caller.revision.clone()
        } else {
            self.policies.candidate(self.policies.stored(recorded.revision).await?, false).await?
        };
        let issuing = self.policies.issuing();
        let explaining =
            blocking(move || revision.explain(&mut Run::default(), &recorded.context, &recorded.input, &issuing));
        explaining.await?.map(Some)
    }

    pub async fn recent_issuance(&self, caller: &Caller) -> Result<Vec<IssuedOnDay>> {
        caller.require(LIST_ALL_CERTIFICATES).await?;
        self.store.read(|db| db.issued_by_day(Time::now() - CHARTED, MOST_CHARTED)).await
    }
}
