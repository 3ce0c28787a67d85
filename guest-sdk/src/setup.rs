//! Reading a configuration, and reporting what is wrong with it.

use std::{cell::OnceCell, ops::Range};

use serde::de::DeserializeOwned;

use crate::*;

/// More diagnostics would bury the first, which is usually the cause of the rest.
const MAX_DIAGNOSTICS: usize = 200;

/// A configuration text, and the place where a policy declares what it needs.
///
/// ```
/// use kennel_guest::*;
///
/// /// The configuration is a list of attribute names, one to a line.
/// struct Attributes;
///
/// fn attribute_name<'t>(setup: &Setup, word: &'t str) -> Result<&'t str, Diagnostic> {
///     if !names::is_attribute_name(word) {
///         return Err(setup.problem(word, format!("`{word}` is not an attribute name")));
///     }
///     Ok(word)
/// }
///
/// impl Configure for Attributes {
///     fn configure(setup: &mut Setup) -> Result<Self, Problems> {
///         for line in setup.text().lines() {
///             let name = attribute_name(setup, line.trim());
///             if let Some(name) = setup.report(name) {
///                 setup.reads([name]);
///             }
///         }
///         Ok(Self)
///     }
/// }
///
/// let errors = testing::load::<Attributes>("cn\n  e mail\n2fa").err().unwrap();
/// assert_eq!(errors.len(), 2);
/// assert_eq!(errors[0].span, Some(Span { line: 2, column: 3, length: 6 }));
/// ```
pub struct Setup<'a> {
    text: &'a str,
    line_starts: OnceCell<Vec<usize>>,
    manifest: Manifest,
    errors: Vec<Diagnostic>,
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
    ///
    /// ```
    /// use kennel_guest::Setup;
    ///
    /// #[derive(serde::Deserialize)]
    /// struct Settings {
    ///     days: u32,
    /// }
    ///
    /// let (settings, _) = Setup::run("days = 30", |setup| setup.settings::<Settings>()).unwrap();
    /// assert_eq!(settings.days, 30);
    /// ```
    pub fn settings<T: DeserializeOwned>(&self) -> Result<T, Problems> {
        toml::from_str(self.text).map_err(|error| {
            let problem = match error.span() {
                Some(range) => self.problem_at(range, error.message()),
                None => Diagnostic::new(error.message()),
            };
            problem.into()
        })
    }

    /// Says in one line what the policy does, for `kennel policy inspect`.
    pub fn describe(&mut self, description: impl Into<String>) {
        self.manifest.description = description.into();
    }

    /// Declares directory attributes that the policy reads. It is shown no others.
    pub fn reads(&mut self, attributes: impl IntoIterator<Item = impl Into<String>>) {
        let known = &mut self.manifest.attributes;
        for attribute in attributes {
            let attribute = attribute.into();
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
        if self.errors.len() < MAX_DIAGNOSTICS {
            self.errors.push(error);
        }
    }

    /// Returns the value in `result`, or else reports its [`error`](Self::error), so that one mistake does not hide
    /// the next.
    pub fn report<T>(&mut self, result: Result<T, Diagnostic>) -> Option<T> {
        match result {
            Ok(value) => Some(value),
            Err(error) => {
                self.error(error);
                None
            }
        }
    }

    /// Reports something doubtful that does not stop the load.
    pub fn warn(&mut self, warning: Diagnostic) {
        if self.manifest.warnings.len() < MAX_DIAGNOSTICS {
            self.manifest.warnings.push(warning);
        }
    }

    /// A diagnostic that points at `piece`, which should be a slice of the [`text`](Self::text). For any other
    /// string, the diagnostic has no place.
    pub fn problem(&self, piece: &str, message: impl Into<String>) -> Diagnostic {
        match text::range_of(self.text, piece) {
            Some(range) => self.problem_at(range, message),
            None => Diagnostic::new(message),
        }
    }

    /// A diagnostic that points at a byte range of the text.
    pub fn problem_at(&self, range: Range<usize>, message: impl Into<String>) -> Diagnostic {
        Diagnostic::new(message).at(self.span(range))
    }

    /// The line, counted from 1, that holds a byte offset of the text.
    pub fn line(&self, offset: usize) -> u32 {
        self.line_starts().partition_point(|&start| start <= offset) as u32
    }

    /// The place of a byte range of the text.
    pub fn span(&self, range: Range<usize>) -> Span {
        let line = self.line(range.start);
        let line_start = self.line_starts()[line as usize - 1];
        let column = self.count_characters(line_start..range.start) + 1;
        let length = self.count_characters(range).max(1);
        Span { line, column, length }
    }

    fn count_characters(&self, range: Range<usize>) -> u32 {
        self.text.get(range).map_or(0, |text| text.chars().count() as u32)
    }

    fn line_starts(&self) -> &[usize] {
        self.line_starts.get_or_init(|| {
            let mut starts = vec![0];
            for (offset, _) in self.text.match_indices('\n') {
                starts.push(offset + 1);
            }
            starts
        })
    }
}
