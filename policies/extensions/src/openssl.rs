//! A whole `openssl.cnf`: which of its sections holds the extensions, and what its variables stand for.

use kennel_guest::*;

use crate::{
    properties::{Line, SourceChar},
    rule::is_extension,
};

/// OpenSSL's name for what stands above the first header.
const DEFAULT_SECTION: &str = "default";
const INCLUDE: &str = ".include";
/// Kennel's commands set this to `request` when they make a CSR.
const PURPOSE: &str = "kennel_purpose";
/// None of these is an extension, so a file of Dogtag's has none of them.
const SIGNS: [&str; 5] = ["extensions", "req_extensions", "x509_extensions", "default_ca", "distinguished_name"];
/// Variables that refer to each other can double a value at each line.
const LONGEST_VALUE: usize = 65_536;

pub fn is_whole_file(lines: &[Line]) -> bool {
    lines.iter().any(|line| SIGNS.contains(&line.key_text().as_str()))
}

/// Takes out the line that says what the extensions are for, and says whether that is a request.
pub fn take_purpose(lines: &mut Vec<Line>) -> bool {
    let position = lines.iter().position(|line| line.key_text() == PURPOSE);
    position.is_some_and(|position| lines.remove(position).value_text() == "request")
}

fn section_of(line: &Line) -> &str {
    line.section.as_deref().unwrap_or(DEFAULT_SECTION)
}

/// Of two lines with one key, the later counts.
fn find<'a>(lines: &'a [Line], section: &str, key: &str) -> Option<&'a Line> {
    lines.iter().rfind(|line| section_of(line) == section && line.key_text() == key)
}

/// The lines of the section that holds the extensions, and of the sections that those refer to.
pub fn extension_lines(setup: &mut Setup, lines: &[Line], is_for_request: bool) -> Vec<Line> {
    for line in lines.iter().filter(|line| line.key_text() == INCLUDE) {
        let problem = setup.problem_at(line.range(), "`.include` is not followed, so what that file sets is left out");
        setup.warn(problem.help("put its lines here"));
    }
    let Some(chosen) = choose_section(setup, lines, is_for_request) else { return Vec::new() };
    let mut sections = vec![chosen];
    let mut kept = Vec::new();
    let mut next = 0;
    while let Some(section) = sections.get(next).cloned() {
        for (position, line) in lines.iter().enumerate().filter(|(_, line)| section_of(line) == section) {
            // The top of a file also holds its variables and OpenSSL's own settings.
            if line.key_text() == INCLUDE || (section == DEFAULT_SECTION && !is_extension(&line.key_text())) {
                continue;
            }
            let value = expand(setup, line, &lines[..position]);
            let Some(value) = setup.report(value) else { continue };
            let line = Line { value, ..line.clone() };
            for referenced in line.referenced_sections() {
                if !sections.contains(&referenced) {
                    sections.push(referenced);
                }
            }
            kept.push(line);
        }
        next += 1;
    }
    kept
}

fn choose_section(setup: &mut Setup, lines: &[Line], is_for_request: bool) -> Option<String> {
    let explicit = find(lines, DEFAULT_SECTION, "extensions");
    let candidates = match explicit {
        Some(explicit) => vec![explicit],
        None => settings_that_name_a_section(lines, is_for_request),
    };
    let how_to_choose = "choose one with `extensions = NAME` at the top of the file, or with --ext-section";
    let at_top = lines.iter().find(|line| section_of(line) == DEFAULT_SECTION && is_extension(&line.key_text()));
    if explicit.is_none()
        && let Some(line) = at_top
    {
        if let Some(other) = candidates.first() {
            let message = format!("the extensions at the top are used, and not those of `[{}]`", other.value_text());
            setup.warn(setup.problem_at(line.range(), message).help(how_to_choose));
        }
        return Some(DEFAULT_SECTION.into());
    }
    let Some(first) = candidates.first() else {
        setup.error(Diagnostic::new("this OpenSSL configuration names no section of extensions").help(how_to_choose));
        return None;
    };

    let name = first.value_text();
    if !lines.iter().any(|line| section_of(line) == name) {
        let mut known: Vec<_> = lines.iter().map(section_of).collect();
        known.dedup();
        setup.error(setup.problem_at(first.range(), format!("there is no `[{name}]`")).suggest(&name, &known));
        return None;
    }
    if let Some(other) = candidates.iter().find(|other| other.value_text() != name) {
        let message = format!("the extensions of `[{name}]` are used, and not those of `[{}]`", other.value_text());
        setup.warn(setup.problem_at(first.range(), message).help(how_to_choose));
    }
    if section_of(first) == "req" && first.key_text() == "x509_extensions" {
        let message = format!("`[{name}]` is used, though it is meant for a self-signed certificate and may make a CA");
        setup.warn(setup.problem_at(first.range(), message).help(how_to_choose));
    }
    Some(name)
}

