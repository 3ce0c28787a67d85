//! Renewal. It runs today's policy on the owner's entry as it is today.

use std::{net::IpAddr, sync::Arc};

use super::{Applicant, Ca, Enrolled, OnRepeat, error::EnrollmentError, submission::Submission};
use crate::{
    adapters::store::{Paging, certificates::Issued, search::Search},
    base::{
        error::{Error, Result},
        limits,
    },
    engine::{
        auth::{DirectoryUpdate, Lookup},
        caller::Proof,
        policy::{Profile, Revision},
    },
    model::{contract::Name, identity::Identity, oid, serial::Serial},
    pki::x509::{
        Certificate, CsrContents,
        left_out::{self, LeftOutKind},
    },
};

/// How many of a requester's newest certificates are searched for the one that a CSR is about.
const MOST_SEARCHED: usize = 10_000;

impl Ca {
    /// Renews the client certificate that was presented. A CSR gives only a new key.
    pub async fn renew(
        &self,
        presented: Option<&Certificate>,
        csr: Option<&[u8]>,
        address: IpAddr,
        repeats: OnRepeat,
    ) -> Result<Enrolled> {
        let old = presented.ok_or(EnrollmentError::NothingPresented)?;
        let revision = self.policies.current().await?;
        let holder = self.holder_today(old, &revision).await;
        let (issued, identity) = self.callers.audit_refusal(old, address, holder).await?;

        let asked = match csr {
            Some(csr) => Some(self.read_csr_for(&issued.profile, csr).await?),
            None => None,
        };
        let submission = Submission {
            revision,
            identity: Arc::new(identity),
            address,
            profile: issued.profile,
            csr: Arc::new(contents_of(old)),
            renews: Some(issued.serial),
        };
        match asked {
            Some(asked) => self.rekey(submission, None, old, &asked, repeats).await,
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

        let asked = self.read_csr_for(profile, csr).await?;
        // The request rests on the login and not on the old certificate, so it gets no lineage.
        let (submission, update) = self.authenticate(profile, asked.clone(), login, address).await?;
        let old = self.certificate_to_renew(&submission).await;
        let old = self.audit_refusal(&submission, old).await?;
        self.rekey(submission, update, &old, &asked, OnRepeat::Poll).await
    }

    /// Which of the requester's unrevoked certificates of the profile the CSR is about.
    async fn certificate_to_renew(&self, submission: &Submission) -> Result<Certificate> {
        if !submission.revision.profile(&submission.profile)?.renewable {
            return Err(EnrollmentError::NotRenewable.into());
        }
        let search = Search {
            owner: Some(submission.identity.owner.clone()),
            profile: Some(submission.profile.clone()),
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
                return Ok(choose_for(&submission.csr, &held, &submission.profile)?.clone());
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
        submission.csr = Arc::new(CsrContents { key: asked.key.clone(), ..contents_of(old) });
        let refused_kinds = &submission.revision.profile(&submission.profile)?.refuse_left_out;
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

    /// Renews a certificate for the same key. Its owner either presents it, or logs in.
    pub async fn renew_by_serial(
        &self,
        serial: &Serial,
        presented: Option<&Certificate>,
        applicant: Applicant,
        address: IpAddr,
    ) -> Result<Enrolled> {
        if presented.is_some_and(|presented| presented.serial == *serial) {
            return self.renew(presented, None, address, OnRepeat::NewRequest).await;
        }
        let old = self.certificate(serial).await?;
        let proof = self.proof_of(applicant, &old.profile).await?;
        let contents = contents_of(&Certificate::from_der(&old.der).map_err(Error::internal)?);
        let (mut submission, update) = self.authenticate(&old.profile, contents, proof, address).await?;
        submission.renews = Some(serial.clone());
        renewable_profile(&submission.revision, &old)?;
        if old.revocation.is_some() || !old.owner.is(&submission.identity.owner) {
            let error = EnrollmentError::RevokedOrForeign.into();
            self.store.audit(submission.event("issue", serial).failed(&error)).await?;
            return Err(error);
        }
        self.submit(submission, update, OnRepeat::NewRequest).await
    }

    async fn holder_today(&self, certificate: &Certificate, revision: &Revision) -> Result<(Issued, Identity)> {
        let issued = self.callers.good_certificate(certificate).await?;
        let authenticator = self.logins.authenticator(&renewable_profile(revision, &issued)?.authenticator)?;
        if authenticator.settings.directory != issued.owner.directory {
            return Err(EnrollmentError::DirectoryChanged.into());
        }
        let attributes = self.policies.attributes_to_read(revision);
        let identity = authenticator.look_up(Lookup::ByOwner(&issued.owner), &attributes).await?;
        Ok((issued, identity))
    }
}

fn renewable_profile<'a>(revision: &'a Revision, issued: &Issued) -> Result<&'a Profile, EnrollmentError> {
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
    let same_names = candidates.iter().find(|old| names_in(&contents_of(old)) == names_in(csr));
    if let Some(old) = same_names.or(same_key) {
        return Ok(old);
    }
    let newest = candidates.first().ok_or(EnrollmentError::UnclearRenewal)?;
    let is_alike = |old: &&Certificate| names_in(&contents_of(old)) == names_in(&contents_of(newest));
    if candidates.iter().all(is_alike) { Ok(newest) } else { Err(EnrollmentError::UnclearRenewal) }
}

/// The subject, and the value of the subjectAltName.
fn names_in(contents: &CsrContents) -> (&Name, Option<&[u8]>) {
    let alt_names = contents.extensions.iter().find(|extension| extension.oid == oid::SUBJECT_ALT_NAME);
    (&contents.subject, alt_names.map(|extension| &extension.der[..]))
}

/// What a CSR for the certificate's own names and key would hold.
fn contents_of(old: &Certificate) -> CsrContents {
    let alt_names = old.extensions.iter().filter(|extension| extension.oid == oid::SUBJECT_ALT_NAME);
    CsrContents { subject: old.subject.clone(), key: old.key.clone(), extensions: alt_names.cloned().collect() }
}
