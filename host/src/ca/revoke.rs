//! Searching, revoking, holding and releasing.

use super::{Ca, unknown};
use crate::{
    error::{Code, Result},
    node::Caller,
    policy::rights::{LIST_ALL_CERTIFICATES, REVOKE_ANY, REVOKE_OWN},
    store::{
        Page, Paging,
        certificates::{Issued, Search},
    },
    text::variant_name,
    time::Time,
    x509::{
        Serial,
        crl::{Reason, Revocation},
    },
};

impl Ca {
    /// Those who may not list all certificates get their own.
    pub async fn search(
        &self,
        caller: &Caller,
        mut search: Search,
        only_own: bool,
        paging: Paging,
    ) -> Result<Page<Issued>> {
        if only_own || !caller.may(LIST_ALL_CERTIFICATES).await? {
            search.owner = Some(caller.identity.owner.clone());
        }
        self.node.store.read(move |db| db.search(&search, paging)).await
    }

    /// A hold may become final, but nothing else changes once it is set.
    pub async fn revoke(&self, caller: &Caller, serial: &Serial, reason: Reason) -> Result<Issued> {
        let is_for_agents = matches!(reason, Reason::CaCompromise | Reason::AaCompromise | Reason::PrivilegeWithdrawn);
        let is_own = self.certificate(serial).await.is_ok_and(|issued| issued.owner.is(&caller.identity.owner));
        if !(is_own && !is_for_agents && caller.may(REVOKE_OWN).await?) {
            caller.require(REVOKE_ANY).await?;
        }
        let event = caller.event("revoke", serial).detail(variant_name(&reason));
        self.set_status(serial, event, move |before| match before {
            Some(before) if before.reason == reason => Ok(Some(before)),
            Some(before) if before.reason != Reason::CertificateHold => Err("the certificate is revoked already"),
            _ => Ok(Some(Revocation { at: before.map_or_else(Time::now, |hold| hold.at), reason })),
        })
        .await
    }

    pub async fn release(&self, caller: &Caller, serial: &Serial) -> Result<Issued> {
        self.set_status(serial, caller.event("release", serial), |before| match before {
            Some(Revocation { reason: Reason::CertificateHold, .. }) => Ok(None),
            _ => Err("the certificate is not on hold"),
        })
        .await
    }

    async fn set_status(
        &self,
        serial: &Serial,
        event: crate::store::audit::Event,
        change: impl Fn(Option<Revocation>) -> Result<Option<Revocation>, &'static str> + Send + 'static,
    ) -> Result<Issued> {
        let serial = serial.clone();
        let changing = self.node.store.write(move |tx| {
            let issued = tx.certificate(&serial)?.ok_or_else(|| unknown(&serial))?;
            let revocation = change(issued.revocation).map_err(|why| Code::Conflict.because(why))?;
            if revocation != issued.revocation {
                tx.audit(&event).and_then(|_| tx.set_revocation(&serial, revocation))?;
            }
            Ok(Issued { revocation, ..issued })
        });
        changing.await.inspect(|_| self.node.logins.sessions.forget_recent())
    }
}
