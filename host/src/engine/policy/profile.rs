//! A profile: who may have a kind of certificate, and the components that draft it.

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{CertificateRequest, PolicyFailure, Stages, error::DecisionError};
use crate::{
    adapters::sandbox::{EnrollmentInput, Policy, ProfileInput, Run},
    base::{
        metrics, text,
        time::{Period, Time},
    },
    model::{
        contract::{
            Extension, Name, Question, Refusal,
            profile::{InputField, ProfileManifest},
        },
        issuer::IssuerName,
        request_context::RequestContext,
    },
    pki::{
        guard::{self, ProfileLimits, Validity},
        keys::KeyType,
        x509::{Certificate, left_out::LeftOutKind, repair_name, signature::Sha1},
    },
};

/// What a component of the `profile` world may list under `needs`.
pub const NEEDS_SUBJECT: &str = "subject";
pub const NEEDS_KEY_HISTORY: &str = "key-history";

pub struct Profile {
    pub name: String,
    pub description: String,
    pub enabled: bool,
    pub authenticator: String,
    pub allows_anonymous: bool,
    /// The right to enrol at all, the profile's own expression, and the right to log in.
    pub questions: [Question; 3],
    /// The attributes that the authorizer is shown for those questions.
    pub(super) acl_attributes: Vec<String>,
    pub issuer: IssuerName,
    pub login: bool,
    pub renewable: bool,
    pub allows_renewal_profiles: bool,
    pub keeps_issuer_on_renewal: bool,
    pub approval: bool,
    pub sha1_requests: Sha1,
    /// A request is refused if its certificate would lack something of these kinds that it asks for.
    pub refuse_left_out: Vec<LeftOutKind>,
    pub drafter: Drafter,
    pub limits: ProfileLimits,
    pub(super) ignores_host_names: OnceLock<bool>,
}

pub enum Drafter {
    InParts {
        subject: Policy,
        extensions: Policy,
        validity: Period,
    },
    Whole(Box<WholeDrafter>),
    /// It drafts nothing, and only says who may have other profiles' certificates renewed.
    Renewal(RenewalKind),
}

/// How the requester of a renewal says which certificate it is for.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum RenewalKind {
    BySerial,
    /// They present it as their TLS client certificate.
    ByHolder,
}

/// A component of the `profile` world.
pub struct WholeDrafter {
    pub policy: Policy,
    pub declared: ProfileManifest,
    /// The component that forms a name for it, if it needs one.
    pub subject: Option<Policy>,
}

/// A certificate as the components propose it.
pub struct Proposal {
    pub subject: Name,
    pub subject_der: Option<Vec<u8>>,
    pub extensions: Vec<Extension>,
    pub validity: Validity,
}

impl Profile {
    pub fn whole_drafter(&self) -> Option<&WholeDrafter> {
        match &self.drafter {
            Drafter::Whole(whole) => Some(whole),
            _ => None,
        }
    }

    pub fn drafting_components(&self) -> impl Iterator<Item = &Policy> {
        let components = match &self.drafter {
            Drafter::InParts { subject, extensions, .. } => [Some(subject), Some(extensions)],
            Drafter::Whole(whole) => [whole.subject.as_ref(), Some(&whole.policy)],
            Drafter::Renewal(_) => [None, None],
        };
        components.into_iter().flatten()
    }

    pub fn renewal_kind(&self) -> Option<RenewalKind> {
        match self.drafter {
            Drafter::Renewal(kind) => Some(kind),
            _ => None,
        }
    }

    pub fn inputs(&self) -> &[InputField] {
        self.whole_drafter().map_or(&[], |whole| &whole.declared.inputs)
    }

    /// Whether its component says that the requester chooses the names.
    pub fn takes_names_on_trust(&self) -> bool {
        self.whole_drafter().is_some_and(|whole| whole.declared.names_from_request)
    }

    pub fn needs_key_history(&self) -> bool {
        self.whole_drafter().is_some_and(|whole| whole.needs(NEEDS_KEY_HISTORY))
    }

    /// `None` if it is not known before there is a request.
    pub fn longest_validity(&self) -> Option<Period> {
        match &self.drafter {
            Drafter::InParts { validity, .. } => Some(*validity),
            Drafter::Whole(whole) => whole.declared.longest_validity.and_then(Period::of_seconds),
            Drafter::Renewal(_) => None,
        }
    }

    /// The usual types of key that it takes. `None` if it takes any.
    pub fn key_types(&self) -> Option<Vec<KeyType>> {
        let declared = self.whole_drafter().map_or(&[][..], |whole| &whole.declared.keys);
        if declared.is_empty() {
            return self.limits.key_types.clone();
        }
        let is_within_limits = |key: &KeyType| self.limits.key_types.as_ref().is_none_or(|keys| keys.contains(key));
        Some(declared.iter().filter_map(KeyType::declared_as).filter(is_within_limits).collect())
    }

