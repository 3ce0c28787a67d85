//! What monitors ask: whether this node can work, and what is wrong with it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    delivery::Deliveries,
    domain::SecurityDomain,
    expiry::{Expiry, Outlook},
    review::Reviews,
};
use crate::{
    adapters::store::Store,
    base::{
        digest::Digest,
        error::{Cause, Code, Result},
        metrics, text,
    },
    engine::{
        audit::Auditor,
        auth::Logins,
        clock::Clock,
        issuers::{IssuerError, Issuers},
        policy::Policies,
    },
    model::subsystem::Subsystem,
    pki::keys,
};

const ISSUER_PROBLEM: &str = "this node lacks an issuer's key, or a change to the issuers; its log has the cause";

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ServerInfo {
    pub version: String,
    pub subsystem: Subsystem,
    /// The id of a stand-alone service's security domain.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub domain: Option<Digest>,
    /// Present if it is a CA with ACME turned on.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub acme: bool,
}

#[derive(Debug, thiserror::Error)]
enum NotReady {
    #[error("the token refuses the PIN; put the right one in its file")]
    PinRefused,
    #[error("the directory `{directory}` refuses the service account's password; put the right one in its file")]
    PasswordRefused { directory: String },
    #[error("{0}")]
    Issuers(Arc<IssuerError>),
}

impl Cause for NotReady {
    fn code(&self) -> Code {
        Code::NotReady
    }

    fn public_message(&self) -> Option<&'static str> {
        matches!(self, Self::Issuers(_)).then_some(ISSUER_PROBLEM)
    }
}

/// The parts that can be unwell.
pub struct Health {
    pub subsystem: Subsystem,
    pub has_acme: bool,
    pub store: Store,
    pub logins: Arc<Logins>,
    pub policies: Arc<Policies>,
    pub auditor: Arc<Auditor>,
    pub clock: Arc<Clock>,
    pub domain: Arc<SecurityDomain>,
    pub issuers: Option<Arc<Issuers>>,
    pub expiry: Arc<Expiry>,
    pub reviews: Arc<Reviews>,
    /// Absent where there is no CA.
    pub deliveries: Option<Arc<Deliveries>>,
}

impl Health {
    /// Whether this node can do all of its work.
    pub async fn require_ready(&self) -> Result<()> {
        self.domain.require_membership()?;
        self.policies.current().await?;
        self.store.lookup(|db| db.audit_head()).await?;
        if keys::is_any_pin_rejected() {
            return Err(NotReady::PinRefused.into());
        }
        if let Some(problem) = self.issuer_problem() {
            return Err(NotReady::Issuers(problem).into());
        }
        for (name, directory) in &self.logins.directories {
            if directory.password_refusals() >= directory.settings.urls.len().max(1) {
                return Err(NotReady::PasswordRefused { directory: name.clone() }.into());
            }
        }
        Ok(())
    }

    fn issuer_problem(&self) -> Option<Arc<IssuerError>> {
        self.issuers.as_ref()?.problems().into_iter().next()
    }

    /// What expires when, and what an operator must act on.
    pub async fn status(&self) -> Result<Outlook> {
        let mut outlook = Outlook::clone(&*self.expiry.look().await?);
        outlook.warnings.extend(self.issuer_problem().map(|_| ISSUER_PROBLEM.into()));
        outlook.warnings.extend(self.reviews.drift_warning());
        outlook.warnings.extend(self.deliveries.iter().flat_map(|deliveries| deliveries.warnings()));
        if self.store.lookup(|db| db.is_import_unfinished()).await? {
            outlook
                .warnings
                .push("an import has not ended, so no CRL is served; if it has stopped, run it again".into());
        }
        Ok(outlook)
    }

    fn expiry_metrics(&self) -> String {
        let outlook = self.expiry.latest();
        let ends = outlook.expiring.iter().map(|it| ([text::variant_name(&it.kind), it.name.clone()], it.expires_at.0));
        let help = "When a certificate or a CRL expires, in seconds since 1970";
        let mut text = metrics::labelled_gauge("kennel_expiry_timestamp_seconds", help, ["kind", "name"], ends);
        text += &metrics::gauge(
            "kennel_status_warnings",
            "Warnings that `kennel status` shows",
            outlook.warnings.len() as i64,
        );
        text += &metrics::gauge(
            "kennel_profiles_cut_short",
            "Profiles whose certificates end with their issuer, sooner than they are meant to",
            outlook.cut_short.len() as i64,
        );
        text
    }

    /// In Prometheus's text format.
    pub fn metrics(&self) -> String {
        let refusals: usize = self.logins.directories.values().map(|directory| directory.password_refusals()).sum();
        let mut text = metrics::render() + &self.expiry_metrics() + &self.reviews.drift_metrics();
        text.extend(self.deliveries.as_ref().map(|deliveries| deliveries.metrics()));
        text += &metrics::gauge(
            "kennel_policy_load_failing",
            "1 while the newest policy is not the active one",
            self.policies.last_error().is_some().into(),
        );
        text += &metrics::gauge(
            "kennel_audit_chain_broken",
            "1 while the audit chain does not lead from a checkpoint that this node trusts",
            self.auditor.is_broken().into(),
        );
        text += &metrics::gauge(
            "kennel_directory_password_rejected",
            "LDAP servers that refuse the service account's password",
            refusals as i64,
        );
        text += &metrics::gauge(
            "kennel_token_pin_rejected",
            "1 while the PKCS #11 token refuses the PIN",
            keys::is_any_pin_rejected().into(),
        );
        text += &metrics::gauge(
            "kennel_clock_jumped",
            "1 while the clock is further ahead than this instance can account for",
            self.clock.is_doubted().into(),
        );
        text
    }

    pub async fn server_info(&self) -> Result<ServerInfo> {
        let domain = self.domain.id().await?;
        Ok(ServerInfo {
            version: env!("CARGO_PKG_VERSION").into(),
            subsystem: self.subsystem,
            domain,
            acme: self.has_acme,
        })
    }
}
