//! Terms joined by `||` and `&&`, which are evaluated from the left with no precedence.

use kennel_guest::{text::split_before, *};

use crate::{
    reader::Reader,
    source::LogicalLine,
    statement::Effect,
    term::{self, Indeterminate, Term, Test},
};

#[derive(Clone)]
pub struct Expression {
    /// Each term comes with the connective before it. The first has `Or`, and evaluation starts from false.
    terms: Box<[(Connective, Term)]>,
}

#[derive(Clone, Copy, PartialEq)]
enum Connective {
    Or,
    And,
}

const OPERATORS: [(&str, Operator); 4] =
    [("!=", Operator::NotEqual), ("=", Operator::Equal), ("<", Operator::Less), (">", Operator::Greater)];

impl Expression {
    pub fn holds(&self, context: &Context, effect: Effect) -> Result<bool, Indeterminate> {
        let mut holds = false;
        for (connective, term) in &self.terms {
            let term_matters = match connective {
                Connective::Or => !holds,
                Connective::And => holds,
            };
            if term_matters {
                holds = term.holds(context, effect)?;
            }
        }
        Ok(holds)
    }

    pub fn has_pattern(&self) -> bool {
        self.terms.iter().any(|(_, term)| matches!(term, Term::BuiltIn { test: Test::AddressPattern(_), .. }))
    }

    /// `text` is a slice of the line's text.
    pub fn parse(reader: &mut Reader, line: &LogicalLine, text: &str) -> Result<Self, Diagnostic> {
        let mut terms = Vec::new();
        let mut connective = Connective::Or;
        let mut rest = text.trim();
        let mut has_or = false;
        let mut has_warned = false;
        loop {
            let (term, after_term) = next_term(reader, line, rest)?;
            terms.push((connective, term));
            if after_term.is_empty() {
                return Ok(Self { terms: terms.into() });
            }
            connective = match after_term.get(..2) {
                Some("||") => Connective::Or,
                Some("&&") => Connective::And,
                _ => return Err(reader.problem(line, after_term, "expected `||`, `&&` or `;` here")),
            };
            let (sign, after_sign) = after_term.split_at(2);
            if connective == Connective::Or {
                has_or = true;
            } else if has_or && !has_warned {
                warn_of_precedence(reader, line, sign);
                has_warned = true;
            }
            rest = after_sign.trim_start();
        }
    }
}

fn warn_of_precedence(reader: &mut Reader, line: &LogicalLine, sign: &str) {
    let warning = reader.problem(line, sign, "`a || b && c` means `(a || b) && c`: operators have no precedence");
    reader.setup.warn(warning.help("for `a || (b && c)`, write `b && c || a`, or use two entries"));
}

/// The term that `text` starts with, and the text after it.
fn next_term<'t>(reader: &mut Reader, line: &LogicalLine, text: &'t str) -> Result<(Term, &'t str), Diagnostic> {
    if text.starts_with('(') {
        let problem = reader.problem(line, &text[..1], "expressions have no parentheses");
        return Err(problem.help("use several entries instead"));
    }
    let (name, rest) = split_before(text, |character| !is_name_character(character));
    let (operator, rest) = match next_operator(rest.trim_start()) {
        Some(found) if !name.is_empty() => found,
        _ => return Err(reader.problem(line, text, "expected a term such as `group=\"Administrators\"`")),
    };
    let (value, rest) = next_value(reader, line, rest.trim_start())?;
    if value.is_empty() {
        return Err(reader.problem(line, name, format!("`{name}` is compared with nothing")));
    }
    if let Some(character) = value.chars().find(|character| is_invisible(*character)) {
        let message = format!("this holds the character U+{:04X}, which cannot be seen", u32::from(character));
        let warning = reader.problem(line, value, message);
        reader.setup.warn(warning.help("type the value again, and save the file as UTF-8"));
    }
    let term = Term::parse(name, operator, value).map_err(|message| reader.problem(line, value, message))?;
    if matches!(term, Term::External(_)) {
        reader.declare_call(line, name, operator, value);
    }
    if operator == Operator::NotEqual && name.eq_ignore_ascii_case("user") && term::means_everyone(value) {
        let warning = reader.problem(line, value, format!("`user!=\"{value}\"` holds for everyone not named {value}"));
        reader.setup.warn(warning);
    }
    Ok((term, rest.trim_start()))
}

/// The operator that `text` starts with, and the text after it.
fn next_operator(text: &str) -> Option<(Operator, &str)> {
    for (sign, operator) in OPERATORS {
        if let Some(rest) = text.strip_prefix(sign) {
            return Some((operator, rest));
        }
    }
    None
}

/// The value that `text` starts with, without its quotes, and the text after it.
fn next_value<'t>(reader: &Reader, line: &LogicalLine, text: &'t str) -> Result<(&'t str, &'t str), Diagnostic> {
    if let Some(quoted) = text.strip_prefix('"') {
        return quoted.split_once('"').ok_or_else(|| reader.problem(line, text, "the quote is never closed"));
    }
    let (value, rest) = split_before(text, |character| matches!(character, '|' | '&'));
    let value = value.trim_end();
    // Each of these would otherwise pass as a name that matches no one.
    let joins_terms = value.contains('=') && value.contains(char::is_whitespace);
    if joins_terms || value.starts_with('=') || value.contains(['"', '\'', '“', '”', '(', ')']) {
        let problem = reader.problem(line, value, "this is not a plain value");
        return Err(problem.help("put it in straight double quotes; the operators are `=`, `!=`, `<` and `>`"));
    }
    Ok((value, rest))
}

fn is_name_character(character: char) -> bool {
    character.is_ascii_alphanumeric() || matches!(character, '_' | '-' | '.')
}

fn is_invisible(character: char) -> bool {
    stringprep::is_ignored(character) || (character.is_whitespace() && character != ' ')
}
