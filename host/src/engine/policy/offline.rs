//! One component on its own, for commands that have no instance.

use std::{collections::BTreeSet, sync::Arc};

use super::{
    CertificateRequest, PolicyFailure, Stages,
    compile::drafters::{DeclarationError, check_declaration},
    profile::{Proposal, WholeDrafter},
    question::ImaginedEntry,
    source::{ConfigText, Source},
    stock,
};
use crate::{
    adapters::{
        directory::{Entry, entry::may_be_secret},
        sandbox::{self, ComponentFile, EnrollmentInput, LoadError, Policy, Run, Sandbox, World},
    },
    base::{error::Error, problem::Problems},
    model::{
        contract::{Extension, ExtensionValue, Issuer, Name, Refusal},
        name::NotADn,
        oid,
        person::Value,
        request_context::RequestContext,
    },
    pki::{
        guard,
        keys::{PrivateKey, SigningError},
        x509::{self, CsrContents, EncodedExtension, extension::KeyIdentifiers},
    },
};

#[derive(Debug, thiserror::Error)]
pub enum OfflineError {
    #[error("a policy may not read `{0}`: it may hold a secret, or is not a plain attribute name")]
    ReadsSecret(String),
    #[error("{} ({})", .0.reason, .0.code)]
    Refused(Refusal),
    #[error("the extension file's subjectAltName leaves out names that were asked for; add `DNS:request_san_ext`")]
    AltNamesLeftOut,
    #[error("the component cannot be used: {0}")]
    BadDeclaration(#[from] DeclarationError),
    /// It is the source too, so that a command can find it and show the lines.
    #[error("{0}")]
    Invalid(#[from] Problems),
    #[error(transparent)]
    NoSandbox(#[from] sandbox::StartError),
    #[error(transparent)]
    NotAComponent(#[from] sandbox::Unusable),
    #[error(transparent)]
    NotLoaded(#[from] LoadError),
    #[error(transparent)]
    Fault(#[from] sandbox::Fault),
    #[error(transparent)]
    BadDn(#[from] NotADn),
    #[error(transparent)]
    BadUser(#[from] Error),
    #[error(transparent)]
    Encoding(#[from] x509::Error),
    #[error(transparent)]
    Signing(#[from] SigningError),
}

type Result<T> = std::result::Result<T, OfflineError>;

pub struct OfflineComponent(pub Policy);

impl OfflineComponent {
    pub fn stock(name: &str, world: World, source: Source) -> Result<Self> {
        let file = ComponentFile::read(stock::component(name))?;
        Self::load(name, &file, world, source)
    }

    /// Warnings go to standard error.
    pub fn load(name: &str, file: &ComponentFile, world: World, source: Source) -> Result<Self> {
        let config = ConfigText::whole(source);
        let policy = match Sandbox::for_user()?.load(name, file, world, config.text()) {
            Ok(policy) => policy,
            Err(LoadError::Configuration(diagnostics)) => return Err(config.problems(diagnostics).into()),
            Err(other) => return Err(other.into()),
        };

        let manifest = policy.manifest();
        for warning in &manifest.warnings {
            eprintln!("{}", config.problem(warning.clone()).warning());
        }
        if let Some(secret) = manifest.attributes.iter().find(|name| may_be_secret(name)) {
            return Err(OfflineError::ReadsSecret(secret.clone()));
        }
        Ok(Self(policy))
    }

    pub fn subject(&self, entry: &Entry, csr: &CsrContents, issuer: &Issuer) -> Result<Name> {
        let context = context_for(entry)?;
        let input = EnrollmentInput { context: &context, profile: "offline", csr: &csr.facts()?, issuer };
        let answer = self.0.subject(&mut Run::default(), &input)?;
        answer.map_err(OfflineError::Refused)
    }

    pub fn extensions(&self, entry: &Entry, csr: &CsrContents, issuer: &Issuer) -> Result<Vec<Extension>> {
        let context = context_for(entry)?;
        let input = EnrollmentInput { context: &context, profile: "offline", csr: &csr.facts()?, issuer };
        let answer = self.0.extensions(&mut Run::default(), &input, &csr.subject)?;
        answer.map_err(OfflineError::Refused)
    }
}

impl OfflineComponent {
    /// For a component of the `profile` world.
    pub fn into_drafter(self) -> Result<WholeDrafter> {
        let mut declared = self.0.declare()?;
        check_declaration(&mut declared)?;
        Ok(WholeDrafter { policy: self.0, declared, subject: None })
    }
}

/// The outer error is about the entry. The inner one is the component's answer.
pub fn propose(
    drafter: &WholeDrafter,
    run: &mut Run,
    entry: &Entry,
    request: &CertificateRequest,
    issuer: &guard::Issuer,
) -> Result<std::result::Result<Proposal, PolicyFailure>> {
    Ok(drafter.propose(run, &mut Stages::default(), &context_for(entry)?, request, issuer))
}

fn context_for(entry: &Entry) -> Result<RequestContext> {
    let user = entry.texts("uid").next().unwrap_or_default();
    let blank = ImaginedEntry::default().person(user, "offline", &[])?;

    let mut person = Arc::unwrap_or_clone(blank);
    person.dn = entry.name()?;
    for (name, values) in &entry.attributes {
        let values = values.iter().map(|value| Value::new(value)).collect();
        person.attributes.insert(name.to_ascii_lowercase(), values);
    }
    Ok(RequestContext::new(Arc::new(person), None))
}

/// A CSR with the extensions of an extension file, in PEM.
pub fn request(key: &PrivateKey, contents: CsrContents, profile: Option<&OfflineComponent>) -> Result<String> {
    let proposed = match profile {
        Some(profile) => profile.extensions(&Entry::default(), &contents, &guard::Issuer::imaginary().facts)?,
        None => Vec::new(),
    };
    let keys = KeyIdentifiers { subject: &key.public().identifier(), ..KeyIdentifiers::default() };
    let mut extensions = Vec::new();
    for extension in &proposed {
        // A CSR has no issuer yet, so it cannot identify the issuer's key.
        if !extension.value.is(&oid::AUTHORITY_KEY_IDENTIFIER) {
            extensions.push(EncodedExtension::new(extension, &keys)?);
        }
    }

    // Where both have an extension, the file's is used. It must not drop a name that was asked for.
    for asked in contents.extensions {
        let Some(from_file) = extensions.iter().find(|extension| extension.oid == asked.oid) else {
            extensions.push(asked);
            continue;
        };
        if !alt_names(&asked)?.is_subset(&alt_names(from_file)?) {
            return Err(OfflineError::AltNamesLeftOut);
        }
    }
    Ok(key.request(contents.subject, extensions)?)
}

/// The names are in lower case. Any extension but subjectAltName has none.
fn alt_names(extension: &EncodedExtension) -> Result<BTreeSet<String>> {
    let ExtensionValue::SubjectAltName(names) = extension.decode()? else { return Ok(BTreeSet::new()) };
    Ok(names.iter().map(|name| name.to_string().to_ascii_lowercase()).collect())
}
