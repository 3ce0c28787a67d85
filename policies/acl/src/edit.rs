//! Lists and edits the ACLs in a file, leaving its comments and its other lines as they are.

use std::collections::HashMap;

use base64::{Engine, prelude::BASE64_STANDARD};
use kennel_guest::*;

use crate::{
    Reader,
    source::{self, LDIF_ATTRIBUTE, Passage},
    statement,
};

/// One ACL for each resource, in order of first mention, with repeats merged.
pub fn list(setup: &mut Setup) -> Vec<Acl> {
    let (mut acls, mut positions) = (Vec::<Acl>::new(), HashMap::new());
    let mut reader = Reader::new(setup);
    for passage in source::passages(reader.setup) {
        let Some(statement) = statement::parse(&mut reader, &passage) else { continue };
        let position = *positions.entry(statement.resource.to_owned()).or_insert_with_key(|resource| {
            acls.push(Acl {
                resource: resource.clone(),
                rights: Vec::new(),
                entries: Vec::new(),
                description: String::new(),
            });
            acls.len() - 1
        });
        let acl = &mut acls[position];
        for right in statement.rights {
            if !acl.rights.iter().any(|known| known == right) {
                acl.rights.push(right.into());
            }
        }
        acl.entries.extend(statement.entries.into_iter().map(|(_, entry)| entry.text.into_string()));
        if acl.description.is_empty() {
            acl.description = statement.description.into();
        }
    }
    acls
}

pub fn apply(setup: &mut Setup, change: &AclChange) -> Result<String, Problems> {
    let text = setup.text();
    let (resource, mut new_line) = match change {
        AclChange::Put(acl) => (&acl.resource, line_for(acl, source::is_ldif(text))?),
        AclChange::Remove(resource) => (resource, String::new()),
    };
    let passages = source::passages(setup);
    let is_target = |passage: &&Passage| passage.text.split(':').next().is_some_and(|name| name.trim() == resource);
    let (mut edited, mut copied) = (String::new(), 0);
    for passage in passages.iter().filter(is_target) {
        edited.push_str(&text[copied..passage.lines.start]);
        edited.push_str(&std::mem::take(&mut new_line));
        copied = passage.lines.end;
    }
    if !new_line.is_empty() {
        // After the last ACL, and so inside the same LDIF record.
        copied = passages.last().map_or(text.trim_end().len(), |passage| passage.lines.end);
        edited.push_str(&text[..copied]);
        if !edited.is_empty() && !edited.ends_with('\n') {
            edited.push('\n');
        }
        edited.push_str(&new_line);
    }
    edited.push_str(&text[copied..]);
    // A line's meaning can depend on its neighbours, and on whether the file still looks like LDIF.
    let others = |all: &[Passage]| all.iter().filter(|it| !is_target(it)).map(|it| it.text.to_string()).collect();
    let read_back = Setup::run(&edited, |setup| Ok::<Vec<_>, _>(others(&source::passages(setup))));
    match read_back.is_ok_and(|(after, _)| after == others(&passages)) {
        true => Ok(edited),
        false => Err(Diagnostic::new("this would change how the file's other lines are read")
            .help("edit the file itself")
            .into()),
    }
}

fn line_for(acl: &Acl, as_ldif: bool) -> Result<String, Problems> {
    let line = format!("{}:{}:{}:{}", acl.resource, acl.rights.join(","), acl.entries.join(";"), acl.description);
    let unplaced = |errors: Vec<Diagnostic>| {
        Problems(errors.into_iter().map(|error| Diagnostic { span: None, ..error }).collect())
    };
    // Reading it back proves that no field has spilled into another.
    let (read_back, _) = Setup::run(&line, |setup| Ok(list(setup))).map_err(unplaced)?;
    let tidy = Acl {
        entries: acl.entries.iter().map(|entry| entry.trim().into()).collect(),
        description: acl.description.trim().into(),
        ..acl.clone()
    };
    if line.contains(char::is_control) || source::is_ldif(&line) || read_back != [tidy] {
        let help = "give one right or entry in each list item, with no line breaks";
        return Err(Diagnostic::new("the ACL's fields hold separators that would change its meaning")
            .help(help)
            .into());
    }
    Ok(match as_ldif {
        false => format!("{line}\n"),
        true if line.is_ascii() && !line.starts_with('<') => format!("{LDIF_ATTRIBUTE}: {line}\n"),
        true => format!("{LDIF_ATTRIBUTE}:: {}\n", BASE64_STANDARD.encode(line)),
    })
}
