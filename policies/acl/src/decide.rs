//! The two ways in which the entries of a resource and its ancestors combine into a decision.

use kennel_guest::*;

use crate::{
    statement::Effect,
    table::{Rule, Table},
    term::Indeterminate,
};

/// The entries of every ancestor count. A matching deny wins, and without a matching allow the answer is no.
pub fn standard(table: &Table, context: &Context, access: &Access) -> Decision {
    let mut relevant = Vec::new();
    for resource in ancestors_and_self(&access.resource) {
        for rule in table.rules(resource) {
            if rule.entry.covers(&access.right) {
                relevant.push(rule);
            }
        }
    }
    if relevant.is_empty() {
        return Decision::deny("no entry covers this right");
    }
    if let Some(decision) = first_match(&relevant, Effect::Deny, context) {
        return decision;
    }
    if let Some(decision) = first_match(&relevant, Effect::Allow, context) {
        return decision;
    }
    Decision::deny("no allow entry matches")
}

/// The decision of the first entry with this effect that matches, or that cannot be evaluated.
fn first_match(rules: &[Rule], effect: Effect, context: &Context) -> Option<Decision> {
    for rule in rules.iter().filter(|rule| rule.entry.effect == effect) {
        let decision = match rule.entry.matches(context) {
            Ok(false) => continue,
            Ok(true) => match effect {
                Effect::Deny => Decision::deny("a deny entry matches"),
                Effect::Allow => Decision::allow("an allow entry matches"),
            },
            Err(Indeterminate(reason)) => Decision::deny(reason),
        };
        return Some(rule.cite(decision));
    }
    None
}

/// The highest resource that has entries decides alone.
pub fn top_down(table: &Table, context: &Context, access: &Access) -> Decision {
    for resource in ancestors_and_self(&access.resource) {
        let rules = table.rules(resource);
        if !rules.is_empty() {
            return require_all(&rules, context, &access.right);
        }
    }
    Decision::allow("no entry guards this resource")
}

/// Every allow entry for the right must match, and no deny entry may.
fn require_all(rules: &[Rule], context: &Context, right: &str) -> Decision {
    let mut last_passed = None;
    for rule in rules.iter().filter(|rule| rule.entry.covers(right)) {
        let matches = match rule.entry.matches(context) {
            Ok(matches) => matches,
            Err(Indeterminate(reason)) => return rule.cite(Decision::deny(reason)),
        };
        if rule.entry.effect == Effect::Deny && matches {
            return rule.cite(Decision::deny("a deny entry matches"));
        }
        if rule.entry.effect == Effect::Allow && !matches {
            return rule.cite(Decision::deny("an allow entry does not match"));
        }
        last_passed = Some(rule);
    }
    match last_passed {
        Some(rule) => rule.cite(Decision::allow("every entry for this right passes")),
        None => Decision::allow("the deciding resource has no entry for this right"),
    }
}

/// For `a.b.c`, this yields `a`, `a.b` and `a.b.c`.
fn ancestors_and_self(resource: &str) -> impl Iterator<Item = &str> {
    let ancestors = resource.match_indices('.').map(|(dot, _)| &resource[..dot]);
    ancestors.chain([resource])
}
