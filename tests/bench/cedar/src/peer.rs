//! Times native Cedar on a workload from standard input, and prints its answers and figures.

use std::{collections::HashSet, error::Error, hint::black_box, time::Instant};

use cedar_policy::{Authorizer, Context, Decision, Entities, Entity, EntityUid, PolicySet, Request};

#[derive(serde::Deserialize)]
struct Workload {
    /// The resource, the rights, and the policy's text.
    policies: Vec<(String, Vec<String>, String)>,
    /// The user, their groups, the resource and the right.
    questions: Vec<(String, Vec<String>, String, String)>,
}

fn main() -> Result<(), Box<dyn Error>> {
    let Workload { policies, questions } = serde_json::from_reader(std::io::stdin().lock())?;
    let id = |kind: &str, name: &str| format!("{kind}::{name:?}").parse::<EntityUid>();
    let all: PolicySet = policies.iter().map(|policy| policy.2.as_str()).collect::<String>().parse()?;
    let mut cases = Vec::new();
    for (user, groups, resource, right) in &questions {
        let parents = groups.iter().map(|group| id("Group", group)).collect::<Result<HashSet<_>, _>>()?;
        let entities = Entities::from_entities([Entity::new_no_attrs(id("User", user)?, parents)], None)?;
        let request =
            Request::new(id("User", user)?, id("Action", right)?, id("Resource", resource)?, Context::empty(), None)?;
        let applying = policies.iter().filter(|(own, rights, _)| own == resource && rights.contains(right));
        cases.push((
            request,
            entities,
            applying.map(|policy| policy.2.as_str()).collect::<String>().parse::<PolicySet>()?,
        ));
    }
    let authorizer = Authorizer::new();
    let pass = |only_applying: bool| {
        let start = Instant::now();
        let decide = |(request, entities, own): &_| {
            authorizer.is_authorized(request, if only_applying { own } else { &all }, entities)
        };
        let answers: Vec<_> = cases.iter().map(|case| black_box(decide(case)).decision() == Decision::Allow).collect();
        (start.elapsed().as_secs_f64() * 1e6 / cases.len() as f64, answers)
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