/// The best comes first. `[req]`'s `x509_extensions` is for a self-signed certificate and usually makes a CA, so it is last.
fn settings_that_name_a_section(lines: &[Line], is_for_request: bool) -> Vec<&Line> {
    let for_request = find(lines, "req", "req_extensions").or(find(lines, DEFAULT_SECTION, "req_extensions"));
    if is_for_request && let Some(line) = for_request {
        return vec![line];
    }
    let ca_section = find(lines, "ca", "default_ca").map_or(DEFAULT_SECTION.into(), Line::value_text);
    let for_ca = find(lines, &ca_section, "x509_extensions");
    [for_ca, for_request, find(lines, "req", "x509_extensions")].into_iter().flatten().collect()
}

/// The line's value, with each `$name`, `${name}` or `$section::name` replaced. A variable is set by an `earlier` line.
fn expand(setup: &Setup, line: &Line, earlier: &[Line]) -> Result<Vec<SourceChar>, Diagnostic> {
    let mut expanded = Vec::new();
    let mut rest = &line.value[..];
    while let [first, after @ ..] = rest {
        if first.value == '\\' && !after.is_empty() {
            expanded.extend(&rest[..2]);
            rest = &after[1..];
            continue;
        }
        let Some((name, length)) = variable_at(rest) else {
            expanded.push(*first);
            rest = after;
            continue;
        };

        let place = first.offset..first.offset + 1;
        let Some(position) = definition_of(&name, line, earlier) else {
            let problem = setup.problem_at(place, format!("`{name}` is not set above"));
            return Err(problem.help("a policy cannot read the environment; write the value into the file"));
        };
        let value = expand(setup, &earlier[position], &earlier[..position])?;
        expanded.extend(value.iter().map(|character| SourceChar { value: character.value, offset: first.offset }));
        if expanded.len() > LONGEST_VALUE {
            return Err(setup.problem_at(place, format!("the value is longer than {LONGEST_VALUE} characters")));
        }
        rest = &rest[length..];
    }
    Ok(expanded)
}

/// The name of the variable that `text` starts with, and how many characters it takes. `$attr` is not a variable.
fn variable_at(text: &[SourceChar]) -> Option<(String, usize)> {
    let mut characters = text.iter().map(|character| character.value).peekable();
    characters.next_if_eq(&'$')?;
    let has_brackets = characters.next_if(|bracket| matches!(bracket, '{' | '(')).is_some();
    let word: String = characters.take_while(|it| it.is_ascii_alphanumeric() || matches!(it, '_' | ':')).collect();

    // One colon ends a name, as in `$host:8080`. Two join a section and a name.
    let after_section = word.find("::").map_or(0, |position| position + 2);
    let end = word[after_section..].find(':').map_or(word.len(), |position| after_section + position);
    let name = &word[..end];
    if name.is_empty() || name == "attr" {
        return None;
    }
    let length = 1 + name.len() + if has_brackets { 2 } else { 0 };
    Some((name.into(), length.min(text.len())))
}

fn definition_of(name: &str, line: &Line, earlier: &[Line]) -> Option<usize> {
    let (section, key) = name.split_once("::").unwrap_or((section_of(line), name));
    // With no such variable in the environment, OpenSSL too looks for `$ENV::name` at the top of the file.
    [section, DEFAULT_SECTION]
        .into_iter()
        .find_map(|section| earlier.iter().rposition(|line| section_of(line) == section && line.key_text() == key))
}
