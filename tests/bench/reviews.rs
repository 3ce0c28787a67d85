//! Access review, impact and drift over 100,000 people in OpenLDAP, each with a certificate.

use std::time::Instant;

use crate::{
    Row, Target,
    issuance::{enrolling, plain},
    load::Figures,
    median, memory, report,
    scale::load_people,
    support::*,
};

const PEOPLE: usize = 100_000;
const TEAMS: usize = 200;
const CLIENTS: usize = 4;

/// Each person is in one team, and a tenth of the teams are nested in `Engineering`.
fn groups() -> String {
    let group = |name: &str, members: String| {
        format!("dn: cn={name},ou=groups,o=Acme.com\nobjectClass: groupOfNames\ncn: {name}\n{members}\n")
    };
    let team = |team: usize| {
        let members =
            (team..PEOPLE).step_by(TEAMS).map(|number| format!("member: uid=u{number},ou=people,o=Acme.com\n"));
        group(&format!("Team {team}"), members.collect())
    };
    let nested = (0..TEAMS / 10).map(|team| format!("member: cn=Team {team},ou=groups,o=Acme.com\n"));
    (0..TEAMS).map(team).collect::<String>() + &group("Engineering", nested.collect())
}

fn with_a_certificate_each(slapd: &Slapd) -> Instance {
    let ca = plain(slapd.instance());
    ca.append("ca/policy/acl.txt", "wiki:edit:allow (edit) group=\"Engineering\":\n");
    ca.replace("ca/kennel.toml", "groups = { ", "groups = { nested = true, ");
    ca.add_profile("other", "365d", "1d");
    let server = ca.serve();
    at_once(16, |first| {
        for number in (first..PEOPLE).step_by(16) {
            server.basic(&format!("u{number}"), PASSWORD).enroll("user", &ca.csr).expect(201);
        }
    });
    server.stop();

    // One in a hundred has changed their name, and one in a thousand has left.
    let dn = |number| format!("dn: uid=u{number},ou=people,o=Acme.com\nchangetype:");
    let renamed = (1..PEOPLE).step_by(100).map(|number| format!("{} modify\nreplace: cn\ncn: Anew\n\n", dn(number)));
    let left = (2..PEOPLE).step_by(1000).map(|number| format!("{} delete\n\n", dn(number)));
    slapd.change(&renamed.chain(left).collect::<String>());

    ca.run("cp -r ca/policy next");
    ca.replace("next/acl.txt", "group=\"Engineering\"", "group=\"Team 1\"");
    ca.replace("next/profiles/user.toml", "C=US", "C=DE");
    ca
}

/// Returns how many seconds it has taken, and how much it has found.
fn run_review(ca: &Instance, command: &str) -> (f64, u64) {
    let start = Instant::now();
    let (_, out, messages) = ca.attempt(&format!("kennel {command} --dir ca --user admin --json"));
    let seconds = start.elapsed().as_secs_f64();
    let report: Value = serde_json::from_str(&out).unwrap_or_else(|_| panic!("{messages}"));
    assert_eq!(report["summary"]["unknown"], 0, "{messages}");
    (seconds, report["summary"]["found"].as_u64().unwrap())
}

fn median_p99(runs: &[Figures]) -> f64 {
    assert!(runs.iter().all(|run| run.failed == 0));
    median(runs.iter().map(|run| run.p99).collect())
}

pub fn a_hundred_thousand_people() {
    let slapd = load_people(PEOPLE, &groups());
    let ca = with_a_certificate_each(&slapd);
    let listing = Instant::now();
    slapd.search("'(uid=*)' '*' entryUUID >/dev/null");
    let listing = listing.elapsed().as_secs_f64();

    for (work, command) in [
        ("Who has a right, of 100,000", "acl who --resource wiki --right edit"),
        ("Impact of a new ACL and subject on them", "policy impact next"),
        ("Drift of their certificates", "cert drift"),
    ] {
        let server = ca.serve();
        let (seconds, found) = run_review(&ca, command);
        let peak = memory(server.id(), "VmHWM");

        let enrol = enrolling(&ca, &server, "other", CLIENTS);
        let alone = median_p99(&[(); 5].map(|()| enrol(1.0)));
        let job = Process::spawn(&ca, &format!("exec kennel {command} --dir ca --user admin >/dev/null 2>&1"));
        std::thread::sleep(std::time::Duration::from_secs(1));
        let meanwhile = median_p99(&[(); 5].map(|()| enrol(1.0)));
        assert_eq!(ca.count(r#"records WHERE kind = 'review' AND body LIKE '%"running"%'"#), 1);
        drop(job);
        server.stop();
        ca.sql("DELETE FROM certificates WHERE profile = 'other'; DELETE FROM records WHERE kind LIKE 'review%'");

        let ratio = meanwhile / alone;
        report(Row {
            work,
            kennel: format!("{seconds:.1} s, {peak:.0} MiB; {found} found"),
            peer: format!("`ldapsearch` listing them: {listing:.1} s"),
            result: format!("enrolment's p99 is {meanwhile:.1} ms meanwhile, {ratio:.1}x"),
            target: Some(Target {
                text: "30 s, 200 MiB, within 2x",
                is_met: seconds <= 30.0 && peak <= 200.0 && ratio <= 2.0,
            }),
        });
    }
}
