//! Renewal. It runs today's policy on the owner's entry as it is today.

use std::{net::IpAddr, sync::Arc};

use super::{Ca, Enrolled, OnRepeat, error::EnrollmentError, mandate::holders_profile, submission::Submission};
use crate::{
    adapters::store::{Paging, certificates::Issued, search::Search},
    base::{
        error::{Error, Result},
        limits,
    },
    engine::{
        auth::{DirectoryUpdate, Lookup, Rejection},
        caller::Proof,
        issuers::record::Der,
        policy::{
            CertificateRequest, Profile, Revision,
            request::{Mandate, Renewal},
        },
    },
    model::{contract::Name, identity::Identity, oid, serial::Serial},
    pki::x509::{
        Certificate, CsrContents,
        left_out::{self, LeftOutKind},
    },
};

/// How many of a requester's newest certificates are searched for the one that a CSR is about.
const MOST_SEARCHED: usize = 10_000;

/// A certificate that someone wants renewed.
pub(super) struct Renewable {
    pub issued: Issued,
    pub certificate: Certificate,
}

impl Renewable {
    /// For the same names and key, under the same profile.
    pub fn request(&self) -> CertificateRequest {
        CertificateRequest::new(&self.issued.profile, CsrContents::for_renewal_of(&self.certificate))
    }

    fn renewal(&self, mandate: Option<Mandate>) -> Renewal {
        Renewal { certificate: Der(self.certificate.der.clone()), issuer: self.issued.issuer.issuer.clone(), mandate }
    }
}

impl Submission {
    pub(super) fn renew(&mut self, old: &Renewable, mandate: Option<Mandate>) {
        self.renews = Some(old.issued.serial.clone());
        self.request_mut().renewal = Some(old.renewal(mandate));
    }
}

impl Ca {
    /// Renews the client certificate that was presented. A CSR gives only a new key.
    pub async fn renew(
        &self,
        presented: Option<&Certificate>,
        csr: Option<&[u8]>,
        address: IpAddr,
        repeats: OnRepeat,
    ) -> Result<Enrolled> {
        self.renew_for_holder(presented, None, csr, address, repeats).await
    }

    pub(super) async fn renew_for_holder(
        &self,
        presented: Option<&Certificate>,
        renewal_profile: Option<&str>,
        csr: Option<&[u8]>,
        address: IpAddr,
        repeats: OnRepeat,
    ) -> Result<Enrolled> {
        let presented = presented.ok_or(EnrollmentError::NothingPresented)?;
        let revision = self.policies.current().await?;
        let holder = self.holder_today(presented, &revision).await;
        let (old, identity) = self.callers.audit_refusal(presented, address, holder).await?;

        let asked = match csr {
            Some(csr) => Some(self.read_csr_for(&old.issued.profile, csr).await?.into_contents()),
            None => None,
        };
        let has_owner = !identity.person.is_nobody();
        let mut submission = Submission::new(revision.clone(), Arc::new(identity), address, old.request());
        let governing = renewal_profile.or(holders_profile(&revision, renewable_profile(&revision, &old.issued)?));
        if governing.is_none() && has_owner {
            submission.renew(&old, None);
        } else {
            // With no owner to ask the profile's `acl` about, and no renewal profile, an agent decides.
            self.renew_by_mandate(&mut submission, &old, governing, governing.is_none()).await?;
        }
        match asked {
            Some(asked) => self.rekey(submission, None, presented, &asked, repeats).await,
            None => self.submit(submission, None, repeats).await,
        }
    }

