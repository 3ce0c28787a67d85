//! Kennel and its peers, side by side in one run. `tests/bench/run` builds and starts this.
#![allow(clippy::unwrap_used)]

mod decisions;
mod issuance;
mod load;
mod scale;
#[allow(dead_code, unused_imports, unused_macros)]
#[path = "../e2e/support/mod.rs"]
mod support;

const BENCHMARKS: [(&str, fn()); 11] = [
    ("decisions", decisions::against_cedar),
    ("issuance", issuance::against_openbao),
    ("password", issuance::with_a_password),
    ("ocsp", issuance::ocsp_against_openssl),
    ("reloads", issuance::during_reloads),
    ("postgres", issuance::on_postgres),
    ("languages", issuance::in_other_languages),
    ("million", scale::a_million_certificates),
    ("crl", scale::a_crl_of_a_million),
    ("streaming", scale::a_large_directory),
    ("leaks", scale::a_thousand_reloads),
];

/// One row of the table. `target` is its text, and whether it is met.
fn report(work: &str, kennel: String, peer: String, result: String, target: Option<(&str, bool)>) {
    let target =
        target.map_or(String::new(), |(text, is_met)| format!("{text}: {}", if is_met { "met" } else { "**missed**" }));
    println!("| {work} | {kennel} | {peer} | {result} | {target} |");
}

/// A field of `/proc/PID/status`, in MiB.
fn memory(process: u32, field: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    status
        .lines()
        .find_map(|line| line.strip_prefix(field))
        .unwrap()
        .split_whitespace()
        .nth(1)
        .unwrap()
        .parse::<f64>()
        .unwrap()
        / 1024.0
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
    BENCHMARKS
        .iter()
        .filter(|(name, _)| chosen.is_empty() || chosen.iter().any(|own| own == name))
        .for_each(|(_, run)| run());
}
