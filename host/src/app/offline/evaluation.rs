//! Runs a subject pattern or an extension file, for an imaginary issuer.

use std::path::Path;

use anyhow::{Result, ensure};

use super::ExtensionFile;
use crate::{
    adapters::{
        directory::{Entry, ldif},
        sandbox::World,
    },
    app::{input_files::verify_csr, policy::components},
    base::{
        files,
        problem::Problems,
        time::{Period, Time},
    },
    engine::policy::{offline::OfflineComponent, question::ImaginedCsr, source::Source},
    model::contract::Name,
    pki::{
        guard::{self, Draft, Issuer, ProfileLimits},
        x509::{CsrContents, description::DescribedExtension, signature::Sha1},
    },
};

/// The pattern configures the component in `component_file`, or else the stock one.
pub fn subject(pattern: String, entry_file: &Path, component_file: Option<&Path>) -> Result<Name> {
    let entry = read_single_entry(entry_file)?;
    let source = Source { path: "--pattern".into(), text: pattern };
    let component = match component_file {
        Some(path) => OfflineComponent::load("component", &components::read(path)?, World::Subject, source)?,
        None => OfflineComponent::stock("dnpattern", World::Subject, source)?,
    };

    let csr = ImaginedCsr::default().contents()?;
    let subject = component.subject(&entry, &csr, &Issuer::imaginary().facts)?;
    // A subject that cannot be encoded could not be issued either.
    subject.to_der()?;
    Ok(subject)
}

/// The extensions as a certificate would have them, once the guard has approved it.
pub fn extensions(
    extension_file: ExtensionFile,
    csr_file: Option<&Path>,
    entry_file: Option<&Path>,
) -> Result<Vec<DescribedExtension>> {
    let csr = match csr_file {
        Some(path) => verify_csr(&files::read(path)?, path, Sha1::Allowed)?.into_contents(),
        None => CsrContents { subject: Name::single("CN", "www.example.com"), ..ImaginedCsr::default().contents()? },
    };
    let component = extension_file.load()?;
    let entry = match entry_file {
        Some(path) => read_single_entry(path)?,
        None => Entry::default(),
    };

    let issuer = Issuer::imaginary();
    let draft = Draft {
        subject: csr.subject.clone(),
        subject_der: None,
        key: &csr.key,
        extensions: component.extensions(&entry, &csr, &issuer.facts)?,
        validity: Period::days(1).into(),
        now: Time::now(),
    };
    let approved = guard::review(draft, &issuer, None, &ProfileLimits::default()).require_approval()?;
    Ok(approved.describe().extensions)
}

pub(super) fn read_single_entry(path: &Path) -> Result<Entry> {
    let text = files::read_text(path)?;
    let mut records = ldif::parse(&path.display().to_string(), &text).map_err(Problems::from)?;
    ensure!(records.len() == 1, "{} has {} entries; give a file with one", path.display(), records.len());
    Ok(records.swap_remove(0).entry)
}
