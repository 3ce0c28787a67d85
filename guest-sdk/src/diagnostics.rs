//! Building diagnostics, and suggesting what a mistyped word was meant to be.

use crate::{Diagnostic, Span};

/// Why a configuration cannot be used. The `?` operator makes one from a single [`Diagnostic`].
#[derive(Debug)]
pub struct Problems(
    /// Every problem that was found.
    pub Vec<Diagnostic>,
);

impl From<Diagnostic> for Problems {
    fn from(diagnostic: Diagnostic) -> Self {
        Self(vec![diagnostic])
    }
}

impl Diagnostic {
    /// A problem with no place or help yet. [`Setup::problem`](crate::Setup::problem) makes one with a place.
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), help: None, span: None }
    }

    /// Points at a place; see [`Setup::span`](crate::Setup::span).
    pub fn at(self, span: Span) -> Self {
        Self { span: Some(span), ..self }
    }

    /// Says how to mend it.
    pub fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    /// Suggests the choice that `word` is a slip for, or else lists them all.
    ///
    /// ```
    /// use kennel_guest::Diagnostic;
    ///
    /// let help = |word| Diagnostic::new("unknown").suggest(word, &["allow", "deny"]).help.unwrap();
    /// assert_eq!(help("alow"), "did you mean `allow`?");
    /// assert_eq!(help("permit"), "use one of: allow, deny");
    /// ```
    pub fn suggest(self, word: &str, choices: &[&str]) -> Self {
        match closest(word, choices) {
            Some(choice) => self.did_you_mean(choice),
            None => self.help(format!("use one of: {}", choices.join(", "))),
        }
    }

    /// Suggests one choice, such as the one that [`closest`] found.
    pub fn did_you_mean(self, choice: &str) -> Self {
        self.help(format!("did you mean `{choice}`?"))
    }
}

/// The choice that `word` is most likely a typing slip for, if any is near. Case is ignored.
///
/// ```
/// use kennel_guest::closest;
///
/// assert_eq!(closest("keyUsge", &["keyUsage", "noCheck"]), Some("keyUsage"));
/// assert_eq!(closest("colour", &["keyUsage", "noCheck"]), None);
/// ```
pub fn closest<'c>(word: &str, choices: &[&'c str]) -> Option<&'c str> {
    let word = word.to_lowercase();
    let mut best = None;
    let mut best_distance = usize::MAX;
    for &choice in choices {
        // A word this long is no slip, and measuring its distance would be slow.
        if word.len() > choice.len() * 2 {
            continue;
        }
        let distance = strsim::osa_distance(&word, &choice.to_lowercase());
        let tolerance = (choice.len() / 3).max(1);
        if distance <= tolerance && distance < best_distance {
            best = Some(choice);
            best_distance = distance;
        }
    }
    best
}
