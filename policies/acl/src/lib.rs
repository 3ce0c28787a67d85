//! Makes access decisions from ACLs in Dogtag's language: `resource:rights:entries:description`.

mod edit;
mod expression;
mod source;
mod statement;
mod term;
#[cfg(test)]
mod tests;

use std::collections::{HashMap, HashSet};

use kennel_guest::*;

use crate::{
    expression::Expression,
    source::Passage,
    statement::{Effect, Entry},
    term::{Term, Unknowable},
};

struct Acls {
    entries: HashMap<Box<str>, Vec<Entry>>,
}

impl Configure for Acls {
    fn configure(setup: &mut Setup) -> Result<Self, Problems> {
        setup.describe("Makes access decisions from Dogtag ACLs");
        let mut entries = HashMap::<Box<str>, Vec<Entry>>::new();
        let mut reader = Reader::new(setup);
        for passage in source::passages(reader.setup) {
            if let Some(statement) = statement::parse(&mut reader, &passage) {
                let known = entries.entry(statement.resource.into()).or_default();
                known.reserve_exact(statement.entries.len());
                known.extend(statement.entries);
            }
        }
        Ok(Self { entries })
    }
}

impl AuthorizerPolicy for Acls {
    fn decide(&self, context: &Context, access: &Access) -> Decision {
        let decision = match access.mode {
            Mode::Standard => self.gathered(context, access),
            Mode::TopDown => self.top_down(context, access),
        };
        decision.unwrap_or_else(|refusal| refusal)
    }

    fn evaluate(&self, context: &Context, text: &str) -> Decision {
        match Setup::run(text, bare_expression).map(|(expression, _)| expression.holds(context)) {
            Ok(Ok(true)) => Decision::allow("the expression holds"),
            Ok(Ok(false)) => Decision::deny("the expression does not hold"),
            Ok(Err(Unknowable(why))) => Decision::deny(why),
            Err(_) => Decision::deny("the expression is not valid"),
        }
    }

    fn check_expression(&self, setup: &mut Setup) -> Result<(), Problems> {
        bare_expression(setup).map(drop)
    }

    fn built_in_evaluators(&self) -> Vec<EvaluatorInfo> {
        Term::built_in()
    }

    fn list_acls(setup: &mut Setup) -> Result<Vec<Acl>, Problems> {
        Ok(edit::list(setup))
    }

    fn edit_acls(setup: &mut Setup, change: &AclChange) -> Result<String, Problems> {
        edit::apply(setup, change)
    }
}

fn bare_expression(setup: &mut Setup) -> Result<Expression, Problems> {
    let passage = Passage::whole(setup.text());
    Ok(Expression::parse(&mut Reader::new(setup), &passage, &passage.text)?)
}

/// In these methods an `Err` is the denial for an entry that could not be evaluated.
impl Acls {
    /// The entries of each resource from the topmost ancestor down to `resource` itself.
    fn lineage<'a>(&'a self, resource: &'a str) -> impl Iterator<Item = &'a Vec<Entry>> {
        let ancestors = resource.match_indices('.').map(|(dot, _)| &resource[..dot]);
        ancestors.chain([resource]).filter_map(|name| self.entries.get(name))
    }

    fn gathered(&self, context: &Context, access: &Access) -> Result<Decision, Decision> {
        let relevant: Vec<_> =
            self.lineage(&access.resource).flatten().filter(|entry| entry.covers(&access.right)).collect();
        for effect in [Effect::Deny, Effect::Allow] {
            for entry in relevant.iter().filter(|entry| entry.effect == effect) {
                if entry.matches(context)? {
                    return Ok(entry.cited(match effect {
                        Effect::Deny => Decision::deny("a deny entry matches"),
                        Effect::Allow => Decision::allow("an allow entry matches"),
                    }));
                }
            }
        }
        Ok(Decision::deny(if relevant.is_empty() { "no entry covers this right" } else { "no allow entry matches" }))
    }

    fn top_down(&self, context: &Context, access: &Access) -> Result<Decision, Decision> {
        let Some(entries) = self.lineage(&access.resource).find(|entries| !entries.is_empty()) else {
            return Ok(Decision::allow("no entry guards this resource"));
        };
        let mut last = None;
        for entry in entries.iter().filter(|entry| entry.covers(&access.right)) {
            match (entry.effect, entry.matches(context)?) {
                (Effect::Deny, true) => return Ok(entry.cited(Decision::deny("a deny entry matches"))),
                (Effect::Allow, false) => return Ok(entry.cited(Decision::deny("an allow entry does not match"))),
                _ => last = Some(entry),
            }
        }
        Ok(match last {
            Some(entry) => entry.cited(Decision::allow("every entry for this right passes")),
            None => Decision::allow("the deciding resource has no entry for this right"),
        })
    }
}

/// What parsing shares between statements.
struct Reader<'s, 't> {
    setup: &'s mut Setup<'t>,
    declared_calls: HashSet<String>,
}

impl<'s, 't> Reader<'s, 't> {
    fn new(setup: &'s mut Setup<'t>) -> Self {
        Self { setup, declared_calls: HashSet::new() }
    }

    /// A problem with `piece`, which is a slice of the passage's text.
    fn problem(&self, passage: &Passage, piece: &str, message: impl Into<String>) -> Diagnostic {
        Diagnostic::new(message).at(self.setup.span(passage.locate(piece)))
    }
}

/// Splits at the first unquoted `delimiter`.
fn split_unquoted(text: &str, delimiter: u8) -> Option<(&str, &str)> {
    let mut quoted = false;
    let position = text.bytes().position(|byte| {
        quoted ^= byte == b'"';
        !quoted && byte == delimiter
    })?;
    Some((&text[..position], &text[position + 1..]))
}

export_authorizer!(Acls);
