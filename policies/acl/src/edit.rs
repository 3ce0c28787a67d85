//! Lists and edits the ACLs in a file, leaving its comments and its other lines as they are.

use std::collections::HashMap;

use base64::{Engine, prelude::BASE64_STANDARD};
use kennel_guest::*;

use crate::{
    reader::Reader,
    source::{self, LDIF_ATTRIBUTE, LogicalLine},
    statement::{self, Statement},
};

/// One ACL for each resource, in order of first mention, with repeats merged.
pub fn list(setup: &mut Setup) -> Vec<Acl> {
    let lines = source::logical_lines(setup);
    let mut reader = Reader::new(setup);
    let mut acls = Vec::new();
    let mut positions = HashMap::new();
    for line in lines {
        let Some(statement) = statement::parse(&mut reader, &line) else { continue };
        let position = *positions.entry(statement.resource.to_owned()).or_insert(acls.len());
        if position == acls.len() {
            acls.push(empty_acl(statement.resource));
        }
        merge(&mut acls[position], statement);
    }
    acls
}

fn empty_acl(resource: &str) -> Acl {
    Acl { resource: resource.into(), rights: Vec::new(), entries: Vec::new(), description: String::new() }
}

fn merge(acl: &mut Acl, statement: Statement) {
    for right in statement.rights {
        if !acl.rights.iter().any(|known| known == right) {
            acl.rights.push(right.into());
        }
    }
    for (_, entry) in statement.entries {
        acl.entries.push(entry.text.into_string());
    }
    if acl.description.is_empty() {
        acl.description = statement.description.into();
    }
}

/// The file's text with one change made.
pub fn apply(setup: &mut Setup, change: &AclChange) -> Result<String, Problems> {
    let text = setup.text();
    let resource = match change {
        AclChange::Put(acl) => &acl.resource,
        AclChange::Remove(resource) => resource,
    };
    let new_line = match change {
        AclChange::Put(acl) if source::is_ldif(text) => Some(ldif_line(&format_statement(acl)?)),
        AclChange::Put(acl) => Some(format_statement(acl)? + "\n"),
        AclChange::Remove(_) => None,
    };
    let lines = source::logical_lines(setup);
    let edited = replace_statements(text, &lines, resource, new_line);
    if !keeps_other_statements(&lines, &edited, resource) {
        let problem = Diagnostic::new("this would change how the file's other lines are read");
        return Err(problem.help("edit the file itself").into());
    }
    Ok(edited)
}

fn is_about(line: &LogicalLine, resource: &str) -> bool {
    line.text().split(':').next().is_some_and(|name| name.trim() == resource)
}

/// Removes every statement about `resource`, and puts `new_line` where the first of them stood.
fn replace_statements(text: &str, lines: &[LogicalLine], resource: &str, mut new_line: Option<String>) -> String {
    let mut edited = String::new();
    let mut copied = 0;
    for line in lines.iter().filter(|line| is_about(line, resource)) {
        edited.push_str(&text[copied..line.range.start]);
        if let Some(new_line) = new_line.take() {
            edited.push_str(&new_line);
        }
        copied = line.range.end;
    }
    if let Some(new_line) = new_line {
        // A new resource goes right after the last ACL, so that it is inside the same LDIF record.
        copied = match lines.last() {
            Some(last) => last.range.end,
            None => text.trim_end().len(),
        };
        edited.push_str(&text[..copied]);
        if !edited.is_empty() && !edited.ends_with('\n') {
            edited.push('\n');
        }
        edited.push_str(&new_line);
    }
    edited.push_str(&text[copied..]);
    edited
}

/// A line's meaning can depend on its neighbours, and on whether the file still looks like LDIF.
fn keeps_other_statements(before: &[LogicalLine], edited: &str, resource: &str) -> bool {
    let Ok((after, _)) = Setup::run(edited, |setup| Ok(source::logical_lines(setup))) else { return false };
    other_statements(before, resource) == other_statements(&after, resource)
}

fn other_statements<'l>(lines: &'l [LogicalLine], resource: &str) -> Vec<&'l str> {
    let others = lines.iter().filter(|line| !is_about(line, resource));
    others.map(LogicalLine::text).collect()
}

fn format_statement(acl: &Acl) -> Result<String, Problems> {
    let rights = acl.rights.join(",");
    let entries = acl.entries.join(";");
    let statement = format!("{}:{rights}:{entries}:{}", acl.resource, acl.description);

    // Reading it back proves that no field has spilled into another.
    let (read_back, _) = Setup::run(&statement, |setup| Ok(list(setup))).map_err(without_spans)?;
    let expected = Acl {
        entries: acl.entries.iter().map(|entry| entry.trim().into()).collect(),
        description: acl.description.trim().into(),
        ..acl.clone()
    };
    if statement.contains(char::is_control) || source::is_ldif(&statement) || read_back != [expected] {
        let problem = Diagnostic::new("the ACL's fields hold separators that would change its meaning");
        return Err(problem.help("give one right or entry in each list item, with no line breaks").into());
    }
    Ok(statement)
}

/// The spans would point into a line that is not in the file.
fn without_spans(mut errors: Vec<Diagnostic>) -> Problems {
    for error in &mut errors {
        error.span = None;
    }
    Problems(errors)
}

/// RFC 2849 allows other values only in base64.
fn ldif_line(statement: &str) -> String {
    if statement.is_ascii() && !statement.starts_with('<') {
        format!("{LDIF_ATTRIBUTE}: {statement}\n")
    } else {
        format!("{LDIF_ATTRIBUTE}:: {}\n", BASE64_STANDARD.encode(statement))
    }
}