    /// EST's re-enrolment. A client that holds no good certificate may log in (RFC 7030, 3.2.3).
    pub async fn reenroll(
        &self,
        profile: &str,
        csr: &[u8],
        presented: Option<&Certificate>,
        login: Option<Proof>,
        address: IpAddr,
    ) -> Result<Enrolled> {
        let holds_good_certificate = match presented {
            Some(certificate) => self.callers.good_certificate(certificate).await.is_ok(),
            None => false,
        };
        let Some(login) = login.filter(|_| !holds_good_certificate) else {
            return self.renew(presented, Some(csr), address, OnRepeat::Poll).await;
        };

        let asked = self.read_csr_for(profile, csr).await?.into_contents();
        let revision = self.policies.current().await?;
        let (identity, update) = self.authenticate(&revision, profile, Some(login), address).await?;
        let mut submission =
            Submission::new(revision, identity, address, CertificateRequest::new(profile, asked.clone()));
        let old = self.certificate_to_renew(&submission).await;
        let old = self.audit_refusal(&submission, old).await?;
        // The request rests on the login and not on the old certificate, so it gets no lineage.
        submission.request_mut().renewal = Some(self.renewable(&old.serial).await?.renewal(None));
        self.rekey(submission, update, &old, &asked, OnRepeat::Poll).await
    }

    /// Which of the requester's unrevoked certificates of the profile the CSR is about.
    async fn certificate_to_renew(&self, submission: &Submission) -> Result<Certificate> {
        if !submission.revision.profile(&submission.request.profile)?.renewable {
            return Err(EnrollmentError::NotRenewable.into());
        }
        let search = Search {
            owner: Some(submission.identity.owner.clone()),
            profile: Some(submission.request.profile.clone()),
            ..Search::default()
        };

        let mut held = Vec::new();
        let mut before = None;
        loop {
            let search = search.clone();
            let paging = Paging { before, limit: Some(limits::PAGE) };
            let page = self.store.read(move |db| db.search(&search, paging)).await?;
            let unrevoked = page.items.iter().filter(|issued| issued.revocation.is_none());
            held.extend(unrevoked.filter_map(|issued| Certificate::from_der(&issued.der).ok()));
            before = page.next;
            if before.is_none() || held.len() >= MOST_SEARCHED {
                return Ok(choose_for(&submission.request.csr, &held, &submission.request.profile)?.clone());
            }
        }
    }

    /// Asks for the old certificate's names with the key of `asked`, and reports what else that asks for.
    async fn rekey(
        &self,
        mut submission: Submission,
        update: Option<DirectoryUpdate>,
        old: &Certificate,
        asked: &CsrContents,
        repeats: OnRepeat,
    ) -> Result<Enrolled> {
        submission.request_mut().csr =
            Arc::new(CsrContents { key: asked.key.clone(), ..CsrContents::for_renewal_of(old) });
        let refused_kinds = &submission.revision.profile(&submission.request.profile)?.refuse_left_out;
        let mut missing = left_out::compare(asked, &old.subject, &old.extensions).into_iter();
        if let Some(item) = missing.find(|item| refused_kinds.contains(&item.kind)) {
            return self.audit_refusal(&submission, Err(EnrollmentError::NotInRenewal(item).into())).await;
        }

        let mut enrolled = self.submit(submission, update, repeats).await?;
        if let Enrolled::Issued(issued, left_out) = &mut enrolled {
            let new = Certificate::from_der(&issued.der).map_err(Error::internal)?;
            for item in left_out::compare(asked, &new.subject, &new.extensions) {
                if !left_out.contains(&item) {
                    left_out.push(item);
                }
            }
        }
        Ok(enrolled)
    }

    pub(super) async fn renewable(&self, serial: &Serial) -> Result<Renewable> {
        let mut issued = self.certificate(serial).await?;
        // All that is known of some imported certificates is that they are revoked.
        if issued.der.is_empty() {
            return Err(EnrollmentError::RevokedOrForeign.into());
        }
        // An issuer's own certificate has no profile.
        if issued.profile.is_empty() {
            return Err(EnrollmentError::NotRenewable.into());
        }
        // Otherwise its holder could keep the names with no challenge, even after the account has been ended.
        let serial = serial.clone();
        if self.store.lookup(move |db| db.account_that_ordered(&serial)).await?.is_some() {
            return Err(EnrollmentError::OrderedByAcme.into());
        }
        let certificate = Certificate::from_der(&issued.der).map_err(EnrollmentError::UnusableOld)?;
        if !issued.owner.is_known() {
            self.callers.is_login_certificate(&mut issued, &certificate).await?;
        }
        Ok(Renewable { issued, certificate })
    }

