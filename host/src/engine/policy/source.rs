//! The TOML files of a bundle, and the way from a component's diagnostics back to a line in one.

use std::{ops::Range, path::Path};

use serde::Deserialize;
use toml::Spanned;

use super::profile::RenewalKind;
use crate::{
    base::{
        doubts, files, limits,
        problem::{Problem, Problems},
        text,
        time::Period,
    },
    model::{
        contract::{Diagnostic, Mode, Span},
        issuer::IssuerName,
    },
    pki::{guard::ProfileLimits, x509::left_out::LeftOutKind},
};

pub const MANIFEST: &str = "policy.toml";
pub const FORMAT: u32 = 1;
/// How many bytes are kept of a component's message, and of its help.
const LONGEST_DIAGNOSTIC: usize = 1000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ManifestFile {
    #[serde(rename = "format")]
    _format: u32,
    /// For `/v1/authorize` only.
    #[serde(default)]
    pub decision_mode: DecisionMode,
    pub authorizer: Usage,
}

/// How the ACLs of a resource and of its dotted ancestors combine.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum DecisionMode {
    #[default]
    Standard,
    TopDown,
}

impl From<DecisionMode> for Mode {
    fn from(mode: DecisionMode) -> Self {
        match mode {
            DecisionMode::Standard => Self::Standard,
            DecisionMode::TopDown => Self::TopDown,
        }
    }
}

/// A component with its configuration.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Usage {
    pub component: Spanned<String>,
    /// Text, or a table, which the component gets as TOML.
    pub config: Option<Spanned<toml::Value>>,
    pub config_file: Option<Spanned<String>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ProfileFile {
    #[serde(default)]
    pub description: String,
    pub enabled: Option<bool>,
    pub authenticator: Spanned<String>,
    pub allow_anonymous: Option<Spanned<bool>>,
    pub acl: Spanned<String>,
    pub validity: Option<Spanned<Period>>,
    pub renewal: Option<Spanned<RenewalKind>>,
    pub issuer: Option<Spanned<IssuerName>>,
    #[serde(default)]
    pub login: bool,
    #[serde(default)]
    pub renewable: bool,
    #[serde(default)]
    pub allow_renewal_profiles: bool,
    #[serde(default)]
    pub keep_issuer_on_renewal: bool,
    #[serde(default)]
    pub approval: bool,
    #[serde(default)]
    pub allow_sha1_requests: bool,
    #[serde(default)]
    pub refuse_left_out: Vec<LeftOutKind>,
    pub subject: Option<Usage>,
    pub extensions: Option<Usage>,
    pub profile: Option<Usage>,
    #[serde(default)]
    pub limits: ProfileLimits,
}

/// A file of a bundle, decoded.
#[derive(Clone, Default)]
pub struct Source {
    pub path: String,
    pub text: String,
}

impl Source {
    /// A warning about the encoding goes to standard error.
    pub fn read(path: &Path) -> Result<Self, files::FileError> {
        let bytes = files::read_within(path, limits::POLICY_TEXT)?;
        let source = Self { path: path.display().to_string(), text: text::decode(&bytes) };
        for warning in doubts::in_text(&source.path, &bytes, &source.text) {
            eprintln!("{warning}\n");
        }
        Ok(source)
    }

    pub fn problem<T>(&self, value: &Spanned<T>, message: impl std::fmt::Display) -> Problem {
        Problem::new(&self.path, message).at_bytes(&self.text, value.span())
    }
}

/// Text for a component, which is a whole file or one value in a file.
pub struct ConfigText {
    pub source: Source,
    /// `None` if the text is the whole file.
    value: Option<InlineValue>,
}

struct InlineValue {
    text: String,
    /// Where the value is written in its file, with its quotes.
    range: Range<usize>,
}

impl InlineValue {
    /// Where the text starts in the file. `None` if it is empty, or is written differently there, as with escapes.
    fn offset_in(&self, file: &str) -> Option<usize> {
        if self.text.is_empty() {
            return None;
        }
        let written = file.get(self.range.clone())?;
        Some(self.range.start + written.find(&self.text)?)
    }
}

impl ConfigText {
    pub fn whole(source: Source) -> Self {
        Self { source, value: None }
    }

    pub fn within<T>(source: &Source, value: &Spanned<T>, text: String) -> Self {
        Self { source: source.clone(), value: Some(InlineValue { text, range: value.span() }) }
    }

    pub fn text(&self) -> &str {
        match &self.value {
            Some(value) => &value.text,
            None => &self.source.text,
        }
    }

    pub fn problems(&self, diagnostics: Vec<Diagnostic>) -> Problems {
        Problems(diagnostics.into_iter().map(|diagnostic| self.problem(diagnostic)).collect())
    }

    /// Turns what a component says of the text into a problem at the right place in the file.
    pub fn problem(&self, diagnostic: Diagnostic) -> Problem {
        let mut problem = Problem::new(&self.source.path, text::shortened(&diagnostic.message, LONGEST_DIAGNOSTIC));
        if let Some(help) = &diagnostic.help {
            problem = problem.help(text::shortened(help, LONGEST_DIAGNOSTIC));
        }

        let file = &self.source.text;
        match (&self.value, diagnostic.span) {
            (None, None) => problem,
            (None, Some(span)) => place(problem, file, 0, span),
            (Some(value), span) => match (span, value.offset_in(file)) {
                (Some(span), Some(offset)) => place(problem, file, offset, span),
                // The place within the value is not known, so all of the value is marked.
                _ => problem.at_bytes(file, value.range.clone()),
            },
        }
    }
}

/// Marks `span`, whose lines and columns count from the byte `offset` of the file.
fn place(problem: Problem, file: &str, offset: usize, span: Span) -> Problem {
    let before = &file[..offset];
    let line = span.line.max(1) as usize;
    let mut column = span.column.max(1) as usize;
    if line == 1 {
        let start_of_line = before.rsplit('\n').next().unwrap_or_default();
        column += start_of_line.chars().count();
    }
    let lines_before = before.matches('\n').count();
    problem.at(file, lines_before + line, column, span.length as usize)
}
