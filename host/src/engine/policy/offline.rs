//! One component on its own, for commands that have no instance.

use std::sync::Arc;

use anyhow::{Result, bail};

use super::{
    question::ImaginedEntry,
    source::{Passage, Source},
    stock,
};
use crate::{
    adapters::{
        directory::{Entry, entry::may_be_secret},
        sandbox::{Application, LoadError, Person, Policy, Program, Run, Sandbox, Situation, Value, World},
    },
    base::problem::Problems,
    model::contract::{Extension, Issuer, Name, Refusal},
    pki::x509::csr::Wish,
};

pub struct Lone(pub Policy);

impl Lone {
    pub fn stock(name: &str, world: World, source: Source) -> Result<Self> {
        Self::load(name, &Program::read(stock::component(name))?, world, source)
    }

    /// Warnings go to standard error.
    pub fn load(name: &str, program: &Program, world: World, source: Source) -> Result<Self> {
        let passage = Passage::whole(source);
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

    pub fn subject(&self, entry: &Entry, wish: &Wish, issuer: &Issuer) -> Result<Name> {
        let situation = situation(entry)?;
        let application = Application { situation: &situation, profile: "offline", csr: &wish.facts()?, issuer };
        self.0.subject(&mut Run::default(), &application)?.map_err(refused)
    }

    pub fn extensions(&self, entry: &Entry, wish: &Wish, issuer: &Issuer) -> Result<Vec<Extension>> {
        let situation = situation(entry)?;
        let application = Application { situation: &situation, profile: "offline", csr: &wish.facts()?, issuer };
        self.0.extensions(&mut Run::default(), &application, &wish.subject)?.map_err(refused)
    }
}

fn refused(refusal: Refusal) -> anyhow::Error {
    anyhow::anyhow!("{} ({})", refusal.reason, refusal.code)
}

fn situation(entry: &Entry) -> Result<Situation> {
    let mut person = Person::clone(&*ImaginedEntry::default().person(
        entry.texts("uid").next().unwrap_or_default(),
        "offline",
        &[],
    )?);
    person.dn = entry.name()?;
    for (name, values) in &entry.attributes {
        person.attributes.insert(name.to_ascii_lowercase(), values.iter().map(|value| Value::new(value)).collect());
    }
    Ok(Situation::new(Arc::new(person), None))
}

/// A CSR with the extensions of an extension file, in PEM.
pub fn request(key: &crate::pki::keys::PrivateKey, wish: Wish, profile: Option<&Lone>) -> Result<String> {
    use crate::{model::oid, pki::x509::extension::*};
    let proposed = profile
        .map(|profile| profile.extensions(&Entry::default(), &wish, &crate::pki::guard::Issuer::imaginary().facts));
    let keys = KeyIdentifiers { subject: &key.public().identifier(), ..KeyIdentifiers::default() };
    // No issuer is known yet.
    let proposed = proposed
        .transpose()?
        .unwrap_or_default()
        .into_iter()
        .filter(|it| it.value.oid() != oid::AUTHORITY_KEY_IDENTIFIER);
    let mut extensions = proposed.map(|extension| Encoded::new(&extension, &keys)).collect::<Result<Vec<_>, _>>()?;
    for asked in wish.extensions {
        match extensions.iter().find(|extension| extension.oid == asked.oid) {
            None => extensions.push(asked),
            Some(formed)
                if crate::pki::x509::tlv::Reader(&asked.der)
                    .enter(0x30)?
                    .each(|names| names.any())?
                    .iter()
                    .all(|name| formed.der.windows(name.raw.len()).any(|own| own.eq_ignore_ascii_case(name.raw))) => {}
            Some(_) => bail!(
                "the extension file's subjectAltName leaves out names that were asked for; add `DNS:request_san_ext`"
            ),
        }
    }
    key.request(wish.subject, extensions)
}
