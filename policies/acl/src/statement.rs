//! One statement, `resource:rights:entries:description`, and the entries in it.

use kennel_guest::*;

use crate::{Reader, expression::Expression, source::Passage, split_unquoted};

pub struct Statement<'p> {
    pub resource: &'p str,
    pub rights: Vec<&'p str>,
    /// Each with its line.
    pub entries: Vec<(u32, Entry)>,
    pub description: &'p str,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Effect {
    Allow,
    Deny,
}

/// `allow (rights) expression` or `deny (rights) expression`.
#[derive(Clone)]
pub struct Entry {
    pub effect: Effect,
    pub text: Box<str>,
    rights: Vec<Box<str>>,
    pub expression: Expression,
    /// Its text alone gives it again, and quickly.
    pub is_plain: bool,
}

impl Entry {
    pub fn covers(&self, right: &str) -> bool {
        self.rights.iter().any(|own| **own == *right)
    }

    /// From the text of a plain entry.
    pub fn reread(text: &str) -> Self {
        let passage = Passage::whole(text);
        let read = Setup::run(text, |setup| Ok(entry(&mut Reader::new(setup), &passage, &passage.text, None)?));
        read.expect("the entry was accepted at load").0
    }
}

fn effect(word: &str) -> Option<Effect> {
    let effects = [("allow", Effect::Allow), ("deny", Effect::Deny)];
    effects.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(word.trim())).map(|(_, effect)| effect)
}

pub fn starts_entry(text: &str) -> bool {
    text.split_once('(').is_some_and(|(word, _)| effect(word).is_some())
}

/// Reports each problem to the reader, and returns what could be read.
pub fn parse<'p>(reader: &mut Reader, passage: &'p Passage) -> Option<Statement<'p>> {
    let (mut statement, mut rest) = header(reader, passage).map_err(|error| reader.setup.error(error)).ok()?;
    while !rest.trim().is_empty() {
        let text;
        (text, rest) = split_unquoted(rest, b';').unwrap_or((rest, ""));
        if !text.trim().is_empty() {
            match entry(reader, passage, text.trim(), Some(&statement.rights)) {
                Ok(entry) => statement.entries.push((reader.setup.line(passage.locate(text.trim()).start), entry)),
                Err(error) => reader.setup.error(error),
            }
        }
    }
    Some(statement)
}

/// The statement without its entries, and their text.
fn header<'p>(reader: &Reader, passage: &'p Passage) -> Result<(Statement<'p>, &'p str), Diagnostic> {
    let text = passage.text.trim();
    if starts_entry(text) {
        return Err(reader
            .problem(passage, text, "this entry belongs to no resource")
            .help("entries come before the description"));
    }
    let mut fields = text.splitn(3, ':').map(str::trim);
    let (Some(resource), Some(rights), Some(rest)) = (fields.next(), fields.next(), fields.next()) else {
        return Err(reader.problem(passage, text, "expected `resource:rights:entries:description`"));
    };
    if resource.is_empty() || resource.contains(|bad: char| bad.is_control() || "\"();".contains(bad)) {
        return Err(reader.problem(passage, resource, format!("`{resource}` is not a resource name")));
    }
    let (entries, description) =
        split_unquoted(rest, b':').map_or((rest, ""), |(entries, text)| (entries, text.trim()));
    if let Some(swallowed) = description.split(';').map(str::trim).find(|piece| starts_entry(piece)) {
        return Err(reader
            .problem(passage, swallowed, "this entry is in the description, where it has no effect")
            .help("separate entries with `;`, and put a value that holds a colon in quotes"));
    }
    Ok((
        Statement { resource, rights: right_list(reader, passage, rights)?, entries: Vec::new(), description },
        entries,
    ))
}

fn right_list<'p>(reader: &Reader, passage: &Passage, text: &'p str) -> Result<Vec<&'p str>, Diagnostic> {
    let right = |right: &'p str| match right.is_empty()
        || right.contains(|bad: char| bad.is_whitespace() || "\"();".contains(bad))
    {
        true => Err(reader.problem(passage, right, "expected rights separated by commas, as in `read,modify`")),
        false => Ok(right),
    };
    text.split(',').map(str::trim).map(right).collect()
}

fn entry(reader: &mut Reader, passage: &Passage, text: &str, declared: Option<&[&str]>) -> Result<Entry, Diagnostic> {
    let parts = text.split_once('(').and_then(|(word, rest)| Some((word.trim(), rest.split_once(')')?)));
    let Some((word, (rights, expression))) = parts else {
        return Err(reader.problem(
            passage,
            text,
            "expected `allow (rights) expression` or `deny (rights) expression`",
        ));
    };
    let unknown = || {
        reader.problem(passage, word, format!("`{word}` is not `allow` or `deny`")).suggest(word, &["allow", "deny"])
    };
    let effect = effect(word).ok_or_else(unknown)?;
    let listed = right_list(reader, passage, rights)?;
    let declared = declared.unwrap_or(&listed);
    let (rights, undeclared): (Vec<&str>, Vec<&str>) = listed.iter().partition(|right| declared.contains(right));
    for right in &undeclared {
        let message = format!("this ACL does not declare the right `{right}`, so the entry has no effect on it");
        let problem = reader.problem(passage, right, message).suggest(right, declared);
        match effect {
            Effect::Deny => reader.setup.error(problem),
            Effect::Allow => reader.setup.warn(problem),
        }
    }
    let expression = Expression::parse(reader, passage, expression)?;
    Ok(Entry {
        effect,
        rights: rights.into_iter().map(Box::from).collect(),
        is_plain: undeclared.is_empty() && !expression.has_pattern(),
        expression,
        text: text.into(),
    })
}
