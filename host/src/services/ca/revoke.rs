//! Revoking, holding and releasing.

use super::{Ca, error::CertificateError};
use crate::{
    adapters::store::{Tx, certificates::Issued, compromise::Ancestor},
    base::{
        error::{Code, Result},
        limits,
        time::Time,
    },
    engine::{
        caller::{Caller, Recheck},
        policy::rights::{REVOKE_ANY, REVOKE_OWN},
    },
    model::{
        drift::DriftMark,
        event::Event,
        revocation::{Reason, Revocation},
        serial::Serial,
    },
    pki::x509::Certificate,
};

/// How often the descendants are looked for again, as their holder may be renewing meanwhile.
const ROUNDS: usize = 10;

pub struct Revoked {
    pub certificate: Issued,
    /// After a compromise: the other certificates that the key's holder could have, and that have not expired.
    pub descendants: Vec<Issued>,
    pub has_more_descendants: bool,
}

/// What a revocation for `reason` makes of the one before. `None` if it cannot follow that one.
fn next_revocation(before: Option<Revocation>, reason: Reason) -> Option<Revocation> {
    match before {
        Some(before) => before.followed_by(reason),
        None => Some(Revocation { at: Time::now(), reason }),
    }
}

fn is_of_an_issuer(issued: &Issued) -> bool {
    issued.profile.is_empty() && Certificate::from_der(&issued.der).is_ok_and(|certificate| certificate.is_ca())
}

fn set_status(tx: &mut Tx, issued: Issued, revocation: Option<Revocation>, event: &Event) -> Result<Issued> {
    // Whoever holds a certificate that drift has held takes the hold over, so that drift does not release it.
    let was_held_by_drift = tx.find::<DriftMark>(&issued.serial.to_string())?.is_some_and(|mark| mark.is_held);
    tx.remove::<DriftMark>(&issued.serial.to_string())?;
    if revocation != issued.revocation || was_held_by_drift {
        tx.audit(event)?;
        tx.set_revocation(&issued, revocation)?;
    }
    Ok(Issued { revocation, ..issued })
}

/// With no check of who asks. Once it is committed, the sessions that are remembered must be forgotten.
pub fn revoke_in(tx: &mut Tx, serial: &Serial, reason: Reason, event: &Event) -> Result<Issued> {
    let issued = tx.certificate(serial)?.ok_or_else(|| CertificateError::Unknown(serial.clone()))?;
    if is_of_an_issuer(&issued) {
        return Err(CertificateError::OfAnIssuer.into());
    }
    let revocation = next_revocation(issued.revocation, reason).ok_or(CertificateError::AlreadyRevoked)?;
    set_status(tx, issued, Some(revocation), event)
}

/// With no check of who asks. The inner error says why it cannot be released, and nothing has changed then.
pub fn release_in(tx: &mut Tx, serial: &Serial, event: &Event) -> Result<Result<Issued>> {
    let issued = tx.certificate(serial)?.ok_or_else(|| CertificateError::Unknown(serial.clone()))?;
    if !issued.revocation.is_some_and(Revocation::is_hold) {
        return Ok(Err(CertificateError::NotOnHold.into()));
    }
    if let Some(key) = issued.key_digest
        && tx.is_key_compromised(key)?
    {
        return Ok(Err(CertificateError::CompromisedKey.into()));
    }
    set_status(tx, issued, None, event).map(Ok)
}

impl Ca {
    /// With `with_descendants`, a compromise takes those with it that the caller may revoke.
    pub async fn revoke(
        &self,
        caller: &Caller,
        serial: &Serial,
        reason: Reason,
        with_descendants: bool,
    ) -> Result<Revoked> {
        let is_for_agents = matches!(reason, Reason::CaCompromise | Reason::AaCompromise | Reason::PrivilegeWithdrawn);
        let is_own = match self.certificate(serial).await {
            Ok(issued) => issued.owner.is(&caller.identity.owner),
            Err(missing) if missing.code() == Code::NotFound => false,
            Err(error) => return Err(error),
        };
        let acts_as_owner = is_own && !is_for_agents && caller.may(REVOKE_OWN).await?;
        let caller = &caller.rechecked(if acts_as_owner { Recheck::Waived } else { Recheck::IfDirectoryIsUp }).await?;
        if !acts_as_owner {
            caller.require(REVOKE_ANY).await?;
        }
        if with_descendants && !reason.is_compromise() {
            return Err(CertificateError::DescendantsWithoutCompromise.into());
        }

        let event = caller.event("revoke", serial).detail(reason.name());
        let serial = serial.clone();
        let certificate = caller.write(move |tx| revoke_in(tx, &serial, reason, &event)).await?;
        self.logins.sessions.forget_recent();

        let mut revoked = Revoked { certificate, descendants: Vec::new(), has_more_descendants: false };
        if reason.is_compromise() {
            self.add_descendants(caller, &mut revoked, acts_as_owner, with_descendants.then_some(reason)).await?;
        }
        Ok(revoked)
    }

    /// Lists them, and with a reason revokes them. The caller's login is not checked again, since they may
    /// have logged in with the very certificate that they have just revoked.
    async fn add_descendants(
        &self,
        caller: &Caller,
        revoked: &mut Revoked,
        mut only_own: bool,
        reason: Option<Reason>,
    ) -> Result<()> {
        let mut has_asked = !only_own;
        for _ in 0..ROUNDS {
            let root = Ancestor::from(&revoked.certificate);
            let room = limits::PAGE - revoked.descendants.len();
            let now = self.clock.trusted_now();
            let is_open = move |issued: &Issued| issued.is_open_to_compromise(now);
            let mut next = self.store.read(move |db| db.descendants(root, room, is_open)).await?;
            let is_own = |issued: &Issued| issued.owner.is(&caller.identity.owner);
            if !has_asked && !next.found.iter().all(is_own) {
                only_own = !caller.may(REVOKE_ANY).await?;
                has_asked = true;
            }
            next.found.retain(|issued| !only_own || is_own(issued));
            revoked.has_more_descendants = next.is_cut_short;

            match reason {
                Some(reason) if !next.found.is_empty() => {
                    let done = self.revoke_descendants(caller, &revoked.certificate.serial, next.found, reason).await?;
                    revoked.descendants.extend(done);
                }
                _ => {
                    revoked.descendants.extend(next.found);
                    return Ok(());
                }
            }
        }
        revoked.has_more_descendants = true;
        Ok(())
    }

    async fn revoke_descendants(
        &self,
        caller: &Caller,
        root: &Serial,
        descendants: Vec<Issued>,
        reason: Reason,
    ) -> Result<Vec<Issued>> {
        let detail = format!("{}, as a descendant of {root}", reason.name());
        let agent = caller.clone();
        let revoking = self.store.write(move |tx| {
            let mut done = Vec::new();
            for Issued { serial, .. } in &descendants {
                let issued = tx.certificate(serial)?.ok_or_else(|| CertificateError::Unknown(serial.clone()))?;
                let revocation = next_revocation(issued.revocation, reason).or(issued.revocation);
                done.push(set_status(tx, issued, revocation, &agent.event("revoke", serial).detail(&detail))?);
            }
            Ok(done)
        });
        let done = revoking.await?;
        self.logins.sessions.forget_recent();
        Ok(done)
    }

    pub async fn release(&self, caller: &Caller, serial: &Serial) -> Result<Issued> {
        let event = caller.event("release", serial);
        let serial = serial.clone();
        caller.write(move |tx| release_in(tx, &serial, &event)?).await
    }
}
