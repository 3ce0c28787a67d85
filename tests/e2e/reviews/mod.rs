//! Access review, impact and drift.

mod access;
mod drift;
mod enforcement;
mod impact;
mod jobs;

use crate::support::*;

const ADMIN: &str = "--dir ca --user admin";

/// Runs a review on the command line, and returns its JSON.
#[track_caller]
fn review(ca: &Instance, status: i32, command: &str) -> Value {
    let (actual, out, messages) = ca.attempt(&format!("kennel {command} {ADMIN} --json"));
    assert_eq!(actual, status, "{out}\n{messages}");
    serde_json::from_str(&out).unwrap_or_else(|_| panic!("{messages}"))
}

/// These fields of each item, as sorted lines.
fn lines(report: &Value, fields: &[&str]) -> Vec<String> {
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), String::from);
    let line = |item: &Value| fields.iter().map(|field| text(&item[field])).collect::<Vec<_>>().join(" ");
    let mut lines: Vec<_> = report["items"].as_array().unwrap().iter().map(line).collect();
    lines.sort();
    lines
}

fn place(user: &str) -> String {
    format!("uid={user},ou=people")
}

fn person(user: &str) -> String {
    Slapd::person(user, &format!("cn: {user}\nsn: {user}\nmail: {user}@acme.com\nou: people\nou: IS"))
}

/// People in the group `Staff`, which alone may use the profile `user`. `admin` is an agent and an auditor too.
fn staffed(slapd: &Slapd, users: &[&str]) -> Instance {
    slapd.change(&users.iter().map(|user| person(user)).collect::<String>());
    let places: Vec<_> = users.iter().map(|user| place(user)).collect();
    slapd.add_group("Staff", &places.iter().map(String::as_str).collect::<Vec<_>>());
    for group in ["Certificate Manager Agents", "Auditors"] {
        slapd.add_group(group, &["uid=admin,ou=people"]);
    }
    let ca = slapd.instance().with_no_certificate();
    ca.replace("ca/policy/profiles/user.toml", "user=\"anybody\"", "group=\"Staff\"");
    ca.replace("ca/kennel.toml", "groups = { ", "groups = { nested = true, ");
    ca.run("rm -r ca/policy/tests");
    ca
}

fn leave_staff(slapd: &Slapd, user: &str) {
    let member = format!("{},o=Acme.com", place(user));
    slapd.change(&format!("dn: cn=Staff,ou=groups,o=Acme.com\nchangetype: modify\ndelete: member\nmember: {member}\n"));
}

/// Returns the serial number.
fn enrol(ca: &Instance, server: &Server, user: &str) -> String {
    server.basic(user, PASSWORD).enroll("user", &ca.csr).expect(201).text("serial")
}
