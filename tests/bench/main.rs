//! Kennel and its peers, side by side in one run. `tests/bench/run` builds and starts this.
#![allow(clippy::unwrap_used)]

mod acme;
mod decisions;
mod dogtag;
mod issuance;
mod issuers;
mod load;
mod peers;
mod reviews;
mod scale;
#[allow(dead_code, unused_imports, unused_macros)]
#[path = "../e2e/support/mod.rs"]
mod support;

/// Each benchmark, under the name that chooses it on the command line.
const BENCHMARKS: [(&str, fn()); 15] = [
    ("decisions", decisions::against_cedar),
    ("issuance", issuance::against_openbao),
    ("password", issuance::with_a_password),
    ("acme", acme::against_pebble),
    ("ocsp", issuance::ocsp_against_openssl),
    ("issuers", issuers::a_hundred_against_one),
    ("reloads", issuance::during_reloads),
    ("postgres", issuance::on_postgres),
    ("languages", issuance::in_other_languages),
    ("million", scale::a_million_certificates),
    ("crl", scale::a_crl_of_a_million),
    ("import", dogtag::a_million_records),
    ("streaming", scale::a_large_directory),
    ("reviews", reviews::a_hundred_thousand_people),
    ("leaks", scale::a_thousand_reloads),
];

/// One row of the table. Each field is a column.
#[derive(Default)]
struct Row<'a> {
    work: &'a str,
    kennel: String,
    peer: String,
    result: String,
    target: Option<Target>,
}

/// What Kennel is meant to achieve in a row.
struct Target {
    text: &'static str,
    is_met: bool,
}

fn report(row: Row<'_>) {
    let Row { work, kennel, peer, result, target } = row;
    let target = match target {
        Some(Target { text, is_met }) => {
            let verdict = if is_met { "met" } else { "**missed**" };
            format!("{text}: {verdict}")
        }
        None => String::new(),
    };
    println!("| {work} | {kennel} | {peer} | {result} | {target} |");
}

/// A field of `/proc/PID/status`, in MiB.
fn memory(process: u32, field: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let after_name = status.lines().find_map(|line| line.strip_prefix(field)).unwrap();
    // The words are a colon, the number and its unit.
    let kibibytes: f64 = after_name.split_whitespace().nth(1).unwrap().parse().unwrap();
    kibibytes / 1024.0
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn main() {
    let chosen: Vec<_> = std::env::args().skip(1).collect();
    assert!(
        chosen.iter().all(|name| BENCHMARKS.iter().any(|(own, _)| own == name)),
        "choose from {:?}",
        BENCHMARKS.map(|(name, _)| name)
    );
    println!("| Work | Kennel | Peer | Result | Target |\n|---|---|---|---|---|");
    for (name, run) in BENCHMARKS {
        if chosen.is_empty() || chosen.iter().any(|own| own == name) {
            run();
        }
    }
}
