//! Terms joined by `||` and `&&`, which fold from the left with no precedence.

use kennel_guest::*;

use crate::{
    Reader,
    source::Passage,
    statement::Effect,
    term::{Term, Test, Unknowable},
};

#[derive(Clone)]
pub struct Expression {
    /// Each term with the joint before it. The first has `Or`, and the fold starts from false.
    terms: Box<[(Joint, Term)]>,
}

#[derive(Clone, Copy, PartialEq)]
enum Joint {
    Or,
    And,
}

const OPERATORS: [(&str, Operator); 4] =
    [("!=", Operator::NotEqual), ("=", Operator::Equal), ("<", Operator::Less), (">", Operator::Greater)];

impl Expression {
    pub fn holds(&self, context: &Context, effect: Effect) -> Result<bool, Unknowable> {
        self.terms.iter().try_fold(false, |so_far, (joint, term)| match (joint, so_far) {
            (Joint::Or, true) | (Joint::And, false) => Ok(so_far),
            _ => term.holds(context, effect),
        })
    }

    pub fn has_pattern(&self) -> bool {
        self.terms.iter().any(|(_, term)| matches!(term, Term::BuiltIn { test: Test::AddressPattern(_), .. }))
    }

    /// `text` is a slice of the passage's text.
    pub fn parse(reader: &mut Reader, passage: &Passage, text: &str) -> Result<Self, Diagnostic> {
        let (mut terms, mut joint, mut rest) = (Vec::new(), Joint::Or, text.trim());
        let (mut after_or, mut warned) = (false, false);
        loop {
            let term;
            (term, rest) = next_term(reader, passage, rest)?;
            terms.push((joint, term));
            joint = match rest.get(..2) {
                _ if rest.is_empty() => return Ok(Self { terms: terms.into() }),
                Some("||") => Joint::Or,
                Some("&&") => Joint::And,
                _ => return Err(reader.problem(passage, rest, "expected `||`, `&&` or `;` here")),
            };
            if joint == Joint::And && after_or && !warned {
                let warning = reader.problem(
                    passage,
                    &rest[..2],
                    "`a || b && c` means `(a || b) && c`: operators have no precedence",
                );
                reader.setup.warn(warning.help("for `a || (b && c)`, write `b && c || a`, or use two entries"));
                warned = true;
            }
            after_or |= joint == Joint::Or;
            rest = rest[2..].trim_start();
        }
    }
}

/// The term that `text` starts with, and the text after it.
fn next_term<'t>(reader: &mut Reader, passage: &Passage, text: &'t str) -> Result<(Term, &'t str), Diagnostic> {
    if text.starts_with('(') {
        return Err(reader
            .problem(passage, &text[..1], "expressions have no parentheses")
            .help("use several entries instead"));
    }
    let in_name = |character: char| character.is_ascii_alphanumeric() || "_-.".contains(character);
    let (name, rest) = text.split_at(text.find(|character| !in_name(character)).unwrap_or(text.len()));
    let operator =
        OPERATORS.iter().find_map(|(sign, operator)| Some((*operator, rest.trim_start().strip_prefix(sign)?)));
    let Some((operator, rest)) = operator.filter(|_| !name.is_empty()) else {
        return Err(reader.problem(passage, text, "expected a term such as `group=\"Administrators\"`"));
    };
    let rest = rest.trim_start();
    let (value, rest) = match rest.strip_prefix('"') {
        Some(quoted) => {
            quoted.split_once('"').ok_or_else(|| reader.problem(passage, rest, "the quote is never closed"))?
        }
        None => {
            let (value, after) = rest.split_at(rest.find(['|', '&']).unwrap_or(rest.len()));
            // Each of these would otherwise pass as a name that matches no one.
            let joins_terms = value.contains('=') && value.trim().contains(char::is_whitespace);
            if joins_terms || value.starts_with('=') || value.contains(['"', '\'', '“', '”', '(', ')']) {
                let problem = reader.problem(passage, value.trim_end(), "this is not a plain value");
                return Err(problem.help("put it in straight double quotes; the operators are `=`, `!=`, `<` and `>`"));
            }
            (value.trim_end(), after)
        }
    };
    if value.is_empty() {
        return Err(reader.problem(passage, name, format!("`{name}` is compared with nothing")));
    }
    let is_unseen =
        |character: char| stringprep::is_ignored(character) || (character.is_whitespace() && character != ' ');
    if let Some(character) = value.chars().find(|character| is_unseen(*character)) {
        let message = format!("this holds the character U+{:04X}, which cannot be seen", u32::from(character));
        let warning = reader.problem(passage, value, message);
        reader.setup.warn(warning.help("type the value again, and save the file as UTF-8"));
    }
    let term = Term::parse(name, operator, value).map_err(|why| reader.problem(passage, value, why))?;
    if matches!(term, Term::External(_)) && reader.declared_calls.insert(format!("{name}{operator}{value}")) {
        let span = Some(reader.setup.span(passage.locate(name)));
        reader.setup.calls(EvaluatorCall { name: name.into(), operator, value: value.into(), span });
    }
    if operator == Operator::NotEqual && name.eq_ignore_ascii_case("user") && crate::term::means_everyone(value) {
        reader.setup.warn(reader.problem(
            passage,
            value,
            format!("`user!=\"{value}\"` holds for everyone not named {value}"),
        ));
    }
    Ok((term, rest.trim_start()))
}
