//! A bundle's `profiles/*.toml`.

use std::collections::BTreeMap;

use toml::Spanned;

use super::{Compiler, Parsed};
use crate::{
    adapters::sandbox::{Policy, Run},
    base::{problem::Problem, text, time::Period},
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
        if let Some(anonymous) = file.allow_anonymous.as_ref().filter(|anonymous| *anonymous.get_ref())
            && (!file.approval || file.login)
        {
            self.report(source.problem(anonymous, "a profile that anyone may use needs `approval`, and no `login`"));
        }
        let drafter = self.load_drafter(&source, &file);
        let acl_attributes = self.check_acl(&source, &file.acl, authorizer?)?;

        let questions =
            [ENROLL.question(), Question::Expression(file.acl.into_inner()), LogIn::right(Subsystem::Ca).question()];
        let profile = Profile {
            ignores_host_names: Default::default(),
            name: name.into(),
            description: file.description,
            enabled: file.enabled.unwrap_or(true),
            authenticator: file.authenticator.into_inner(),
            allows_anonymous: file.allow_anonymous.is_some_and(Spanned::into_inner),
            questions,
            acl_attributes,
            issuer: file.issuer.map(Spanned::into_inner).unwrap_or_default(),
            login: file.login,
            renewable: file.renewable,
            allows_renewal_profiles: file.allow_renewal_profiles,
            keeps_issuer_on_renewal: file.keep_issuer_on_renewal,
            approval: file.approval,
            sha1_requests: if file.allow_sha1_requests { Sha1::Allowed } else { Sha1::Refused },
            refuse_left_out: file.refuse_left_out,
            drafter: drafter?,
            limits: file.limits,
        };
        self.check_validity(&source, file.validity.as_ref(), &profile);
        Some(profile)
    }

    fn check_against_instance(&mut self, source: &Source, file: &ProfileFile) {
        let authenticator = file.authenticator.get_ref();
        if let Some(known) = &self.instance_facts.authenticators
            && file.enabled != Some(false)
            && !known.contains(authenticator)
        {
            let help = text::suggest(authenticator, known.iter().map(String::as_str));
            self.report(source.problem(&file.authenticator, "kennel.toml has no such authenticator").help(help));
        }
        let Some(issuers) = &self.instance_facts.issuers else { return };
        if let Some(named) = &file.issuer
            && let issuer = named.get_ref()
            && !issuers.contains_key(issuer)
        {
            let help = text::suggest(issuer.as_str(), issuers.keys().map(IssuerName::as_str));
            self.report(source.problem(named, format!("this instance has no issuer `{issuer}`")).help(help));
        }
    }

    /// `written` is the validity in the profile's own file, unless a component decides it.
    fn check_validity(&mut self, source: &Source, written: Option<&Spanned<Period>>, profile: &Profile) {
        let issuer = &profile.issuer;
        let Some(&longest) = self.instance_facts.issuers.as_ref().and_then(|issuers| issuers.get(issuer)) else {
            return;
        };
        let Some(validity) = profile.longest_validity().filter(|it| profile.enabled && *it > longest) else { return };
        let limit = if *issuer == IssuerName::default() {
            "`guard.max_validity`".into()
        } else {
            format!("the `max_validity` of the issuer `{issuer}`")
        };
        let limit = format!("{limit} in kennel.toml is {longest}");
        let problem = match written {
            Some(written) => source.problem(written, format!("the guard will refuse this: {limit}")),
            None => Problem::new(&source.path, format!("the guard will refuse a validity of {validity}: {limit}")),
        };
        self.report(problem.warning());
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