    /// The holder of a certificate with no known owner is nobody.
    async fn holder_today(&self, presented: &Certificate, revision: &Revision) -> Result<(Renewable, Identity)> {
        let issued = self.callers.good_certificate(presented).await?;
        let old = self.renewable(&issued.serial).await?;
        let unknown = || Identity { certificate: Some(issued.serial), ..self.nobody(revision) };
        let holder = self.owner_today(&old, revision).await?.unwrap_or_else(unknown);
        Ok((old, holder))
    }

    /// `None` if no owner is known. Also if the owner has gone, but may only have vouched for a server's name.
    pub(super) async fn owner_today(&self, old: &Renewable, revision: &Revision) -> Result<Option<Identity>> {
        let owner = &old.issued.owner;
        let profile = revision.enabled_profile(&renewable_profile(revision, &old.issued)?.name)?;
        if !owner.is_known() {
            return Ok(None);
        }
        let authenticator = self.logins.authenticator(&profile.authenticator)?;
        if authenticator.settings.directory != owner.directory {
            return Err(EnrollmentError::DirectoryChanged.into());
        }
        let attributes = self.policies.attributes_to_read(revision);
        match authenticator.look_up(Lookup::ByOwner(owner), &attributes).await {
            Err(Rejection::Unknown(_) | Rejection::Locked(_))
                if profile.takes_names_on_trust() && profile.allows_renewal_profiles =>
            {
                Ok(None)
            }
            found => Ok(Some(found?)),
        }
    }
}

pub(super) fn renewable_profile<'a>(revision: &'a Revision, issued: &Issued) -> Result<&'a Profile, EnrollmentError> {
    revision.profiles.get(&issued.profile).filter(|profile| profile.renewable).ok_or(EnrollmentError::NotRenewable)
}

/// RFC 7030 has the CSR repeat the old certificate's names. Where the profile takes the names from the directory,
/// clients often repeat their first CSR instead, which is enough if there is no doubt about which names are meant.
fn choose_for<'a>(
    csr: &CsrContents,
    newest_first: &'a [Certificate],
    profile: &str,
) -> Result<&'a Certificate, EnrollmentError> {
    if newest_first.is_empty() {
        return Err(EnrollmentError::NothingToRenew { profile: profile.into() });
    }
    let has_asked_names = |old: &Certificate| {
        let missing = left_out::compare(csr, &old.subject, &old.extensions);
        missing.iter().all(|item| item.kind == LeftOutKind::Extension)
    };
    let mut candidates: Vec<_> = newest_first.iter().filter(|old| has_asked_names(old)).collect();
    if candidates.is_empty() {
        // A host's certificate must not go to a key that was meant for another host.
        candidates = newest_first.iter().filter(|old| !old.names_a_host()).collect();
    }

    let same_key = candidates.iter().find(|old| old.key == csr.key);
    let same_names = candidates.iter().find(|old| names_in(&CsrContents::for_renewal_of(old)) == names_in(csr));
    if let Some(old) = same_names.or(same_key) {
        return Ok(old);
    }
    let newest = candidates.first().ok_or(EnrollmentError::UnclearRenewal)?;
    let is_alike = |old: &&Certificate| {
        names_in(&CsrContents::for_renewal_of(old)) == names_in(&CsrContents::for_renewal_of(newest))
    };
    if candidates.iter().all(is_alike) { Ok(newest) } else { Err(EnrollmentError::UnclearRenewal) }
}

/// The subject, and the value of the subjectAltName.
fn names_in(contents: &CsrContents) -> (&Name, Option<&[u8]>) {
    let alt_names = contents.extensions.iter().find(|extension| extension.oid == oid::SUBJECT_ALT_NAME);
    (&contents.subject, alt_names.map(|extension| &extension.der[..]))
}
