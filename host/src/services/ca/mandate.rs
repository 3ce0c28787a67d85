//! Renewals that rest on more than the owner's own right: by a renewal profile, or of a certificate with no known
//! owner. The certificate is still drafted by its own profile, and keeps its owner.

use std::{net::IpAddr, sync::Arc};

use super::{
    Applicant, Ca, Enrolled, OnRepeat,
    error::EnrollmentError,
    renew::{Renewable, renewable_profile},
    submission::Submission,
};
use crate::{
    base::error::Result,
    engine::policy::{Profile, Revision, profile::RenewalKind, request::Mandate, rights::APPROVE},
    model::{identity::Identity, serial::Serial},
    pki::x509::Certificate,
};

impl Ca {
    /// Renews for the same key, as Dogtag's clients ask. `profile` counts only if it is a renewal profile.
    pub async fn renew_by_serial(
        &self,
        profile: &str,
        serial: Option<&Serial>,
        presented: Option<&Certificate>,
        applicant: Applicant,
        address: IpAddr,
    ) -> Result<Enrolled> {
        let revision = self.policies.current().await?;
        let kind = revision.profiles.get(profile).and_then(Profile::renewal_kind);
        let renewal_profile = kind.map(|_| profile);
        let is_presented = presented.is_some_and(|presented| serial.is_none_or(|serial| presented.serial == *serial));
        match (kind, serial) {
            (Some(RenewalKind::ByHolder), _) | (None, Some(_)) if is_presented => {
                self.renew_for_holder(presented, renewal_profile, None, address, OnRepeat::NewRequest).await
            }
            (Some(RenewalKind::ByHolder), _) => Err(EnrollmentError::NothingPresented.into()),
            (_, Some(serial)) => self.renew_for_login(revision, renewal_profile, serial, applicant, address).await,
            (_, None) => Err(EnrollmentError::NoSerial.into()),
        }
    }

    async fn renew_for_login(
        &self,
        revision: Arc<Revision>,
        renewal_profile: Option<&str>,
        serial: &Serial,
        applicant: Applicant,
        address: IpAddr,
    ) -> Result<Enrolled> {
        let old = self.renewable(serial).await?;
        let governing = renewal_profile.unwrap_or(&old.issued.profile);
        let proof = self.proof_of(applicant, governing).await?;
        let is_anonymous = proof.is_none();
        let (identity, update) = self.authenticate(&revision, governing, proof, address).await?;
        let is_open_to_others =
            renewal_profile.is_some() || renewable_profile(&revision, &old.issued)?.allows_renewal_profiles;
        let mut submission = Submission::new(revision, identity, address, old.request());

        let renewing = async {
            let owner = &old.issued.owner;
            let is_own = owner.is(&submission.identity.owner);
            if old.issued.revocation.is_some() || (owner.is_known() && !is_own && !is_open_to_others) {
                let error = EnrollmentError::RevokedOrForeign.into();
                self.store.audit(submission.event("issue", serial).failed(&error)).await?;
                return Err(error);
            }
            if is_own && renewal_profile.is_none() {
                submission.renew(&old, None);
            } else {
                let needs_approval = renewal_profile.is_none() && !self.may_vouch_for(&submission, &old).await?;
                self.renew_by_mandate(&mut submission, &old, Some(governing), needs_approval).await?;
            }
            self.submit(submission, update, OnRepeat::NewRequest).await
        };
        self.throttle_anonymous(is_anonymous, address, renewing.await)
    }

    /// Whether a requester can have a certificate that they do not own renewed on their own word.
    async fn may_vouch_for(&self, submission: &Submission, old: &Renewable) -> Result<bool> {
        if submission.identity.person.is_nobody() {
            return Ok(false);
        }
        let is_holder = !old.issued.owner.is_known() && is_named_in(&submission.identity, &old.certificate);
        Ok(is_holder || self.policies.allows(&submission.revision, &submission.context(), APPROVE).await?)
    }

    /// Whether the profile names people from a directory, which has no one in good standing with this subject.
    async fn may_name_a_leaver(&self, profile: &Profile, certificate: &Certificate) -> Result<bool> {
        if profile.takes_names_on_trust() {
            return Ok(false);
        }
        let authenticator = self.logins.authenticator(&profile.authenticator)?;
        Ok(!authenticator.has_user_named_by(&certificate.subject).await?)
    }

    /// Makes the submission a renewal that `governing` decides on, or with none the right to enrol.
    pub(super) async fn renew_by_mandate(
        &self,
        submission: &mut Submission,
        old: &Renewable,
        governing: Option<&str>,
        needs_approval: bool,
    ) -> Result<()> {
        let revision = &submission.revision;
        let own_profile = renewable_profile(revision, &old.issued)?;
        if governing.is_some_and(|name| name != own_profile.name) && !own_profile.allows_renewal_profiles {
            return Err(EnrollmentError::NoRenewalProfiles { profile: own_profile.name.clone() }.into());
        }

        let requester = &submission.identity;
        let owner = &old.issued.owner;
        let is_holder =
            if owner.is_known() { owner.is(&requester.owner) } else { is_named_in(requester, &old.certificate) };
        let owner_today = self.owner_today(old, revision).await?;
        // Whoever vouched for it, or is named in it, has gone. So an agent must vouch for it.
        let has_gone = if owner.is_known() {
            owner_today.is_none()
        } else {
            !is_holder && self.may_name_a_leaver(own_profile, &old.certificate).await?
        };
        let needs_approval = needs_approval || has_gone;
        let holder = match owner_today {
            Some(owner) => owner.person,
            None if is_holder => requester.person.clone(),
            None => self.nobody(revision).person,
        };
        // Another directory may have a user of the owner's name, who must not pass for the owner.
        let original_requester = is_holder.then(|| requester.person.user.clone());

        let mandate = Mandate { profile: governing.map(String::from), needs_approval, holder, original_requester };
        submission.renew(old, Some(mandate));
        submission.owner = owner.clone();
        Ok(())
    }
}

/// The profile that lets the holders of a profile's certificates renew them, if there is one.
pub(super) fn holders_profile<'a>(revision: &'a Revision, own_profile: &Profile) -> Option<&'a str> {
    let is_it = |profile: &&Profile| profile.enabled && profile.renewal_kind() == Some(RenewalKind::ByHolder);
    let found = revision.profiles.values().find(is_it).filter(|_| own_profile.allows_renewal_profiles);
    found.map(|profile| profile.name.as_str())
}

/// Whether the CA has certified the key under the DN of the requester's own entry.
fn is_named_in(requester: &Identity, certificate: &Certificate) -> bool {
    let dn = &requester.person.dn;
    !dn.rdns.is_empty() && dn.strict_form() == certificate.subject.strict_form()
}
