//! Counters and histograms, in Prometheus's text format.

use std::{
    fmt::Write,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Instant,
};

use parking_lot::RwLock;

pub static REQUESTS: Family = Family::timer("kennel_http_request_seconds", "HTTP requests", &["route", "status"]);
pub static STAGES: Family = Family::timer("kennel_stage_seconds", "Stages of a request", &["stage"]);
pub static COMPONENTS: Family = Family::timer("kennel_component_seconds", "Calls to components", &["component"]);
pub static FAULTS: Family = Family::counter("kennel_component_faults_total", "Failed calls", &["component", "kind"]);
pub static EVENTS: Family = Family::counter("kennel_audit_events_total", "Audit records", &["event", "outcome"]);
pub static RELOADS: Family = Family::counter("kennel_policy_loads_total", "Attempts to activate", &["outcome"]);
pub static SHADOW: Family = Family::counter("kennel_shadow_total", "Requests run in shadow", &["outcome"]);
pub static SHED: Family = Family::counter("kennel_shed_total", "Turned away unread", &["limit"]);

/// Upper bounds, in microseconds.
const BUCKETS: [u64; 11] = [25, 100, 250, 1000, 2500, 10_000, 25_000, 100_000, 250_000, 1_000_000, 5_000_000];

pub struct Family {
    name: &'static str,
    help: &'static str,
    labels: &'static [&'static str],
    timed: bool,
    series: RwLock<Vec<Series>>,
}

#[derive(Default)]
struct Series {
    labels: Vec<String>,
    count: AtomicU64,
    nanoseconds: AtomicU64,
    buckets: [AtomicU64; BUCKETS.len()],
}

impl Family {
    const fn counter(name: &'static str, help: &'static str, labels: &'static [&'static str]) -> Self {
        Self { name, help, labels, timed: false, series: RwLock::new(Vec::new()) }
    }

    const fn timer(name: &'static str, help: &'static str, labels: &'static [&'static str]) -> Self {
        Self { name, help, labels, timed: true, series: RwLock::new(Vec::new()) }
    }

    pub fn count(&self, labels: &[&str]) {
        self.update(labels, |series| series.count.fetch_add(1, Relaxed));
    }

    pub fn since(&self, labels: &[&str], start: Instant) {
        let elapsed = start.elapsed();
        self.update(labels, |series| {
            if let Some(bucket) = BUCKETS.iter().position(|bound| elapsed.as_micros() <= u128::from(*bound)) {
                series.buckets[bucket].fetch_add(1, Relaxed);
            }
            series.nanoseconds.fetch_add(elapsed.as_nanos() as u64, Relaxed);
            series.count.fetch_add(1, Relaxed)
        });
    }

    fn update<T>(&self, labels: &[&str], change: impl FnOnce(&Series) -> T) -> T {
        if let Some(series) = self.series.read().iter().find(|series| series.labels == labels) {
            return change(series);
        }
        let mut all = self.series.write();
        let position = all.iter().position(|series| series.labels == labels).unwrap_or_else(|| {
            all.push(Series { labels: labels.iter().map(|label| label.to_string()).collect(), ..Series::default() });
            all.len() - 1
        });
        change(&all[position])
    }

    fn render(&self, out: &mut String) -> std::fmt::Result {
        let name = self.name;
        let kind = if self.timed { "histogram" } else { "counter" };
        writeln!(out, "# HELP {name} {}\n# TYPE {name} {kind}", self.help)?;

        for series in self.series.read().iter() {
            let pairs = self.labels.iter().zip(&series.labels).map(|(label, value)| format!("{label}={value:?}"));
            let labels = pairs.collect::<Vec<_>>().join(",");
            if self.timed {
                series.render_histogram(name, &labels, out)?;
            } else {
                writeln!(out, "{name}{{{labels}}} {}", series.count.load(Relaxed))?;
            }
        }
        Ok(())
    }
}

impl Series {
    fn render_histogram(&self, name: &str, labels: &str, out: &mut String) -> std::fmt::Result {
        let count = self.count.load(Relaxed);
        let mut so_far = 0;
        for (bound, bucket) in BUCKETS.iter().zip(&self.buckets) {
            so_far += bucket.load(Relaxed);
            let seconds = *bound as f64 / 1e6;
            // A request that ends during this loop may be in a bucket and not in `count`.
            writeln!(out, "{name}_bucket{{{labels},le=\"{seconds}\"}} {}", so_far.min(count))?;
        }
        writeln!(out, "{name}_bucket{{{labels},le=\"+Inf\"}} {count}")?;
        writeln!(out, "{name}_count{{{labels}}} {count}")?;
        writeln!(out, "{name}_sum{{{labels}}} {}", self.nanoseconds.load(Relaxed) as f64 / 1e9)
    }
}

pub fn render() -> String {
    let mut out = String::new();
    for family in [&REQUESTS, &STAGES, &COMPONENTS, &FAULTS, &EVENTS, &RELOADS, &SHADOW, &SHED] {
        family.render(&mut out).expect("writing to a string cannot fail");
    }
    out
}

pub fn gauge(name: &str, help: &str, value: i64) -> String {
    format!("# HELP {name} {help}\n# TYPE {name} gauge\n{name} {value}\n")
}

pub fn labelled_gauge<const N: usize>(
    name: &str,
    help: &str,
    labels: [&str; N],
    rows: impl Iterator<Item = ([String; N], i64)>,
) -> String {
    let mut text = format!("# HELP {name} {help}\n# TYPE {name} gauge\n");
    let escaped = |value: &str| value.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
    for (values, number) in rows {
        let pairs: Vec<_> =
            labels.iter().zip(&values).map(|(label, value)| format!("{label}=\"{}\"", escaped(value))).collect();
        text += &format!("{name}{{{}}} {number}\n", pairs.join(","));
    }
    text
}

/// Times a stage until it is dropped.
pub struct Stage {
    name: &'static str,
    started: Instant,
}

pub fn stage(name: &'static str) -> Stage {
    Stage { name, started: Instant::now() }
}

impl Drop for Stage {
    fn drop(&mut self) {
        STAGES.since(&[self.name], self.started);
    }
}
