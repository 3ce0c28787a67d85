//! A bundle's `profiles/*.toml`.

use std::collections::BTreeMap;

use toml::Spanned;

use super::{Compiler, Parsed};
use crate::{
    adapters::sandbox::{Policy, Run, World},
    base::text,
    engine::policy::{
        Profile,
        rights::{ENROLL, LogIn, Needs},
        source::{ConfigText, ProfileFile, Source},
    },
    model::{contract::Question, issuer::IssuerName, subsystem::Subsystem},
    pki::x509::signature::Sha1,
};

impl Compiler<'_> {
    /// Without an authorizer, no profile can be made, but the rest of each is still checked.
    pub(super) fn read_profiles(&mut self, authorizer: Option<&Policy>) -> BTreeMap<String, Profile> {
        let mut profiles = BTreeMap::new();
        for (name, path) in self.bundle.named("profiles", "toml") {
            if let Some(profile) = self.read_profile(name, path, authorizer) {
                profiles.insert(name.to_owned(), profile);
            }
        }
        profiles
    }

    fn read_profile(&mut self, name: &str, path: &str, authorizer: Option<&Policy>) -> Option<Profile> {
        let Parsed { source, content: file } = self.read_toml::<ProfileFile>(name, path)?;
        self.check_against_instance(&source, &file);
        let subject = self.load(&source, &file.subject, World::Subject, None);
        let extensions = self.load(&source, &file.extensions, World::Extensions, None);
        let acl_attributes = self.check_acl(&source, &file.acl, authorizer?)?;

        let questions =
            [ENROLL.question(), Question::Expression(file.acl.into_inner()), LogIn::right(Subsystem::Ca).question()];
        Some(Profile {
            name: name.into(),
            description: file.description,
            authenticator: file.authenticator.into_inner(),
            questions,
            acl_attributes,
            validity: file.validity.into_inner(),
            issuer: file.issuer.map(Spanned::into_inner).unwrap_or_default(),
            login: file.login,
            renewable: file.renewable,
            approval: file.approval,
            sha1_requests: if file.allow_sha1_requests { Sha1::Allowed } else { Sha1::Refused },
            refuse_left_out: file.refuse_left_out,
            subject: subject?.policy,
            extensions: extensions?.policy,
            limits: file.limits,
        })
    }

    fn check_against_instance(&mut self, source: &Source, file: &ProfileFile) {
        let authenticator = file.authenticator.get_ref();
        if let Some(known) = &self.instance_facts.authenticators
            && !known.contains(authenticator)
        {
            let help = text::suggest(authenticator, known.iter().map(String::as_str));
            self.report(source.problem(&file.authenticator, "kennel.toml has no such authenticator").help(help));
        }
        let Some(issuers) = &self.instance_facts.issuers else { return };
        let issuer = file.issuer.as_ref().map(|name| name.get_ref().clone()).unwrap_or_default();
        if let Some(named) = &file.issuer
            && !issuers.contains_key(&issuer)
        {
            let help = text::suggest(issuer.as_str(), issuers.keys().map(IssuerName::as_str));
            self.report(source.problem(named, format!("this instance has no issuer `{issuer}`")).help(help));
        }
        if let Some(&longest) = issuers.get(&issuer)
            && *file.validity.get_ref() > longest
        {
            let limit = match &file.issuer {
                Some(_) => format!("the `max_validity` of the issuer `{issuer}`"),
                None => "`guard.max_validity`".into(),
            };
            let message = format!("the guard will refuse this: {limit} in kennel.toml is {longest}");
            self.report(source.problem(&file.validity, message).warning());
        }
    }

    /// Returns the attributes that the authorizer reads for the profile: its own, and those of the expression.
    fn check_acl(&mut self, source: &Source, acl: &Spanned<String>, authorizer: &Policy) -> Option<Vec<String>> {
        let expression = ConfigText::within(source, acl, acl.get_ref().clone());
        let manifest = match authorizer.check_expression(&mut Run::default(), expression.text()) {
            Ok(Ok(manifest)) => manifest,
            Ok(Err(diagnostics)) => {
                self.report_refusal(&expression, diagnostics);
                return None;
            }
            Err(fault) => {
                self.report(source.problem(acl, fault));
                return None;
            }
        };
        self.declare(&expression, &manifest);
        self.check_terms(&expression, &manifest);
        Some([&authorizer.manifest().attributes[..], &manifest.attributes].concat())
    }
}
