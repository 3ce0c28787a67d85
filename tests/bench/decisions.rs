//! ACL decisions in a new sandbox, against native Cedar.

use std::time::Instant;

use kennel::measure::{Acls, Batch};

use crate::{median, report, support::*};

const GROUPS: [&str; 6] = [
    "Administrators",
    "Auditors",
    "Certificate Manager Agents",
    "Registration Manager Agents",
    "Trusted Managers",
    "Subsystem Group",
];
const RIGHTS: [&str; 2] = ["read", "modify"];

fn resource(number: usize) -> String {
    format!("certServer.{}.resource{number}", ["ca", "ee", "admin"][number % 3])
}

/// Like Dogtag's stock CA file, where 57 resources have 75 entries of up to four groups.
/// Returns the ACLs, and the same as Cedar policies.
fn rules(count: usize) -> (String, Vec<Value>) {
    let mut acls = String::new();
    let mut policies = Vec::new();
    for number in 0..count {
        let entries: &[&[&str]] = if number % 57 < 18 { &[&RIGHTS[..1], &RIGHTS[1..]] } else { &[&RIGHTS] };
        let mut entry = |(position, rights): (usize, &&[&str])| {
            let groups: Vec<_> = GROUPS.iter().cycle().skip(number + position).take((number + position) % 5).collect();
            let any_of = |spell: fn(&str) -> String, all: &str| {
                if groups.is_empty() {
                    all.into()
                } else {
                    groups.iter().map(|it| spell(it)).collect::<Vec<_>>().join(" || ")
                }
            };
            let actions = rights.iter().map(|right| format!("Action::{right:?}")).collect::<Vec<_>>().join(", ");
            let name = resource(number);
            let condition = any_of(|group| format!("principal in Group::{group:?}"), "true");
            policies.push(json!([
                name,
                rights,
                format!(
                    "permit(principal, action in [{actions}], resource == Resource::{name:?}) when {{ {condition} }};\n"
                )
            ]));
            format!("allow ({}) {}", rights.join(","), any_of(|group| format!("group={group:?}"), "user=\"anybody\""))
        };
        acls += &format!(
            "{}:read,modify:{}:A description\n",
            resource(number),
            entries.iter().enumerate().map(&mut entry).collect::<Vec<_>>().join(";")
        );
    }
    (acls, policies)
}

/// Each resource has a group of its own, whose name has nothing in common with its neighbours'.
fn with_own_groups(count: usize) -> String {
    let acl = |number: usize| {
        let name = resource(number);
        let team = (number as u32).wrapping_mul(0x9e37_79b9);
        format!(
            "{name}:read,modify:allow (read,modify) group=\"Team {team:08x}\" || group=\"Auditors\":A description\n"
        )
    };
    (0..count).map(acl).collect()
}

/// Ten callers, with a hundred questions each, spread over all the resources.
fn questions(count: usize) -> Vec<(String, Vec<String>, String, String)> {
    let question = |number: usize| {
        let groups = [GROUPS[number / 100 % 6].into(), "Staff".into()];
        (format!("user{}", number / 100), groups.into(), resource(number * 7919 % count), RIGHTS[number / 3 % 2].into())
    };
    (0..1000).map(question).collect()
}

/// Asks the thousand questions.
struct Asker {
    acls: Acls,
    batches: Vec<Batch>,
}

impl Asker {
    fn new(acls: Acls, count: usize, batch_size: usize) -> Self {
        let batch = |all: &[(String, Vec<String>, String, String)]| {
            let asked: Vec<_> = all.iter().map(|it| (it.2.clone(), it.3.clone())).collect();
            Batch::new(&all[0].0, &all[0].1, &asked).unwrap()
        };
        Self { acls, batches: questions(count).chunks(batch_size).map(batch).collect() }
    }

    fn answers(&self) -> Vec<bool> {
        self.batches.iter().flat_map(|batch| self.acls.decide(batch).unwrap()).collect()
    }

    /// For each decision.
    fn microseconds(&self) -> f64 {
        let pass = |_| (Instant::now(), self.answers()).0.elapsed().as_secs_f64() * 1e3;
        median((0..7).map(pass).collect())
    }
}

/// Each figure's median over fifteen rounds, so that a noisy second hits no contender alone.
fn over_rounds<const N: usize>(round: impl Fn() -> [f64; N]) -> [f64; N] {
    let rounds = [(); 15].map(|()| round());
    std::array::from_fn(|figure| median(rounds.iter().map(|round| round[figure]).collect()))
}

pub fn against_cedar() {
    let folder = Folder::new();
    let load = |text: &str| Acls::load(text, &folder.path(&format!("cache{}", text.len()))).unwrap();
    folder.write("workload.json", json!({ "policies": rules(57).1, "questions": questions(57) }).to_string());
    let peer = format!("{} <workload.json", target().join("cedar/release/examples/cedar-peer").display());
    let [one_by_one, in_batches] = [1, 100].map(|size| Asker::new(load(&rules(57).0).0, 57, size));
    let answers = one_by_one.answers();
    assert!(answers == in_batches.answers() && answers.contains(&true) && answers.contains(&false));
    let [single, batched, all, applying] = over_rounds(|| {
        let cedar: Value = folder.run(&peer).parse().unwrap();
        assert_eq!(json!(answers), cedar["answers"]);
        let [all, applying] = ["all", "applying"].map(|figure| cedar[figure].as_f64().unwrap());
        [one_by_one.microseconds(), in_batches.microseconds(), all, applying]
    });
    let micros = |time: f64| format!("{time:.1} µs");
    report(
        "One decision, in a new sandbox",
        micros(single),
        format!("Cedar: {}", micros(all)),
        format!("{:.1}x faster", all / single),
        Some(("6x", all / single >= 6.0)),
    );
    let peer = format!("Cedar, with only what applies: {}", micros(applying));
    report(
        "Each decision of a batch of 100",
        micros(batched),
        peer,
        format!("{:.1}x faster", applying / batched),
        Some(("1.5x", applying / batched >= 1.5)),
    );
    for (work, text) in [
        ("A decision among 100,000 such ACLs", (|count| rules(count).0) as fn(usize) -> String),
        ("The same, where no two entries are alike", with_own_groups),
    ] {
        let [(few, _), (many, loading)] = [100, 100_000].map(|count| load(&text(count)));
        let askers = [Asker::new(few, 100, 1), Asker::new(many, 100_000, 1)];
        let [few, many] = over_rounds(|| askers.each_ref().map(Asker::microseconds));
        report(
            work,
            format!("{}; {:.1} s to load", micros(many), loading.as_secs_f64()),
            format!("among 100: {}", micros(few)),
            format!("{:.1}x", many / few),
            Some(("within 2.5x, load under 3 s", many / few <= 2.5 && loading.as_secs() < 3)),
        );
    }
}
