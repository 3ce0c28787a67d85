//! One component on its own, for commands that have no instance.

use std::{collections::BTreeSet, sync::Arc};

use anyhow::{Result, bail};

use super::{
    question::ImaginedEntry,
    source::{ConfigText, Source},
    stock,
};
use crate::{
    adapters::{
        directory::{Entry, entry::may_be_secret},
        sandbox::{ComponentFile, EnrollmentInput, LoadError, Policy, Run, Sandbox, World},
    },
    base::problem::Problems,
    model::{
        contract::{Extension, ExtensionValue, Issuer, Name, Refusal},
        oid,
        person::{Person, Value},
        request_context::RequestContext,
    },
    pki::{
        guard,
        keys::PrivateKey,
        x509::{CsrContents, EncodedExtension, extension::KeyIdentifiers},
    },
};

pub struct OfflineComponent(pub Policy);

impl OfflineComponent {
    pub fn stock(name: &str, world: World, source: Source) -> Result<Self> {
        Self::load(name, &ComponentFile::read(stock::component(name))?, world, source)
    }

    /// Warnings go to standard error.
    pub fn load(name: &str, program: &ComponentFile, world: World, source: Source) -> Result<Self> {
        let passage = ConfigText::whole(source);
        let policy = match Sandbox::for_user()?.load(name, program, world, passage.text()) {
            Err(LoadError::Configuration(all)) => {
                bail!(Problems(all.into_iter().map(|one| passage.problem(one)).collect()))
            }
            loaded => loaded?,
        };
        policy
            .manifest()
            .warnings
            .iter()
            .for_each(|warning| eprintln!("{}", passage.problem(warning.clone()).warning()));
        if let Some(secret) = policy.manifest().attributes.iter().find(|name| may_be_secret(name)) {
            bail!("a policy may not read `{secret}`: it may hold a secret, or is not a plain attribute name");
        }
        Ok(Self(policy))
    }

    pub fn subject(&self, entry: &Entry, wish: &CsrContents, issuer: &Issuer) -> Result<Name> {
        let context = context(entry)?;
        let application = EnrollmentInput { context: &context, profile: "offline", csr: &wish.facts()?, issuer };
        self.0.subject(&mut Run::default(), &application)?.map_err(refused)
    }

    pub fn extensions(&self, entry: &Entry, wish: &CsrContents, issuer: &Issuer) -> Result<Vec<Extension>> {
        let context = context(entry)?;
        let application = EnrollmentInput { context: &context, profile: "offline", csr: &wish.facts()?, issuer };
        self.0.extensions(&mut Run::default(), &application, &wish.subject)?.map_err(refused)
    }
}

fn refused(refusal: Refusal) -> anyhow::Error {
    anyhow::anyhow!("{} ({})", refusal.reason, refusal.code)
}

fn context(entry: &Entry) -> Result<RequestContext> {
    let mut person = Person::clone(&*ImaginedEntry::default().person(
        entry.texts("uid").next().unwrap_or_default(),
        "offline",
        &[],
    )?);
    person.dn = entry.name()?;
    for (name, values) in &entry.attributes {
        person.attributes.insert(name.to_ascii_lowercase(), values.iter().map(|value| Value::new(value)).collect());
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
    // No issuer is known yet.
    for extension in proposed.iter().filter(|extension| !extension.value.is(&oid::AUTHORITY_KEY_IDENTIFIER)) {
        extensions.push(EncodedExtension::new(extension, &keys)?);
    }
    for asked in contents.extensions {
        match extensions.iter().find(|extension| extension.oid == asked.oid) {
            None => extensions.push(asked),
            Some(formed) if alt_names(&asked)?.is_subset(&alt_names(formed)?) => {}
            Some(_) => bail!(
                "the extension file's subjectAltName leaves out names that were asked for; add `DNS:request_san_ext`"
            ),
        }
    }
    key.request(contents.subject, extensions)
}

/// In lower case.
fn alt_names(extension: &EncodedExtension) -> Result<BTreeSet<String>> {
    let ExtensionValue::SubjectAltName(names) = extension.decode()? else { return Ok(BTreeSet::new()) };
    Ok(names.iter().map(|name| name.to_string().to_ascii_lowercase()).collect())
}
