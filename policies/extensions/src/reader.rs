//! What the parsers of all the extensions have in common.

use kennel_guest::*;

use crate::properties::{Piece, Property};

/// The properties of a file, and where to report problems with them.
pub struct Reader<'r, 't> {
    pub setup: &'r mut Setup<'t>,
    pub properties: &'r [Property],
}

/// A value with the word that says what it is, as in `DNS:www.example.com` or `CPS.1 = http://example.com/`.
#[derive(Clone, Copy)]
pub struct Field<'a> {
    pub label: Piece<'a>,
    pub value: Piece<'a>,
}

impl<'r> Reader<'r, '_> {
    pub fn problem(&self, piece: Piece, message: impl Into<String>) -> Diagnostic {
        self.setup.problem_at(piece.range(), message)
    }

    /// Reads each item, reporting those that fail, so that one slip does not hide the next.
    pub fn read_each<I: Copy, T>(
        &mut self,
        items: &[I],
        mut read: impl FnMut(&mut Self, I) -> Result<T, Diagnostic>,
    ) -> Vec<T> {
        let mut values = Vec::new();
        for &item in items {
            let value = read(self, item);
            if let Some(value) = self.setup.report(value) {
                values.push(value);
            }
        }
        values
    }

    /// The meaning of a word from a table, ignoring case. `what` says what the word should have been.
    pub fn keyword<T: Copy>(&self, word: Piece, what: &str, table: &[(&str, T)]) -> Result<T, Diagnostic> {
        if let Some(meaning) = text::keyword(word.text, table) {
            return Ok(meaning);
        }
        let problem = self.problem(word, format!("`{}` is not {what}", word.text));
        if resembles_critical(word) {
            return Err(problem.did_you_mean("critical"));
        }
        let names: Vec<&str> = table.iter().map(|(name, _)| *name).collect();
        Err(problem.suggest(word.text, &names))
    }

    /// A dotted OID, or one of the names in `table`.
    pub fn oid(&self, word: Piece, what: &str, table: &[(&str, &'static str)]) -> Result<String, Diagnostic> {
        if names::is_oid(word.text) {
            return Ok(word.text.into());
        }
        if table.is_empty() || word.text.starts_with(|first: char| first.is_ascii_digit()) {
            return Err(self.problem(word, format!("`{}` is not an OID", word.text)));
        }
        let oid = self.keyword(word, what, table)?;
        Ok(oid.into())
    }

    /// Each `label:value` among the items, and each `label = value` in a section that an item names with `@`.
    pub fn fields<'i>(
        &mut self,
        items: &[Piece<'i>],
        split: fn(&Self, Piece<'i>) -> Result<Field<'i>, Diagnostic>,
    ) -> Vec<Field<'i>>
    where
        'r: 'i,
    {
        let fields = self.read_each(items, |reader, item| match item.strip_prefix("@") {
            Some(section) => reader.section(section),
            None => Ok(vec![split(reader, item)?]),
        });
        fields.concat()
    }

    /// For a list of single words. Each is both the label and the value of its field.
    pub fn words<'i>(&mut self, items: &[Piece<'i>]) -> Vec<Field<'i>>
    where
        'r: 'i,
    {
        self.fields(items, |_, item| Ok(Field { label: item, value: item }))
    }

    /// The properties under `name.`, each labelled with the word that follows: `CPS` for `name.CPS.1`.
    pub fn section(&self, name: Piece) -> Result<Vec<Field<'r>>, Diagnostic> {
        let prefix = format!("{}.", name.text);
        let mut fields = Vec::new();
        for property in self.properties {
            if text::strip_prefix_ignore_case(&property.path, &prefix).is_some() {
                fields.push(Field { label: label_in_section(property, &prefix), value: property.use_value() });
            }
        }
        if fields.is_empty() {
            let message = format!("no property starts with `{prefix}`, and there is no `[{}]`", name.text);
            return Err(self.problem(name, message));
        }
        Ok(fields)
    }
}

fn label_in_section<'p>(property: &'p Property, prefix: &str) -> Piece<'p> {
    let mut key = property.key();
    // Under a `[section]` header, the key does not repeat the name of the section.
    if key.text == property.path {
        key = key.strip_prefix(prefix).unwrap_or(key);
    }
    match key.split_once('.') {
        Some((label, _)) => label,
        None => key,
    }
}

/// Any list may hold the word `critical`, so a slip for it can turn up in place of any item.
pub fn resembles_critical(word: Piece) -> bool {
    closest(word.text, &["critical"]).is_some()
}
