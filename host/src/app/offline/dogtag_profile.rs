//! Drafts a certificate with a Dogtag profile, where there is no instance.

use std::path::Path;

use anyhow::{Context, Result, bail};

use super::evaluation::read_single_entry;
use crate::{
    adapters::{
        directory::Entry,
        sandbox::{Run, World},
    },
    base::error::Error,
    engine::{
        issuers::record::Der,
        policy::{
            CertificateRequest, Inputs, PolicyFailure,
            offline::{self, OfflineComponent},
            profile::{NEEDS_KEY_HISTORY, NEEDS_SUBJECT, Proposal},
            source::Source,
        },
    },
    model::contract::Level,
    pki::{guard::Issuer, x509::VerifiedCsr},
};

pub struct DogtagProfile<'a> {
    pub path: &'a Path,
    pub inputs: Inputs,
    /// An LDIF file with the entry of whoever Dogtag would have authenticated.
    pub entry: Option<&'a Path>,
}

impl DogtagProfile<'_> {
    pub(super) fn propose(&self, csr: &VerifiedCsr, issuer: &Issuer, warn: impl Fn(&str)) -> Result<Proposal> {
        let drafter =
            OfflineComponent::stock("dogtag-profile", World::Profile, Source::read(self.path)?)?.into_drafter()?;
        let path = self.path.display();
        if drafter.needs(NEEDS_KEY_HISTORY) {
            bail!("{path} checks that the key has not been certified before, which only an instance can know");
        }
        if drafter.needs(NEEDS_SUBJECT) {
            bail!("{path} uses an authenticator's dnpattern, which only an instance has");
        }

        let mut inputs = self.inputs.clone();
        inputs.0.retain(|name, _| {
            let is_declared = drafter.declared.inputs.iter().any(|field| field.name == *name);
            if !is_declared {
                warn(&format!("the profile has no input `{name}`, so it is left out"));
            }
            is_declared
        });
        let name = self.path.file_stem().unwrap_or_default().to_string_lossy();
        let request = CertificateRequest {
            inputs: inputs.checked(&drafter.declared.inputs)?,
            subject_der: Some(Der(csr.subject_der().into())),
            ..CertificateRequest::new(&name, csr.contents().clone())
        };
        let entry = self.entry.map(read_single_entry).transpose()?.unwrap_or_else(Entry::default);

        let mut run = Run::default();
        let answer = offline::propose(&drafter, &mut run, &entry, &request, issuer)?;
        run.messages.iter().filter(|message| message.level == Level::Warn).for_each(|message| warn(&message.text));
        match answer {
            Ok(proposal) => Ok(proposal),
            Err(PolicyFailure::Refused(refusal)) => Err(refused(refusal)),
            Err(PolicyFailure::Fault(fault)) => Err(fault).context("the profile could not be run"),
        }
    }
}

/// Whatever a profile finds wrong with a request is a refusal, a missing input too.
pub(super) fn refused(why: impl std::fmt::Display) -> anyhow::Error {
    let refusal: Error = crate::base::error::Code::PolicyRefused.because(why);
    refusal.into()
}
