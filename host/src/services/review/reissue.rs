//! What a policy would make of a certificate's owner asking for it again.

use std::{collections::BTreeSet, net::IpAddr, sync::Arc};

use super::item::FieldChange;
use crate::{
    adapters::{sandbox::Run, store::holdings::Held},
    base::time::{Period, Time},
    engine::{
        issuers::record::Der,
        policy::{CertificateRequest, Issuing, PolicyFailure, Revision, Stages, request::Renewal},
    },
    model::{
        contract::Name,
        oid::{self, Oid},
        person::Person,
        request_context::RequestContext,
    },
    pki::{
        guard::Approved,
        x509::{
            self, Certificate, CsrContents, EncodedExtension, description::DescribedExtension, extension::alt_names_in,
        },
    },
};

const WEEK: i64 = 7 * 86_400;
const HOUR: Period = Period::hours(1);

/// These follow from the keys, so they change with each rollover, and say nothing about the owner.
static OF_THE_KEYS: [Oid; 4] = [
    oid::SUBJECT_KEY_IDENTIFIER,
    oid::AUTHORITY_KEY_IDENTIFIER,
    oid::AUTHORITY_INFO_ACCESS,
    oid::CRL_DISTRIBUTION_POINTS,
];

pub(super) struct Reissue {
    pub old: Certificate,
    request: CertificateRequest,
    person: Arc<Person>,
    /// Where the certificate was asked for from.
    address: Option<IpAddr>,
    issued_at: Time,
}

impl Reissue {
    /// It asks for all that the certificate has, since a policy may have copied some of that from the CSR.
    pub fn new(held: &Held, person: Arc<Person>) -> x509::Result<Self> {
        let issued = &held.issued;
        let old = Certificate::from_der(&issued.der)?;
        let extensions = old.extensions.iter().filter(|it| !OF_THE_KEYS.contains(&it.oid)).cloned().collect();
        let csr = CsrContents { subject: old.subject.clone(), key: old.key.clone(), extensions };
        let renewal =
            Renewal { certificate: Der(issued.der.clone()), issuer: issued.issuer.issuer.clone(), mandate: None };
        let request = CertificateRequest {
            renewal: Some(renewal),
            key_history: Some(Vec::new()),
            ..CertificateRequest::new(&issued.profile, csr)
        };
        Ok(Self { old, request, person, address: held.address, issued_at: issued.issued_at })
    }

    fn context_at(&self, now: Time) -> RequestContext {
        RequestContext { now, ..RequestContext::new(self.person.clone(), self.address) }
    }

    /// A refusal that is only due to the hour or the date does not count. So one is tried again at the time of the
    /// week of the first request, give or take summer time, and on the certificate's last day.
    fn at_some_time<T>(
        &self,
        attempt: impl Fn(&RequestContext) -> Result<T, PolicyFailure>,
    ) -> Result<T, PolicyFailure> {
        let now = Time::now();
        let refusal = match attempt(&self.context_at(now)) {
            Err(PolicyFailure::Refused(refusal)) => refusal,
            other => return other,
        };
        let same_time = Time(now.0 + (self.issued_at.0 - now.0).rem_euclid(WEEK));
        let later = [same_time, same_time + HOUR, same_time - HOUR, self.old.not_after - Period::days(1)];
        let mut attempts = later.into_iter().filter(|time| *time > now).map(|time| attempt(&self.context_at(time)));
        attempts.find(Result::is_ok).unwrap_or(Err(refusal.into()))
    }

    pub fn authorize(&self, revision: &Revision) -> Result<(), PolicyFailure> {
        let profile = Some(revision.enabled_profile(&self.request.profile)?);
        self.at_some_time(|context| {
            revision.authorize_enrollment(&mut Run::default(), &mut Stages::default(), context, profile)
        })
    }

    /// It does not ask whether the owner may have it.
    pub fn draft(&self, revision: &Revision, issuing: &Issuing) -> Result<Approved, PolicyFailure> {
        self.at_some_time(|context| draft(revision, context, &self.request, issuing))
    }

    /// The extensions that hold the time, and so differ in any two certificates.
    pub fn fields_with_the_time(&self, revision: &Revision, issuing: &Issuing, today: &Approved) -> Vec<String> {
        let later = self.context_at(Time::now() + Period::seconds(86_400 + 3661));
        let Ok(later) = draft(revision, &later, &self.request, issuing) else { return Vec::new() };
        differences(Contents::of_draft(today), Contents::of_draft(&later)).into_iter().map(|it| it.field).collect()
    }
}

pub(super) fn draft(
    revision: &Revision,
    context: &RequestContext,
    request: &CertificateRequest,
    issuing: &Issuing,
) -> Result<Approved, PolicyFailure> {
    revision.draft_unauthorized(&mut Run::default(), &mut Stages::default(), context, request, issuing)
}

#[derive(Clone, Copy)]
pub(super) struct Contents<'a> {
    pub subject: &'a Name,
    pub extensions: &'a [EncodedExtension],
}

impl<'a> Contents<'a> {
    pub fn of_draft(draft: &'a Approved) -> Self {
        Self { subject: draft.subject(), extensions: draft.extensions() }
    }

    fn extension(self, oid: &Oid) -> Option<&'a EncodedExtension> {
        self.extensions.iter().find(|extension| extension.oid == *oid)
    }

    /// A directory gives an attribute's values in no fixed order.
    fn alt_names(self) -> BTreeSet<String> {
        alt_names_in(self.extensions).iter().map(ToString::to_string).collect()
    }
}

pub(super) fn field_change(field: &str, old: impl ToString, new: impl ToString) -> Option<FieldChange> {
    let change = FieldChange { field: field.into(), old: old.to_string(), new: new.to_string() };
    (change.old != change.new).then_some(change)
}

/// In the subject and the extensions, apart from those that follow from the keys.
pub(super) fn differences(old: Contents, new: Contents) -> Vec<FieldChange> {
    let mut changes = Vec::new();
    if old.subject != new.subject {
        changes.extend(field_change("subject", old.subject, new.subject));
    }
    let added = new.extensions.iter().filter(|extension| old.extension(&extension.oid).is_none());
    for EncodedExtension { oid, .. } in old.extensions.iter().chain(added) {
        let [before, after] = [old, new].map(|contents| contents.extension(oid));
        if before == after
            || OF_THE_KEYS.contains(oid)
            || (*oid == oid::SUBJECT_ALT_NAME && old.alt_names() == new.alt_names())
        {
            continue;
        }
        let shown = |extension: Option<_>| extension.map_or("(none)".into(), |it| DescribedExtension::of(it).value);
        changes.extend(field_change(&oid.name(), shown(before), shown(after)));
    }
    changes
}
