//! The TOML files of a bundle, and the way from a component's diagnostics back to a line in one.

use serde::Deserialize;
use toml::Spanned;

use crate::{
    base::{problem::Problem, time::Period},
    model::contract::{Diagnostic, Mode},
    pki::guard::ProfileLimits,
};

pub const MANIFEST: &str = "policy.toml";
pub const FORMAT: u32 = 1;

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
        if mode == DecisionMode::TopDown { Self::TopDown } else { Self::Standard }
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
    pub authenticator: Spanned<String>,
    pub acl: Spanned<String>,
    pub validity: Spanned<Period>,
    #[serde(default)]
    pub login: bool,
    #[serde(default)]
    pub renewable: bool,
    #[serde(default)]
    pub approval: bool,
    pub subject: Usage,
    pub extensions: Usage,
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
    pub fn read(path: &std::path::Path) -> anyhow::Result<Self> {
        let bytes = crate::base::files::read_within(path, crate::base::limits::POLICY_TEXT)?;
        let source = Self { path: path.display().to_string(), text: crate::base::text::decode(&bytes) };
        source.encoding_warning(&bytes).inspect(|warning| eprintln!("{warning}\n"));
        Ok(source)
    }

    /// A name that is read in the wrong code page matches no one, which switches off a deny.
    pub fn encoding_warning(&self, bytes: &[u8]) -> Option<Problem> {
        let before = crate::base::text::before_legacy_byte(bytes)?;
        let problem =
            Problem::new(&self.path, "this is not UTF-8, and is read as Latin-1").help("save the file as UTF-8");
        Some(problem.at_bytes(&self.text, before.len()..before.len() + 2).warning())
    }

    pub fn problem<T>(&self, value: &Spanned<T>, message: impl std::fmt::Display) -> Problem {
        Problem::new(&self.path, message).at_bytes(&self.text, value.span())
    }
}

/// Text for a component, which is a whole file or one value in a file.
pub struct ConfigText {
    pub source: Source,
    value: Option<(String, std::ops::Range<usize>)>,
}

impl ConfigText {
    pub fn whole(source: Source) -> Self {
        Self { source, value: None }
    }

    pub fn within<T>(source: &Source, value: &Spanned<T>, text: String) -> Self {
        Self { source: source.clone(), value: Some((text, value.span())) }
    }

    pub fn text(&self) -> &str {
        self.value.as_ref().map_or(&self.source.text, |(text, _)| text)
    }

    pub fn problem(&self, Diagnostic { message, help, span }: Diagnostic) -> Problem {
        let shortened = |text: String| crate::base::text::shortened(&text, 1000);
        let (problem, file) = (
            Problem { help: help.map(shortened), ..Problem::new(&self.source.path, shortened(message)) },
            &self.source.text,
        );
        let span = span.map(|span| (span.line.max(1) as usize, span.column.max(1) as usize, span.length as usize));
        let Some((text, range)) = &self.value else {
            return span
                .into_iter()
                .fold(problem, |problem, (line, column, length)| problem.at(file, line, column, length));
        };
        // With escapes in the value, its columns are not the file's, so all of it is marked.
        let start =
            file.get(range.clone()).and_then(|written| written.find(text.as_str())).filter(|_| !text.is_empty());
        let Some(((line, column, length), start)) = span.zip(start) else {
            return problem.at_bytes(file, range.clone());
        };
        let before = &file[..range.start + start];
        let indent = if line == 1 { before.rsplit('\n').next().unwrap_or_default().chars().count() } else { 0 };
        problem.at(file, before.matches('\n').count() + line, indent + column, length)
    }
}
