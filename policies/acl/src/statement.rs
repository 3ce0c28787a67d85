//! One statement, `resource:rights:entries:description`, and the entries in it.

use kennel_guest::{text::split_once_unquoted, *};

use crate::{expression::Expression, reader::Reader, source::LogicalLine, term::Indeterminate};

/// A resource or a right that holds one of these is most likely a misplaced entry.
const ENTRY_PUNCTUATION: [char; 4] = ['"', '(', ')', ';'];

pub struct Statement<'l> {
    pub resource: &'l str,
    pub rights: Vec<&'l str>,
    /// Each entry comes with its line number.
    pub entries: Vec<(u32, Entry)>,
    pub description: &'l str,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Effect {
    Allow,
    Deny,
}

impl Effect {
    fn parse(word: &str) -> Option<Self> {
        text::keyword(word.trim(), &[("allow", Self::Allow), ("deny", Self::Deny)])
    }
}

/// `allow (rights) expression` or `deny (rights) expression`.
#[derive(Clone)]
pub struct Entry {
    pub effect: Effect,
    pub text: Box<str>,
    rights: Vec<Box<str>>,
    pub expression: Expression,
    /// Whether parsing the text alone gives the same entry again, and does so quickly.
    pub can_reparse: bool,
}

impl Entry {
    pub fn covers(&self, right: &str) -> bool {
        self.rights.iter().any(|own| **own == *right)
    }

    pub fn matches(&self, context: &Context) -> Result<bool, Indeterminate> {
        self.expression.holds(context, self.effect)
    }

    /// Parses the text of an entry that was loaded with `can_reparse` set.
    pub fn reparse(text: &str) -> Self {
        let line = LogicalLine::whole(text);
        let parsed = Setup::run(text, |setup| {
            let mut reader = Reader::new(setup);
            Ok(parse_entry(&mut reader, &line, line.text(), None)?)
        });
        let (entry, _) = parsed.expect("the entry was accepted at load");
        entry
    }
}

pub fn starts_entry(text: &str) -> bool {
    text.split_once('(').is_some_and(|(word, _)| Effect::parse(word).is_some())
}

/// Reports each problem to the reader, and returns what could be read.
pub fn parse<'l>(reader: &mut Reader, line: &'l LogicalLine) -> Option<Statement<'l>> {
    let fields = split_fields(reader, line);
    let fields = reader.setup.report(fields)?;
    let rights = parse_rights(reader, line, fields.rights);
    let rights = reader.setup.report(rights)?;

    let mut entries = Vec::new();
    let mut rest = fields.entries;
    while !rest.is_empty() {
        let (text, after) = split_once_unquoted(rest, ';').unwrap_or((rest, ""));
        rest = after;
        let text = text.trim();
        if text.is_empty() {
            continue;
        }
        let entry = parse_entry(reader, line, text, Some(&rights));
        if let Some(entry) = reader.setup.report(entry) {
            let line_number = reader.setup.line(line.locate(text).start);
            entries.push((line_number, entry));
        }
    }
    Some(Statement { resource: fields.resource, rights, entries, description: fields.description })
}

/// The four fields of a statement, as text.
struct Fields<'l> {
    resource: &'l str,
    rights: &'l str,
    entries: &'l str,
    description: &'l str,
}

fn split_fields<'l>(reader: &Reader, line: &'l LogicalLine) -> Result<Fields<'l>, Diagnostic> {
    let text = line.text().trim();
    if starts_entry(text) {
        let problem = reader.problem(line, text, "this entry belongs to no resource");
        return Err(problem.help("entries come before the description"));
    }
    let too_few = || reader.problem(line, text, "expected `resource:rights:entries:description`");
    let (resource, rest) = text.split_once(':').ok_or_else(too_few)?;
    let (rights, rest) = rest.split_once(':').ok_or_else(too_few)?;
    let resource = resource.trim();
    if resource.is_empty() || resource.contains(char::is_control) || resource.contains(ENTRY_PUNCTUATION) {
        return Err(reader.problem(line, resource, format!("`{resource}` is not a resource name")));
    }
    let (entries, description) = split_once_unquoted(rest, ':').unwrap_or((rest, ""));
    for piece in description.split(';').map(str::trim) {
        if starts_entry(piece) {
            let problem = reader.problem(line, piece, "this entry is in the description, where it has no effect");
            return Err(problem.help("separate entries with `;`, and put a value that holds a colon in quotes"));
        }
    }
    Ok(Fields { resource, rights: rights.trim(), entries, description: description.trim() })
}

fn parse_rights<'l>(reader: &Reader, line: &LogicalLine, text: &'l str) -> Result<Vec<&'l str>, Diagnostic> {
    let mut rights = Vec::new();
    for right in text.split(',').map(str::trim) {
        if right.is_empty() || right.contains(char::is_whitespace) || right.contains(ENTRY_PUNCTUATION) {
            return Err(reader.problem(line, right, "expected rights separated by commas, as in `read,modify`"));
        }
        rights.push(right);
    }
    Ok(rights)
}

/// `declared` holds the rights of the statement. Without it, every right that the entry lists counts.
fn parse_entry(
    reader: &mut Reader,
    line: &LogicalLine,
    text: &str,
    declared: Option<&[&str]>,
) -> Result<Entry, Diagnostic> {
    let malformed = || reader.problem(line, text, "expected `allow (rights) expression` or `deny (rights) expression`");
    let (word, rest) = text.split_once('(').ok_or_else(malformed)?;
    let (listed, expression) = rest.split_once(')').ok_or_else(malformed)?;
    let word = word.trim();
    let Some(effect) = Effect::parse(word) else {
        let problem = reader.problem(line, word, format!("`{word}` is not `allow` or `deny`"));
        return Err(problem.suggest(word, &["allow", "deny"]));
    };

    let listed = parse_rights(reader, line, listed)?;
    let declared = declared.unwrap_or(&listed);
    let mut rights = Vec::with_capacity(listed.len());
    for &right in &listed {
        if declared.contains(&right) {
            rights.push(Box::from(right));
            continue;
        }
        let message = format!("this ACL does not declare the right `{right}`, so the entry has no effect on it");
        let problem = reader.problem(line, right, message).suggest(right, declared);
        // A deny that has no effect would let through someone who should be refused.
        match effect {
            Effect::Deny => reader.setup.error(problem),
            Effect::Allow => reader.setup.warn(problem),
        }
    }

    let expression = Expression::parse(reader, line, expression)?;
    let can_reparse = rights.len() == listed.len() && !expression.has_pattern();
    Ok(Entry { effect, text: text.into(), rights, expression, can_reparse })
}
