//! The syntax of a pattern.

use kennel_guest::{
    names::{ATTRIBUTE_TYPES, attribute_oid, is_attribute_name, same_type},
    text::{hex_byte, split_before, split_unescaped, strip_prefix_ignore_case},
    *,
};

use crate::{Pattern, Source, Term};

/// A backslash before one of these stands for the character itself.
const SPECIAL_CHARACTERS: &[u8] = b"\\\"+,;<>=#$ ";

/// Where a reference finds its value.
#[derive(Clone, Copy)]
enum Family {
    Attribute,
    Dn,
}

/// Reports every bad term to `setup`, and returns the good ones.
pub fn pattern(setup: &mut Setup) -> Pattern {
    let text = setup.text();
    let mut rdns = Vec::new();
    if text.trim().is_empty() {
        return Pattern { rdns };
    }
    for rdn in split_unescaped(text, ',') {
        let mut terms = Vec::new();
        for text in split_unescaped(rdn, '+') {
            let term = parse_term(setup, text.trim());
            if let Some(term) = setup.report(term) {
                terms.push(term);
            }
        }
        rdns.push(terms);
    }
    Pattern { rdns }
}

fn parse_term(setup: &mut Setup, text: &str) -> Result<Term, Diagnostic> {
    if text.is_empty() {
        return Err(setup.problem(text, "a component is missing here").help("remove the extra `,` or `+`"));
    }
    if let Some(number) = strip_prefix_ignore_case(text, "$rdn.") {
        return Ok(Term::WholeRdn { index: parse_index(setup, number)? });
    }
    let Some((kind, value)) = text.split_once('=') else {
        let problem = setup.problem(text, format!("`{text}` is not `TYPE=value` or `$rdn.N`"));
        return Err(problem.help("write a comma or plus sign inside a constant as `\\,` or `\\+`"));
    };
    let kind = kind.trim();
    let Some(oid) = attribute_oid(kind) else {
        let known: Vec<&str> = ATTRIBUTE_TYPES.iter().map(|(_, spellings)| spellings[0]).collect();
        let problem = setup.problem(kind, format!("`{kind}` is not an attribute type or an OID"));
        return Err(problem.suggest(kind, &known));
    };
    let source = parse_source(setup, oid, value.trim())?;
    // The host takes a name or a dotted OID, but not the spelling `OID.1.2.3`.
    let kind = if is_attribute_name(kind) { kind } else { oid };
    Ok(Term::Part { kind: kind.into(), source })
}

fn parse_source(setup: &mut Setup, oid: &str, text: &str) -> Result<Source, Diagnostic> {
    if let Some(reference) = text.strip_prefix('$') {
        return parse_reference(setup, reference);
    }
    let value = parse_constant(setup, text)?;
    if same_type(oid, "C") && !is_country_code(&value) {
        let problem = setup.problem(text, format!("`{value}` is not a country code"));
        return Err(problem.help("use two letters, as in `C=US`"));
    }
    Ok(Source::Constant(value))
}

fn is_country_code(text: &str) -> bool {
    text.len() == 2 && text.bytes().all(|byte| byte.is_ascii_alphabetic())
}

/// Reads `attr.NAME[.N]` or `dn.NAME[.N]`.
fn parse_reference(setup: &mut Setup, text: &str) -> Result<Source, Diagnostic> {
    if text.contains(char::is_whitespace) {
        let problem = setup.problem(text, "a value is one reference or one constant, and cannot join several");
        return Err(problem.help("put a comma between components; to join values, write a subject component"));
    }
    let (word, rest) = split_before(text, |character| character == '.');
    let rest = rest.strip_prefix('.').unwrap_or(rest);
    if word.eq_ignore_ascii_case("rdn") {
        return Err(setup.problem(text, "`$rdn.N` is a whole component").help("write it without `TYPE=`"));
    }
    let Some(family) = text::keyword(word, &[("attr", Family::Attribute), ("dn", Family::Dn)]) else {
        return Err(setup.problem(word, format!("`${word}` is unknown")).suggest(word, &["attr", "dn"]));
    };
    let (name, number) = rest.split_once('.').unwrap_or((rest, "1"));
    let index = parse_index(setup, number)?;
    if !is_attribute_name(name) {
        return Err(setup.problem(name, format!("expected an attribute name after `${word}.`")));
    }
    match family {
        Family::Attribute => {
            setup.reads([name]);
            Ok(Source::Attribute { name: name.into(), index })
        }
        Family::Dn => Ok(Source::Dn { kind: name.into(), index }),
    }
}

fn parse_index(setup: &Setup, number: &str) -> Result<usize, Diagnostic> {
    match number.parse::<u32>() {
        Ok(0) => Err(setup.problem(number, "values are counted from 1")),
        Ok(position) => Ok(position as usize - 1),
        Err(_) => Err(setup.problem(number, format!("expected a number, found `{number}`"))),
    }
}

fn parse_constant(setup: &mut Setup, text: &str) -> Result<String, Diagnostic> {
    if text.starts_with('#') {
        return Err(setup.problem(text, "encoded values are not supported").help("write a leading `#` as `\\#`"));
    }
    if let Some(after_quote) = text.strip_prefix('"') {
        let Some(inner) = after_quote.strip_suffix('"') else {
            return Err(setup.problem(text, "the quotes must enclose the whole value"));
        };
        return unescape(setup, text, inner);
    }
    if text.contains('\n') {
        return Err(setup.problem(text, "the value runs over a line break").help("put a comma between components"));
    }
    if ["$attr.", "$dn.", "$rdn."].iter().any(|reference| text.contains(reference)) {
        let warning = setup.problem(text, "this is a constant: a reference inside text is not filled in");
        setup.warn(warning.help("is a comma missing? If the text is meant, put it in quotes"));
    }
    unescape(setup, text, text)
}

/// Resolves the escapes in `text`. A problem points at `place`, which may also hold quotes around the text.
fn unescape(setup: &Setup, place: &str, text: &str) -> Result<String, Diagnostic> {
    let mut bytes = Vec::new();
    let mut rest = text.as_bytes();
    while let Some(&byte) = rest.split_off_first() {
        if byte == b'"' {
            return Err(setup.problem(place, "a quote inside a value needs escaping").help("write `\\\"`"));
        }
        if byte != b'\\' {
            bytes.push(byte);
        } else if let Some(special) = rest.first()
            && SPECIAL_CHARACTERS.contains(special)
        {
            bytes.push(*special);
            rest = &rest[1..];
        } else if let Some(escaped) = hex_byte(rest) {
            bytes.push(escaped);
            rest = &rest[2..];
        } else {
            let problem = setup.problem(place, "a backslash must come before a special character or two hex digits");
            return Err(problem.help("write a backslash as `\\\\`, and put a value that ends in a space in quotes"));
        }
    }
    if bytes.is_empty() {
        return Err(setup.problem(place, "the value is empty"));
    }
    String::from_utf8(bytes).map_err(|_| setup.problem(place, "the escaped bytes are not UTF-8"))
}
