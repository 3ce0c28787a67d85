//! The components that a profile drafts with.

use super::Compiler;
use crate::{
    adapters::{directory::entry::may_be_secret, sandbox::World},
    base::{limits, problem::Problem, text},
    engine::policy::{
        profile::{Drafter, NEEDS_KEY_HISTORY, NEEDS_SUBJECT, WholeDrafter},
        source::{ProfileFile, Source, Usage},
    },
    model::contract::profile::ProfileManifest,
};

/// Dogtag's clients send these credentials in the same form as a profile's inputs.
const CREDENTIAL_FIELDS: [&str; 2] = ["pwd", "pin"];
const LONGEST_LABEL: usize = 200;

#[derive(Debug, thiserror::Error)]
pub enum DeclarationError {
    #[error("it needs `{0}`, which this Kennel cannot give")]
    UnknownNeed(String),
    #[error("it declares more inputs than the limit of {}", limits::INPUTS)]
    TooManyInputs,
    #[error("it declares the input `{0}`, which may hold a secret or is not a plain name; inputs are recorded")]
    BadInputName(String),
    #[error("it declares the input `{0}` twice")]
    RepeatedInput(String),
}

/// Also cuts the labels to a length that a form can show.
pub fn check_declaration(declared: &mut ProfileManifest) -> Result<(), DeclarationError> {
    if let Some(need) = declared.needs.iter().find(|need| ![NEEDS_SUBJECT, NEEDS_KEY_HISTORY].contains(&need.as_str()))
    {
        return Err(DeclarationError::UnknownNeed(text::shortened(need, 100)));
    }
    if declared.inputs.len() > limits::INPUTS {
        return Err(DeclarationError::TooManyInputs);
    }
    for (position, field) in declared.inputs.iter().enumerate() {
        let name = &field.name;
        if !text::is_plain_name(name) || may_be_secret(name) || CREDENTIAL_FIELDS.contains(&name.as_str()) {
            return Err(DeclarationError::BadInputName(text::shortened(name, 100)));
        }
        if declared.inputs[..position].iter().any(|earlier| earlier.name == *name) {
            return Err(DeclarationError::RepeatedInput(name.clone()));
        }
    }
    for field in &mut declared.inputs {
        field.label = text::shortened(&field.label, LONGEST_LABEL);
    }
    Ok(())
}

impl Compiler<'_> {
    pub(super) fn load_drafter(&mut self, source: &Source, file: &ProfileFile) -> Option<Drafter> {
        if let Some(kind) = &file.renewal {
            if file.validity.is_some() || [&file.subject, &file.extensions, &file.profile].iter().any(|it| it.is_some())
            {
                let problem = source.problem(kind, "a renewal profile drafts nothing");
                self.report(problem.help("take out `validity`, [subject], [extensions] and [profile]"));
            }
            return Some(Drafter::Renewal(*kind.get_ref()));
        }
        match &file.profile {
            Some(usage) => Some(Drafter::Whole(Box::new(self.load_whole(source, file, usage)?))),
            None => self.load_parts(source, file),
        }
    }

    fn load_parts(&mut self, source: &Source, file: &ProfileFile) -> Option<Drafter> {
        let parts = [
            ("validity", file.validity.is_some()),
            ("subject", file.subject.is_some()),
            ("extensions", file.extensions.is_some()),
        ];
        for (name, _) in parts.into_iter().filter(|(_, is_given)| !is_given) {
            let problem = Problem::new(&source.path, format!("missing field `{name}`"));
            self.report(problem.help("a profile has `validity`, [subject] and [extensions], or else [profile]"));
        }
        let subject = file.subject.as_ref().and_then(|usage| self.load(source, usage, World::Subject, None));
        let extensions = file.extensions.as_ref().and_then(|usage| self.load(source, usage, World::Extensions, None));
        let validity = *file.validity.as_ref()?.get_ref();
        Some(Drafter::InParts { subject: subject?.policy, extensions: extensions?.policy, validity })
    }

    fn load_whole(&mut self, source: &Source, file: &ProfileFile, usage: &Usage) -> Option<WholeDrafter> {
        if let Some(validity) = &file.validity {
            self.report(source.problem(validity, "the component in [profile] decides the validity; take this out"));
        }
        if let Some(Usage { component, .. }) = &file.extensions {
            self.report(source.problem(component, "the component in [profile] decides the extensions; take this out"));
        }
        let subject = file.subject.as_ref().map(|usage| self.load(source, usage, World::Subject, None));
        let policy = self.load(source, usage, World::Profile, None)?.policy;

        let declared = policy.declare().map_err(|fault| fault.to_string()).and_then(|mut declared| {
            check_declaration(&mut declared).map_err(|error| error.to_string())?;
            Ok(declared)
        });
        let declared = declared.map_err(|why| self.report(source.problem(&usage.component, why))).ok()?;
        let mut whole = WholeDrafter { policy, declared, subject: None };

        if whole.declared.access.as_ref().is_some_and(|access| access.renewal) {
            let problem = source.problem(&usage.component, "its configuration is that of a renewal profile");
            self.report(problem.help("put `renewal = \"by-serial\"` or `\"by-holder\"` in place of [profile]"));
        }
        match (&file.subject, whole.needs(NEEDS_SUBJECT)) {
            (None, false) => {}
            (Some(_), true) => whole.subject = Some(subject??.policy),
            (None, true) => {
                self.report(source.problem(&usage.component, "it needs a subject; add [subject] to this file"));
            }
            (Some(Usage { component, .. }), false) => {
                self.report(
                    source.problem(component, "the component in [profile] forms its own subject; take this out"),
                );
            }
        }
        Some(whole)
    }
}
