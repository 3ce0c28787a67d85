//! ACL decisions in a new sandbox, against native Cedar.

use std::time::{Duration, Instant};

use kennel::measure::{Acls, Batch};
use serde::Serialize;

use crate::{Row, Target, median, report, support::*};

const GROUPS: [&str; 6] = [
    "Administrators",
    "Auditors",
    "Certificate Manager Agents",
    "Registration Manager Agents",
    "Trusted Managers",
    "Subsystem Group",
];
const RIGHTS: [&str; 2] = ["read", "modify"];

/// The number of resources in Dogtag's stock CA file.
const STOCK_RESOURCES: usize = 57;

/// One ACL entry in Cedar's language. `cedar/src/peer.rs` reads this.
#[derive(Serialize)]
struct CedarPolicy {
    resource: String,
    rights: &'static [&'static str],
    text: String,
}

/// May this user use this right on this resource? `cedar/src/peer.rs` reads this too.
#[derive(Serialize)]
struct Question {
    user: String,
    groups: Vec<String>,
    resource: String,
    right: String,
}

/// The same rules in both languages.
struct Rules {
    acls: String,
    cedar_policies: Vec<CedarPolicy>,
}

/// An ACL entry, which allows its rights to each of its groups, or to anybody if it has none.
struct Entry {
    rights: &'static [&'static str],
    groups: Vec<&'static str>,
}

impl Entry {
    fn as_acl(&self) -> String {
        let condition = self.any_group(|group| format!("group={group:?}"), "user=\"anybody\"");
        format!("allow ({}) {condition}", self.rights.join(","))
    }

    fn as_cedar(&self, resource: &str) -> CedarPolicy {
        let actions: Vec<_> = self.rights.iter().map(|right| format!("Action::{right:?}")).collect();
        let actions = actions.join(", ");
        let condition = self.any_group(|group| format!("principal in Group::{group:?}"), "true");
        let text = format!(
            "permit(principal, action in [{actions}], resource == Resource::{resource:?}) when {{ {condition} }};\n"
        );
        CedarPolicy { resource: resource.into(), rights: self.rights, text }
    }

    fn any_group(&self, is_member: fn(&str) -> String, anybody: &str) -> String {
        if self.groups.is_empty() {
            return anybody.into();
        }
        let terms: Vec<_> = self.groups.iter().map(|group| is_member(group)).collect();
        terms.join(" || ")
    }
}

fn resource(number: usize) -> String {
    format!("certServer.{}.resource{number}", ["ca", "ee", "admin"][number % 3])
}

/// Like Dogtag's stock CA file, where 57 resources have 75 entries of up to four groups.
fn entries_of_resource(number: usize) -> Vec<Entry> {
    let entry = |rights, seed: usize| {
        let groups = GROUPS.into_iter().cycle().skip(seed).take(seed % 5).collect();
        Entry { rights, groups }
    };
    if number % STOCK_RESOURCES < 18 {
        vec![entry(&RIGHTS[..1], number), entry(&RIGHTS[1..], number + 1)]
    } else {
        vec![entry(&RIGHTS, number)]
    }
}

