//! A problem in a file, with the line that it is on.

use std::{fmt, ops::Range};

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use utoipa::ToSchema;

use crate::base::text;

/// Longer lines are cut down to this many characters around the problem.
const EXCERPT: usize = 160;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Error,
    Warning,
}

/// A problem in a policy or configuration file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Problem {
    pub severity: Severity,
    pub file: String,
    pub message: String,
    /// How to mend it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub help: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub place: Option<Box<Place>>,
}

/// Lines and columns count from 1, in characters.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Place {
    pub line: usize,
    pub column: usize,
    pub length: usize,
    /// The line, or the part of a long one that holds the problem.
    pub excerpt: String,
    /// The column at which the excerpt starts.
    pub excerpt_column: usize,
}

impl Problem {
    pub fn new(file: impl Into<String>, message: impl fmt::Display) -> Self {
        Self { severity: Severity::Error, file: file.into(), message: message.to_string(), help: None, place: None }
    }

    pub fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    /// With a path that an editor can open.
    pub fn within(self, folder: &std::path::Path) -> Self {
        Self { file: folder.join(&self.file).display().to_string(), ..self }
    }

    pub fn warning(self) -> Self {
        Self { severity: Severity::Warning, ..self }
    }

    pub fn at(self, source: &str, line: usize, column: usize, length: usize) -> Self {
        let line = line.max(1);
        let column = column.max(1);
        let whole = source.lines().nth(line - 1).unwrap_or_default();
        let skipped = if whole.len() > EXCERPT { (column - 1).saturating_sub(EXCERPT / 3) } else { 0 };
        let visible = |character| if text::is_invisible(character) { ' ' } else { character };
        let excerpt = whole.chars().skip(skipped).take(EXCERPT).map(visible).collect();
        Self { place: Some(Box::new(Place { line, column, length, excerpt, excerpt_column: skipped + 1 })), ..self }
    }

    pub fn at_bytes(self, source: &str, range: Range<usize>) -> Self {
        let before = &source[..source.floor_char_boundary(range.start)];
        let column = before.rsplit('\n').next().unwrap_or_default().chars().count() + 1;
        let length = source.get(range).map_or(1, |piece| piece.chars().count());
        self.at(source, before.matches('\n').count() + 1, column, length)
    }

    /// On one line, for logs.
    pub fn summary(&self) -> String {
        let place = self.place.as_ref().map_or(String::new(), |place| format!(":{}:{}", place.line, place.column));
        let help = self.help.as_ref().map_or(String::new(), |help| format!(" ({help})"));
        text::printable(&format!("{}{place}: {}{help}", self.file, self.message)).into()
    }
}

/// With the excerpt underlined.
impl fmt::Display for Problem {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let level = if self.severity == Severity::Error { Level::ERROR } else { Level::WARNING };
        let help = self.help.as_deref().map(|help| Level::HELP.message(text::printable(help)));
        let Some(place) = &self.place else {
            let title = level.primary_title(format!("{}: {}", self.file, self.message));
            return out.write_str(&Renderer::plain().render(&[title.elements(help)]));
        };
        // Padding keeps the column that is printed true; the renderer trims it.
        let padding = place.excerpt_column.saturating_sub(1).min(1 << 16);
        let line = format!("{}{} ", " ".repeat(padding), place.excerpt);
        let offset = |column: usize| line.char_indices().nth(column).map_or(line.len() - 1, |(offset, _)| offset);
        let start = padding + place.column.saturating_sub(place.excerpt_column);
        let underline = AnnotationKind::Primary.span(offset(start)..offset(start.saturating_add(place.length)));
        let snippet = Snippet::source(&line).line_start(place.line).path(&self.file).annotation(underline);
        out.write_str(&Renderer::plain().render(&[level.primary_title(&self.message).element(snippet).elements(help)]))
    }
}

/// Why some files cannot be used.
#[derive(Clone, Debug, Default, thiserror::Error)]
#[error("{}", .0.iter().map(Problem::to_string).collect::<Vec<_>>().join("\n\n"))]
pub struct Problems(pub Vec<Problem>);

impl Problems {
    pub fn summary(&self) -> String {
        let more = if self.0.len() > 1 { format!(", and {} more", self.0.len() - 1) } else { String::new() };
        self.0.first().map_or(String::new(), Problem::summary) + &more
    }
}

impl From<Problem> for Problems {
    fn from(problem: Problem) -> Self {
        Self(vec![problem])
    }
}

/// Looked at first, so that a newer file is not blamed for its unknown fields.
pub fn require_format(file: &str, source: &str, known: u32) -> Result<(), Problems> {
    #[derive(Deserialize)]
    struct Versioned {
        format: u32,
    }
    match parse_toml::<Versioned>(file, source)?.format {
        format if (1..=known).contains(&format) => Ok(()),
        format => {
            Err(Problem::new(file, format!("it has format {format}, and this Kennel reads format {known}")).into())
        }
    }
}

pub fn parse_toml<T: DeserializeOwned>(file: &str, source: &str) -> Result<T, Problems> {
    toml::from_str(source).map_err(|error| {
        let problem = toml_problem(file, error.message().trim());
        match error.span() {
            Some(span) => problem.at_bytes(source, span).into(),
            None => problem.into(),
        }
    })
}

/// Turns serde's "unknown field `a`, expected one of `b`, `c`" into a suggestion.
fn toml_problem(file: &str, message: &str) -> Problem {
    if message.starts_with("unknown ")
        && let Some((complaint, expected)) = message.split_once(", expected ")
    {
        let word = in_backticks(complaint).next().unwrap_or_default();
        return Problem::new(file, complaint).help(text::suggest(word, in_backticks(expected)));
    }
    Problem::new(file, message)
}

fn in_backticks(message: &str) -> impl Iterator<Item = &str> {
    message.split('`').skip(1).step_by(2)
}

#[test]
fn underlines_the_slip_and_suggests_the_word() {
    #[derive(Debug, Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Settings {
        #[serde(rename = "validity")]
        _validity: String,
    }
    let shown = parse_toml::<Settings>("p.toml", "# é\nvalidty = '1d'").unwrap_err().to_string();
    assert!(shown.starts_with("error: unknown field `validty`\n --> p.toml:2:1\n"), "{shown}");
    assert!(shown.contains("2 | validty = '1d'") && shown.contains("  | ^^^^^^^\n"), "{shown}");
    assert!(shown.ends_with("help: did you mean `validity`?"), "{shown}");
}
