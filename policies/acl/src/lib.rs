//! Makes access decisions from ACLs in Dogtag's language: `resource:rights:entries:description`.

mod edit;
mod expression;
mod source;
mod statement;
mod table;
mod term;
#[cfg(test)]
mod tests;

use std::collections::HashSet;

use kennel_guest::*;

use crate::{
    expression::Expression,
    source::Passage,
    statement::Effect,
    table::{Builder, Rule, Table},
    term::{Term, Unknowable},
};

struct Acls {
    table: Table,
}

impl Configure for Acls {
    fn configure(setup: &mut Setup) -> Result<Self, Problems> {
        setup.describe("Makes access decisions from Dogtag ACLs");
        let passages = source::passages(setup);
        let (mut reader, mut builder) = (Reader::new(setup), Builder::default());
        for statement in passages.iter().filter_map(|passage| statement::parse(&mut reader, passage)) {
            statement.entries.into_iter().for_each(|(line, entry)| builder.add(statement.resource, line, entry));
        }
        Ok(Self { table: builder.finish() })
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
        match Setup::run(text, bare_expression).map(|(expression, _)| expression.holds(context, Effect::Allow)) {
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
    /// The rules of each resource from the topmost ancestor down to `resource` itself.
    fn lineage<'a>(&'a self, resource: &'a str) -> impl Iterator<Item = Vec<Rule<'a>>> {
        let ancestors = resource.match_indices('.').map(|(dot, _)| &resource[..dot]);
        ancestors.chain([resource]).map(|name| self.table.rules(name))
    }

    fn gathered(&self, context: &Context, access: &Access) -> Result<Decision, Decision> {
        let relevant: Vec<_> =
            self.lineage(&access.resource).flatten().filter(|rule| rule.entry.covers(&access.right)).collect();
        for effect in [Effect::Deny, Effect::Allow] {
            for rule in relevant.iter().filter(|rule| rule.entry.effect == effect) {
                if matches(rule, context)? {
                    return Ok(rule.cited(match effect {
                        Effect::Deny => Decision::deny("a deny entry matches"),
                        Effect::Allow => Decision::allow("an allow entry matches"),
                    }));
                }
            }
        }
        Ok(Decision::deny(if relevant.is_empty() { "no entry covers this right" } else { "no allow entry matches" }))
    }

    fn top_down(&self, context: &Context, access: &Access) -> Result<Decision, Decision> {
        let Some(rules) = self.lineage(&access.resource).find(|rules| !rules.is_empty()) else {
            return Ok(Decision::allow("no entry guards this resource"));
        };
        let mut last = None;
        for rule in rules.iter().filter(|rule| rule.entry.covers(&access.right)) {
            match (rule.entry.effect, matches(rule, context)?) {
                (Effect::Deny, true) => return Ok(rule.cited(Decision::deny("a deny entry matches"))),
                (Effect::Allow, false) => return Ok(rule.cited(Decision::deny("an allow entry does not match"))),
                _ => last = Some(rule),
            }
        }
        Ok(match last {
            Some(rule) => rule.cited(Decision::allow("every entry for this right passes")),
            None => Decision::allow("the deciding resource has no entry for this right"),
        })
    }
}

fn matches(rule: &Rule, context: &Context) -> Result<bool, Decision> {
    rule.entry.expression.holds(context, rule.entry.effect).map_err(|Unknowable(why)| rule.cited(Decision::deny(why)))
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
