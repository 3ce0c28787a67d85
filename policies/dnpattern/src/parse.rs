//! The syntax of a pattern.

use kennel_guest::{names::*, *};

use crate::{Pattern, Source, Term};

/// Reports every bad term to `setup`, and returns the good ones.
pub fn pattern(setup: &mut Setup) -> Pattern {
    let text = setup.text();
    let mut rdns = Vec::new();
    if !text.trim().is_empty() {
        for rdn in split(text, ',') {
            let terms = split(rdn, '+').into_iter().map(str::trim);
            rdns.push(terms.filter_map(|text| term(setup, text).map_err(|error| setup.error(error)).ok()).collect());
        }
    }
    Pattern { rdns }
}

/// Splits at each `separator` that is neither escaped nor in quotes.
fn split(text: &str, separator: char) -> Vec<&str> {
    let (mut escaped, mut quoted) = (false, false);
    let is_separator = |character| {
        let plain = !escaped;
        escaped = plain && character == '\\';
        quoted ^= plain && character == '"';
        plain && !quoted && character == separator
    };
    text.split(is_separator).collect()
}

/// A problem with `piece`, which is a slice of the pattern.
fn problem(setup: &Setup, piece: &str, message: impl Into<String>) -> Diagnostic {
    let start = piece.as_ptr().addr() - setup.text().as_ptr().addr();
    Diagnostic::new(message).at(setup.span(start..start + piece.len()))
}

fn term(setup: &mut Setup, text: &str) -> Result<Term, Diagnostic> {
    if text.get(..5).is_some_and(|start| start.eq_ignore_ascii_case("$rdn.")) {
        return Ok(Term::WholeRdn { index: index(setup, &text[5..])? });
    }
    let Some((kind, value)) = text.split_once('=') else {
        return Err(match text {
            "" => problem(setup, text, "a component is missing here").help("remove the extra `,` or `+`"),
            _ => problem(setup, text, format!("`{text}` is not `TYPE=value` or `$rdn.N`"))
                .help("write a comma or plus sign inside a constant as `\\,` or `\\+`"),
        });
    };
    let (kind, value) = (kind.trim(), value.trim());
    let Some(oid) = attribute_oid(kind) else {
        let known: Vec<_> = ATTRIBUTE_TYPES.iter().map(|(_, names)| names[0]).collect();
        return Err(problem(setup, kind, format!("`{kind}` is not an attribute type or an OID")).suggest(kind, &known));
    };
    let source = match value.strip_prefix('$') {
        Some(reference) => self::reference(setup, reference)?,
        None => Source::Constant(constant(setup, value)?),
    };
    if let Source::Constant(country) = &source
        && same_type(oid, "C")
        && !(country.len() == 2 && country.bytes().all(|byte| byte.is_ascii_alphabetic()))
    {
        return Err(
            problem(setup, value, format!("`{country}` is not a country code")).help("use two letters, as in `C=US`")
        );
    }
    Ok(Term::Part { kind: if is_attribute_name(kind) { kind } else { oid }.into(), source })
}

/// `attr.NAME[.N]` or `dn.NAME[.N]`.
fn reference(setup: &mut Setup, text: &str) -> Result<Source, Diagnostic> {
    if text.contains(char::is_whitespace) {
        return Err(problem(setup, text, "a value is one reference or one constant, and cannot join several")
            .help("put a comma between components; to join values, write a subject component"));
    }
    let (family, rest) = text.split_once('.').unwrap_or((text, &text[text.len()..]));
    let from_entry = match family.to_ascii_lowercase().as_str() {
        "attr" => true,
        "dn" => false,
        "rdn" => return Err(problem(setup, text, "`$rdn.N` is a whole component").help("write it without `TYPE=`")),
        _ => return Err(problem(setup, family, format!("`${family}` is unknown")).suggest(family, &["attr", "dn"])),
    };
    let (name, index) = match rest.split_once('.') {
        Some((name, number)) => (name, index(setup, number)?),
        None => (rest, 0),
    };
    if !is_attribute_name(name) {
        return Err(problem(setup, name, format!("expected an attribute name after `${family}.`")));
    }
    if from_entry {
        setup.reads([name]);
        Ok(Source::Attribute { name: name.into(), index })
    } else {
        Ok(Source::Dn { kind: name.into(), index })
    }
}

fn index(setup: &Setup, number: &str) -> Result<usize, Diagnostic> {
    match number.parse::<u32>() {
        Ok(0) => Err(problem(setup, number, "values are counted from 1")),
        Ok(position) => Ok(position as usize - 1),
        Err(_) => Err(problem(setup, number, format!("expected a number, found `{number}`"))),
    }
}

fn constant(setup: &mut Setup, text: &str) -> Result<String, Diagnostic> {
    if text.starts_with('#') {
        return Err(problem(setup, text, "encoded values are not supported").help("write a leading `#` as `\\#`"));
    }
    let quoted = text.strip_prefix('"').map(|inner| inner.strip_suffix('"').ok_or(()));
    let inner = match quoted {
        Some(Err(())) => return Err(problem(setup, text, "the quotes must enclose the whole value")),
        Some(Ok(inner)) => inner,
        None => text,
    };
    if quoted.is_none() && text.contains('\n') {
        return Err(problem(setup, text, "the value runs over a line break").help("put a comma between components"));
    }
    if quoted.is_none() && ["$attr.", "$dn.", "$rdn."].iter().any(|reference| text.contains(reference)) {
        let warning = problem(setup, text, "this is a constant: a reference inside text is not filled in");
        setup.warn(warning.help("is a comma missing? If the text is meant, put it in quotes"));
    }
    let mut bytes = Vec::new();
    let mut rest = inner.as_bytes();
    while let [byte, after @ ..] = rest {
        let (byte, length) = match (byte, after) {
            (b'"', _) => return Err(problem(setup, text, "a quote inside a value needs escaping").help("write `\\\"`")),
            (b'\\', [special, ..]) if b"\\\"+,;<>=#$ ".contains(special) => (*special, 2),
            (b'\\', [high, low, ..]) if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => {
                let digit = |digit: &u8| char::from(*digit).to_digit(16).unwrap_or_default() as u8;
                (digit(high) << 4 | digit(low), 3)
            }
            (b'\\', _) => {
                return Err(problem(setup, text, "a backslash must come before a special character or two hex digits")
                    .help("write a backslash as `\\\\`, and put a value that ends in a space in quotes"));
            }
            _ => (*byte, 1),
        };
        bytes.push(byte);
        rest = &rest[length..];
    }
    match String::from_utf8(bytes) {
        Ok(value) if value.is_empty() => Err(problem(setup, text, "the value is empty")),
        Ok(value) => Ok(value),
        Err(_) => Err(problem(setup, text, "the escaped bytes are not UTF-8")),
    }
}