    pub(super) fn propose(
        &self,
        run: &mut Run,
        stages: &mut Stages,
        context: &RequestContext,
        request: &CertificateRequest,
        issuer: &guard::Issuer,
    ) -> Result<Proposal, PolicyFailure> {
        match &self.drafter {
            Drafter::InParts { subject, extensions, validity } => {
                let csr = request.csr.facts().map_err(DecisionError::BadCsr)?;
                let input = EnrollmentInput { context, profile: &self.name, csr: &csr, issuer: &issuer.facts };
                let subject = form_subject(subject, run, stages, &input)?;
                let _timer = metrics::stage("extensions");
                let extensions = extensions.extensions(run, &input, &subject)?.map_err(component_refused)?;
                stages.extensions = Some(extensions.len());
                Ok(Proposal { subject, subject_der: None, extensions, validity: Validity::Lasting(*validity) })
            }
            Drafter::Whole(whole) => whole.propose(run, stages, context, request, issuer),
            Drafter::Renewal(_) => Err(DecisionError::OnlyForRenewals(self.name.clone()).into()),
        }
    }
}

impl WholeDrafter {
    pub fn needs(&self, need: &str) -> bool {
        self.declared.needs.iter().any(|declared| declared == need)
    }

    pub(super) fn propose(
        &self,
        run: &mut Run,
        stages: &mut Stages,
        context: &RequestContext,
        request: &CertificateRequest,
        issuer: &guard::Issuer,
    ) -> Result<Proposal, PolicyFailure> {
        let profile = &request.profile;
        let csr = request.csr.facts().map_err(DecisionError::BadCsr)?;
        let old = request.renewal.as_ref().map(|renewal| renewal.certificate.certificate());
        let old = old.transpose().map_err(DecisionError::NotRenewable)?;
        let renews = old.as_ref().map(Certificate::facts).transpose().map_err(DecisionError::NotRenewable)?;
        let inputs = if renews.is_some() { Vec::new() } else { request.inputs.shown_for(&self.declared.inputs)? };

        let formed_subject = match &self.subject {
            // There is no entry to form a name from.
            Some(_) if context.person.is_nobody() && renews.is_some() => {
                stages.subject = Some(csr.subject.clone());
                Some(csr.subject.clone())
            }
            Some(component) => {
                let input = EnrollmentInput { context, profile, csr: &csr, issuer: &issuer.facts };
                Some(form_subject(component, run, stages, &input)?)
            }
            None => None,
        };

        let _timer = metrics::stage("profile");
        let issuer = issuer.details();
        let input = ProfileInput {
            context,
            profile,
            csr: &csr,
            issuer: &issuer,
            inputs: &inputs,
            renews: renews.as_ref(),
            subject: formed_subject.as_ref(),
            key_history: request.key_history.as_deref().filter(|_| self.needs(NEEDS_KEY_HISTORY)).unwrap_or_default(),
        };
        let draft = self.policy.propose(run, &input)?.map_err(component_refused)?;
        if let Some(chosen) = draft.signature_algorithm.filter(|it| !issuer.signature_algorithms.contains(it)) {
            return Err(DecisionError::OtherAlgorithm(text::shortened(&chosen, 100)).into());
        }
        stages.whole_draft = Some(draft.subject.clone());
        stages.extensions = Some(draft.extensions.len());

        let asked_der = old.map(|old| old.subject_der).or_else(|| Some(request.subject_der.clone()?.0));
        let subject_der = asked_der.and_then(|der| same_name_as_valid_der(&der, &draft.subject));
        let validity = Validity::Between { not_before: time(draft.not_before), not_after: time(draft.not_after) };
        Ok(Proposal { subject: draft.subject, subject_der, extensions: draft.extensions, validity })
    }
}

/// `None` unless the bytes read as exactly the name that the guard will check.
fn same_name_as_valid_der(der: &[u8], name: &Name) -> Option<Vec<u8>> {
    let repaired = repair_name(der).ok()?;
    (Name::from_der(&repaired).ok()? == *name).then_some(repaired)
}

fn time(seconds: u64) -> Time {
    i64::try_from(seconds).map_or(Time::NEVER, Time).min(Time::NEVER)
}

fn form_subject(
    component: &Policy,
    run: &mut Run,
    stages: &mut Stages,
    input: &EnrollmentInput,
) -> Result<Name, PolicyFailure> {
    let _timer = metrics::stage("subject");
    let subject = component.subject(run, input)?.map_err(component_refused)?;
    stages.subject = Some(subject.clone());
    Ok(subject)
}

fn component_refused(refusal: Refusal) -> PolicyFailure {
    let code = text::shortened(&refusal.code, 100);
    let reason = text::shortened(&refusal.reason, 1000);
    DecisionError::ComponentRefused { code, reason }.into()
}
