//! Times native Cedar on a workload from standard input, and prints its answers and figures.

use std::{collections::HashSet, error::Error, hint::black_box, time::Instant};

use cedar_policy::{Authorizer, Context, Decision, Entities, Entity, EntityUid, PolicySet, Request};

#[derive(serde::Deserialize)]
struct Workload {
    policies: Vec<CedarPolicy>,
    questions: Vec<Question>,
}

#[derive(serde::Deserialize)]
struct CedarPolicy {
    resource: String,
    rights: Vec<String>,
    text: String,
}

#[derive(serde::Deserialize)]
struct Question {
    user: String,
    groups: Vec<String>,
    resource: String,
    right: String,
}

/// A question in Cedar's own types, so that no parsing is timed.
struct Case {
    request: Request,
    entities: Entities,
    /// Only the policies for the question's resource and right.
    applying: PolicySet,
}

impl Case {
    fn new(question: &Question, policies: &[CedarPolicy]) -> Result<Self, Box<dyn Error>> {
        let Question { user, groups, resource, right } = question;
        let id = |kind: &str, name: &str| format!("{kind}::{name:?}").parse::<EntityUid>();

        let parents = groups.iter().map(|group| id("Group", group)).collect::<Result<HashSet<_>, _>>()?;
        let entities = Entities::from_entities([Entity::new_no_attrs(id("User", user)?, parents)], None)?;
        let request =
            Request::new(id("User", user)?, id("Action", right)?, id("Resource", resource)?, Context::empty(), None)?;
        let applying = policies.iter().filter(|policy| policy.resource == *resource && policy.rights.contains(right));
        Ok(Self { request, entities, applying: policy_set(applying)? })
    }
}

fn policy_set<'a>(policies: impl Iterator<Item = &'a CedarPolicy>) -> Result<PolicySet, Box<dyn Error>> {
    let text: String = policies.map(|policy| policy.text.as_str()).collect();
    Ok(text.parse::<PolicySet>()?)
}

fn main() -> Result<(), Box<dyn Error>> {
    let Workload { policies, questions } = serde_json::from_reader(std::io::stdin().lock())?;
    let all = policy_set(policies.iter())?;
    let mut cases = Vec::new();
    for question in &questions {
        cases.push(Case::new(question, &policies)?);
    }

    let authorizer = Authorizer::new();
    // Decides every case. Returns the microseconds for one decision, and the answers.
    let pass = |only_applying: bool| {
        let start = Instant::now();
        let is_allowed = |case: &Case| {
            let policies = if only_applying { &case.applying } else { &all };
            let response = black_box(authorizer.is_authorized(&case.request, policies, &case.entities));
            response.decision() == Decision::Allow
        };
        let answers: Vec<_> = cases.iter().map(is_allowed).collect();
        let microseconds = start.elapsed().as_secs_f64() * 1e6 / cases.len() as f64;
        (microseconds, answers)
    };
    let median = |only_applying| {
        let mut times: Vec<_> = (0..9).map(|_| pass(only_applying).0).collect();
        times.sort_by(f64::total_cmp);
        times[4]
    };

    assert_eq!(pass(true).1, pass(false).1);
    println!("{}", serde_json::json!({ "answers": pass(false).1, "all": median(false), "applying": median(true) }));
    Ok(())
}