fn rules(count: usize) -> Rules {
    let mut acls = String::new();
    let mut cedar_policies = Vec::new();
    for number in 0..count {
        let name = resource(number);
        let entries = entries_of_resource(number);
        let acl_entries: Vec<_> = entries.iter().map(Entry::as_acl).collect();
        acls += &format!("{name}:read,modify:{}:A description\n", acl_entries.join(";"));
        cedar_policies.extend(entries.iter().map(|entry| entry.as_cedar(&name)));
    }
    Rules { acls, cedar_policies }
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
fn questions(count: usize) -> Vec<Question> {
    let question = |number: usize| Question {
        user: format!("user{}", number / 100),
        groups: vec![GROUPS[number / 100 % 6].into(), "Staff".into()],
        resource: resource(number * 7919 % count),
        right: RIGHTS[number / 3 % 2].into(),
    };
    (0..1000).map(question).collect()
}

/// The questions must all be of one caller.
fn batch_of(questions: &[Question]) -> Batch {
    let caller = &questions[0];
    let asked: Vec<_> = questions.iter().map(|question| (question.resource.clone(), question.right.clone())).collect();
    Batch::new(&caller.user, &caller.groups, &asked).unwrap()
}

/// Asks the thousand questions.
struct Asker {
    acls: Acls,
    batches: Vec<Batch>,
}

impl Asker {
    fn new(acls: Acls, count: usize, batch_size: usize) -> Self {
        Self { acls, batches: questions(count).chunks(batch_size).map(batch_of).collect() }
    }

    fn answers(&self) -> Vec<bool> {
        self.batches.iter().flat_map(|batch| self.acls.decide(batch).unwrap()).collect()
    }

    /// The time that one decision takes.
    fn microseconds(&self) -> f64 {
        let pass = |_| {
            let start = Instant::now();
            let answers = self.answers();
            start.elapsed().as_secs_f64() * 1e6 / answers.len() as f64
        };
        median((0..7).map(pass).collect())
    }
}

/// Each figure's median over fifteen rounds, so that a noisy second hits no contender alone.
fn over_rounds<const N: usize>(round: impl Fn() -> [f64; N]) -> [f64; N] {
    let rounds = [(); 15].map(|()| round());
    std::array::from_fn(|figure| median(rounds.iter().map(|round| round[figure]).collect()))
}

/// Also returns how long the load took.
fn load(folder: &Folder, text: &str) -> (Acls, Duration) {
    let cache = folder.path(&format!("cache{}", text.len()));
    Acls::load(text, &cache).unwrap()
}

fn micros(time: f64) -> String {
    format!("{time:.1} µs")
}

pub fn against_cedar() {
    let folder = Folder::new();
    compare_with_cedar(&folder);
    compare_sizes(&folder, "A decision among 100,000 such ACLs", |count| rules(count).acls);
    compare_sizes(&folder, "The same, where no two entries are alike", with_own_groups);
}

fn compare_with_cedar(folder: &Folder) {
    let stock = rules(STOCK_RESOURCES);
    let workload = json!({ "policies": stock.cedar_policies, "questions": questions(STOCK_RESOURCES) });
    folder.write("workload.json", workload.to_string());
    let peer = format!("{} <workload.json", target().join("cedar/release/examples/cedar-peer").display());

    let [one_by_one, in_batches] = [1, 100].map(|batch_size| {
        let (acls, _) = load(folder, &stock.acls);
        Asker::new(acls, STOCK_RESOURCES, batch_size)
    });
    let answers = one_by_one.answers();
    assert!(answers == in_batches.answers() && answers.contains(&true) && answers.contains(&false));

    let [single, batched, all, applying] = over_rounds(|| {
        let cedar: Value = folder.run(&peer).parse().unwrap();
        assert_eq!(json!(answers), cedar["answers"]);
        let [all, applying] = ["all", "applying"].map(|figure| cedar[figure].as_f64().unwrap());
        [one_by_one.microseconds(), in_batches.microseconds(), all, applying]
    });

    report(Row {
        work: "One decision, in a new sandbox",
        kennel: micros(single),
        peer: format!("Cedar: {}", micros(all)),
        result: format!("{:.1}x faster", all / single),
        target: Some(Target { text: "6x", is_met: all / single >= 6.0 }),
    });
    report(Row {
        work: "Each decision of a batch of 100",
        kennel: micros(batched),
        peer: format!("Cedar, with only what applies: {}", micros(applying)),
        result: format!("{:.1}x faster", applying / batched),
        target: Some(Target { text: "1.5x", is_met: applying / batched >= 1.5 }),
    });
}

/// Compares a decision among 100,000 ACLs with one among 100. `write_acls` makes as many as it is asked for.
fn compare_sizes(folder: &Folder, work: &str, write_acls: fn(usize) -> String) {
    let (few_acls, _) = load(folder, &write_acls(100));
    let (many_acls, loading) = load(folder, &write_acls(100_000));
    let askers = [Asker::new(few_acls, 100, 1), Asker::new(many_acls, 100_000, 1)];
    let [few, many] = over_rounds(|| askers.each_ref().map(Asker::microseconds));

    let ratio = many / few;
    report(Row {
        work,
        kennel: format!("{}; {:.1} s to load", micros(many), loading.as_secs_f64()),
        peer: format!("among 100: {}", micros(few)),
        result: format!("{ratio:.1}x"),
        target: Some(Target { text: "within 2.5x, load under 3 s", is_met: ratio <= 2.5 && loading.as_secs() < 3 }),
    });
}
