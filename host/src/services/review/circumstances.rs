//! Finding the addresses and times at which an authorizer answers differently.
//!
//! An authorizer is opaque, so it is tried: with the addresses that its text mentions, and at each half hour of a week.
//! That is done for a few people of each kind. Whatever makes a difference for them is then tried for everyone.

use std::{
    collections::{BTreeMap, HashSet},
    hash::{BuildHasher, Hash, RandomState},
    net::IpAddr,
    sync::Arc,
};

use parking_lot::Mutex;

use crate::{
    adapters::sandbox::Run,
    base::time::{Period, Time},
    engine::policy::{Revision, source::MANIFEST},
    model::{contract::Decision, person::Person, request_context::RequestContext},
};

const HALF_HOUR: i64 = 1800;
const MOST_ADDRESSES: usize = 200;
const MOST_THAT_MATTER: usize = 24;
/// How many people are tried in full: for having a new kind of answer, and for having a new set of groups.
const MOST_ANSWERS: usize = 100;
const MOST_GROUP_SETS: usize = 16;
/// No rule is likely to name these.
const STRANGERS: [&str; 2] = ["198.51.100.77", "2001:db8::77"];

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Circumstance {
    pub address: Option<IpAddr>,
    pub time: Time,
    /// They act on a request that they have made themselves.
    pub is_own_request: bool,
}

impl Circumstance {
    pub fn context(self, person: &Arc<Person>) -> RequestContext {
        let original_requester = self.is_own_request.then(|| person.user.clone());
        RequestContext { now: self.time, original_requester, ..RequestContext::new(person.clone(), self.address) }
    }
}

/// All that can be seen of how an authorizer came to its decisions.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct Trace {
    decisions: Vec<(bool, String, Option<u32>)>,
    terms: BTreeMap<String, bool>,
}

impl Trace {
    pub fn add(&mut self, decisions: &[Decision], run: Run) {
        let seen = |it: &Decision| (it.allowed, it.reason.clone(), it.rule.as_ref().map(|rule| rule.line));
        self.decisions.extend(decisions.iter().map(seen));
        self.terms.extend(run.evaluated_terms.unwrap_or_default());
    }
}

pub(super) struct Prober {
    /// Unless the caller has given them, it has no address, and the time is now.
    pub base: Circumstance,
    addresses: Vec<IpAddr>,
    times: Vec<Time>,
    hasher: RandomState,
    learnt: Mutex<Learnt>,
}

#[derive(Default)]
struct Learnt {
    answers: HashSet<u64>,
    group_sets: HashSet<u64>,
    that_matter: Vec<Circumstance>,
}

/// An address for each range and each pattern in the text, such as 10.1.1.1 for `10\.1\..*`.
fn addresses_in(text: &str) -> Vec<IpAddr> {
    let text = text.replace('\\', "");
    let words = text.split(|character: char| !character.is_ascii_hexdigit() && !".:".contains(character));
    let mut addresses = Vec::new();
    for word in words.filter(|word| word.contains(['.', ':'])) {
        let numbers: Vec<_> = word.split('.').take_while(|part| !part.is_empty()).chain(["1"; 3]).take(4).collect();
        let ipv6_start = format!("{}::1", word.trim_end_matches(['.', ':']));
        let address = [word, &numbers.join("."), &ipv6_start].into_iter().find_map(|text| text.parse().ok());
        if let Some(address) = address.filter(|address| !addresses.contains(address)) {
            addresses.push(address);
        }
        if addresses.len() == MOST_ADDRESSES {
            break;
        }
    }
    addresses
}

fn rules_of(revision: &Revision) -> String {
    let profiles = revision.bundle.named("profiles", "toml").map(|(_, path)| path);
    let paths = revision.acl_file.as_deref().into_iter().chain([MANIFEST]).chain(profiles);
    paths.filter_map(|path| revision.bundle.text(path)).collect::<Vec<_>>().join("\n")
}

impl Prober {
    /// What is given is not varied.
    pub fn new(revisions: &[&Revision], address: Option<IpAddr>, time: Option<Time>) -> Self {
        let now = Time::now();
        let mut addresses = Vec::new();
        if address.is_none() {
            addresses.extend(STRANGERS.iter().filter_map(|text| text.parse::<IpAddr>().ok()));
            addresses.extend(revisions.iter().flat_map(|revision| addresses_in(&rules_of(revision))));
        }
        let mut times = Vec::new();
        if time.is_none() {
            times.extend((1..=7 * 48).map(|step| Time((now.0 / HALF_HOUR + step) * HALF_HOUR)));
            times.extend([30, 365].map(|days| now + Period::days(days)));
        }
        let base = Circumstance { address, time: time.unwrap_or(now), is_own_request: false };
        Self { base, addresses, times, hasher: RandomState::new(), learnt: Mutex::default() }
    }

    /// The circumstances besides the base in which to ask about this person. `at_base` is what `ask` gives for that.
    pub fn others(&self, person: &Person, at_base: &Trace, ask: impl Fn(Circumstance) -> Trace) -> Vec<Circumstance> {
        // The lock is held while one person is tried, since the others may need what that finds.
        let mut learnt = self.learnt.lock();
        let is_new = |known: &mut HashSet<u64>, most, value: u64| known.len() < most && known.insert(value);
        let has_new_answer = is_new(&mut learnt.answers, MOST_ANSWERS, self.hash(at_base));
        let has_new_groups = is_new(&mut learnt.group_sets, MOST_GROUP_SETS, self.hash(person.group_names()));
        if has_new_answer || has_new_groups {
            self.try_all(&mut learnt.that_matter, at_base, ask);
        }
        learnt.that_matter.clone()
    }

    fn hash(&self, value: impl Hash) -> u64 {
        self.hasher.hash_one(value)
    }

    fn try_all(&self, that_matter: &mut Vec<Circumstance>, at_base: &Trace, ask: impl Fn(Circumstance) -> Trace) {
        let mut seen: HashSet<_> = that_matter.iter().map(|known| ask(*known)).chain([at_base.clone()]).collect();
        let mut try_one = |that_matter: &mut Vec<_>, circumstance| {
            if that_matter.len() < MOST_THAT_MATTER && seen.insert(ask(circumstance)) {
                that_matter.push(circumstance);
            }
        };
        for address in &self.addresses {
            try_one(that_matter, Circumstance { address: Some(*address), ..self.base });
        }
        let places =
            that_matter.iter().filter(|it| it.time == self.base.time && !it.is_own_request).chain([&self.base]);
        for address in places.map(|it| it.address).collect::<Vec<_>>() {
            try_one(that_matter, Circumstance { address, is_own_request: true, ..self.base });
            for time in &self.times {
                try_one(that_matter, Circumstance { address, time: *time, ..self.base });
            }
        }
    }
}

#[test]
fn finds_an_address_for_each_range_and_pattern() {
    let text = r#"a.b:read:allow (read) ipaddress="10\.2\..*" || ipaddress="192.0.2.0/24" || ipaddress="fd00:1::/32""#;
    let found: Vec<_> = addresses_in(text).iter().map(IpAddr::to_string).collect();
    for address in ["10.2.1.1", "192.0.2.0", "fd00:1::"] {
        assert!(found.contains(&address.into()), "{address} is not in {found:?}");
    }
}
