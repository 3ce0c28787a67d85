//! Reading a configuration, and reporting what is wrong with it.

use std::{cell::OnceCell, ops::Range};

use serde::de::DeserializeOwned;

use crate::*;

/// More would bury the first, which is usually the cause of the rest.
const MOST_DIAGNOSTICS: usize = 200;

/// A configuration text, and the place where a policy declares what it needs.
pub struct Setup<'a> {
    text: &'a str,
    line_starts: OnceCell<Vec<usize>>,
    manifest: Manifest,
    errors: Vec<Diagnostic>,
}

/// Why a configuration cannot be used.
#[derive(Debug)]
pub struct Problems(pub Vec<Diagnostic>);

impl From<Diagnostic> for Problems {
    fn from(diagnostic: Diagnostic) -> Self {
        Self(vec![diagnostic])
    }
}

impl<'a> Setup<'a> {
    /// Runs `read` over `text`. It fails if `read` does, or reported an [`error`](Self::error).
    pub fn run<T>(
        text: &'a str,
        read: impl FnOnce(&mut Self) -> Result<T, Problems>,
    ) -> Result<(T, Manifest), Vec<Diagnostic>> {
        let manifest = Manifest {
            description: String::new(),
            attributes: Vec::new(),
            evaluator_calls: Vec::new(),
            warnings: Vec::new(),
        };
        let mut setup = Self { text, line_starts: OnceCell::new(), manifest, errors: Vec::new() };
        match read(&mut setup) {
            Ok(value) if setup.errors.is_empty() => return Ok((value, setup.manifest)),
            Ok(_) => {}
            Err(Problems(more)) => setup.errors.extend(more),
        }
        setup.errors.sort_by_key(|error| error.span.map(|span| (span.line, span.column)));
        Err(setup.errors)
    }

    /// The configuration text.
    pub fn text(&self) -> &'a str {
        self.text
    }

    /// Reads the text as TOML into typed settings.
    pub fn settings<T: DeserializeOwned>(&self) -> Result<T, Problems> {
        toml::from_str(self.text).map_err(|error| {
            let span = error.span().map(|range| self.span(range));
            Diagnostic { span, ..Diagnostic::new(error.message()) }.into()
        })
    }

    /// Says in one line what the policy does, for `kennel policy inspect`.
    pub fn describe(&mut self, description: impl Into<String>) {
        self.manifest.description = description.into();
    }

    /// Declares directory attributes that the policy reads. It is shown no others.
    pub fn reads(&mut self, attributes: impl IntoIterator<Item = impl Into<String>>) {
        for attribute in attributes {
            let (attribute, known) = (attribute.into(), &mut self.manifest.attributes);
            if !known.iter().any(|name| name.eq_ignore_ascii_case(&attribute)) {
                known.push(attribute);
            }
        }
    }

    /// Declares a term that an authorizer will pass to [`call_evaluator`].
    pub fn calls(&mut self, call: EvaluatorCall) {
        self.manifest.evaluator_calls.push(call);
    }

    /// Reports a problem that fails the load, and lets the policy go on to find the others.
    pub fn error(&mut self, error: Diagnostic) {
        if self.errors.len() < MOST_DIAGNOSTICS {
            self.errors.push(error);
        }
    }

    /// Reports something doubtful that does not stop the load.
    pub fn warn(&mut self, warning: Diagnostic) {
        if self.manifest.warnings.len() < MOST_DIAGNOSTICS {
            self.manifest.warnings.push(warning);
        }
    }

    /// The line, counted from 1, that holds a byte offset of the text.
    pub fn line(&self, offset: usize) -> u32 {
        self.line_starts().partition_point(|&start| start <= offset) as u32
    }

    /// The place of a byte range of the text.
    pub fn span(&self, range: Range<usize>) -> Span {
        let line = self.line(range.start);
        let line_start = self.line_starts()[line as usize - 1];
        let characters = |range| self.text.get(range).map_or(0, |text: &str| text.chars().count() as u32);
        Span { line, column: characters(line_start..range.start) + 1, length: characters(range).max(1) }
    }

    fn line_starts(&self) -> &[usize] {
        self.line_starts.get_or_init(|| {
            let after_breaks = self.text.match_indices('\n').map(|(offset, _)| offset + 1);
            std::iter::once(0).chain(after_breaks).collect()
        })
    }
}

impl Diagnostic {
    /// A problem with no place or help yet.
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), help: None, span: None }
    }

    /// Points at a place; see [`Setup::span`].
    pub fn at(self, span: Span) -> Self {
        Self { span: Some(span), ..self }
    }

    /// Says how to mend it.
    pub fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    /// Suggests the choice that `word` is a slip for, or else lists them all.
    pub fn suggest(self, word: &str, choices: &[&str]) -> Self {
        match closest(word, choices) {
            Some(choice) => self.help(format!("did you mean `{choice}`?")),
            None => self.help(format!("use one of: {}", choices.join(", "))),
        }
    }
}

/// The choice that `word` is most likely a typing slip for, if any is near.
pub fn closest<'c>(word: &str, choices: &[&'c str]) -> Option<&'c str> {
    let word = word.to_lowercase();
    choices
        .iter()
        .filter(|choice| word.len() <= choice.len() * 2)
        .map(|choice| (strsim::osa_distance(&word, &choice.to_lowercase()), *choice))
        .filter(|(distance, choice)| *distance <= (choice.len() / 3).max(1))
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, choice)| choice)
}
