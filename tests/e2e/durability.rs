//! What the server has acknowledged survives a kill, a failing disk and a crash of the database.

use std::{collections::HashMap, time::Duration};

use crate::support::*;

/// The status of every certificate, by serial number.
fn statuses(admin: &Client) -> HashMap<String, String> {
    let mut all = HashMap::new();
    let mut before = String::new();
    loop {
        let page = admin.get(&format!("/v1/certificates?limit=1000{before}")).expect(200);
        all.extend(page.column("serial").into_iter().zip(page.column("status")));
        let Some(next) = page.json["next"].as_i64() else { return all };
        before = format!("&before={next}");
    }
}

/// Enrols, and revokes about a third of what is issued. If the server acknowledged the certificate, returns whether it
/// also acknowledged a revocation, and the serial number.
fn issue_and_revoke(admin: &Client, csr: &str) -> Option<(bool, String)> {
    let reply = admin.enroll("user", csr);
    if reply.status != 201 {
        return None;
    }
    let serial = reply.text("serial");
    if !serial.ends_with(['0', '1', '2', '3', '4']) {
        return Some((false, serial));
    }
    let revoked = admin.revoke(&serial, "superseded").status == 200;
    Some((revoked, serial))
}

#[test]
fn fifty_kills_lose_nothing_that_was_acknowledged() {
    let ca = Instance::demo();
    let admin = ca.serve().login("admin");
    let mut acknowledged = Vec::new();
    for round in 0..50 {
        let server = ca.serve();
        let admin = admin.at(&server);
        let kill = || {
            admin.enroll("user", &ca.csr).expect(201);
            std::thread::sleep(Duration::from_millis(20 + round * 3));
            server.signal("KILL");
        };
        let attempts = under_load(6, || issue_and_revoke(&admin, &ca.csr), kill);
        acknowledged.extend(attempts.into_iter().flatten());
    }

    let stored = statuses(&ca.serve().login("admin"));
    assert!(acknowledged.iter().any(|(revoked, _)| *revoked));
    for (revoked, serial) in acknowledged {
        assert!(stored.get(&serial).is_some_and(|status| !revoked || status == "revoked"), "{serial} was lost");
    }
    ca.run("kennel audit verify --dir ca");
}

/// This makes syncs fail. Killing the server would not reveal a missing sync, since the kernel keeps what was written.
#[test]
fn nothing_is_acknowledged_until_the_disk_has_it() {
    let ca = Instance::demo();
    let shim = ca.shim("failing_sync");
    let server = Server::launch(
        &ca,
        "ca",
        &format!("LD_PRELOAD={} exec kennel serve --dir ca --listen 127.0.0.1:0", shim.display()),
    );
    let admin = server.login("admin");
    let serial = admin.enroll("user", &ca.csr).expect(201).text("serial");
    ca.write("syncs-fail", "");
    admin.enroll("user", &ca.csr).refused(503, "store_unavailable");
    admin.revoke(&serial, "superseded").refused(503, "store_unavailable");
    ca.run("rm syncs-fail");
    admin.revoke(&serial, "superseded").expect(200);
}

#[test]
fn a_postgres_that_commits_lazily_is_made_to_wait() {
    let ca = Instance::demo().on(Storage::Postgres);
    let database = ca.database.as_ref().unwrap();
    database.sql(
        "ALTER SYSTEM SET synchronous_commit = off; ALTER SYSTEM SET wal_writer_delay = '10s'; SELECT pg_reload_conf()",
    );
    let server = ca.serve();
    let admin = server.login("admin");
    let serial = admin.enroll("user", &ca.csr).expect(201).text("serial");
    admin.revoke(&serial, "superseded").expect(200);
    database.halt();
    database.resume();
    assert_eq!(database.sql("SELECT encode(serial, 'hex') FROM certificates WHERE revoked_at IS NOT NULL"), serial);
}

#[test]
fn a_full_disk_gives_errors_and_no_unrecorded_certificate() {
    let ca = Instance::demo();
    // A limit on the size of files fails writes as a full disk does, and needs no mount.
    let server = Server::launch(&ca, "ca", "trap '' XFSZ; exec kennel serve --dir ca --listen 127.0.0.1:0");
    let admin = server.login("admin");
    ca.run(&format!("prlimit --pid {} --fsize=$(($(stat -c %s ca/data/kennel.db-wal) + 600000)):", server.id()));
    let enroll_many = |_| (0..40).map(|_| admin.enroll("user", &ca.csr)).collect::<Vec<_>>();
    let replies = at_once(4, enroll_many).into_iter().flatten();
    let (issued, refused): (Vec<_>, Vec<_>) = replies.partition(|reply| reply.status == 201);
    assert!(!issued.is_empty() && !refused.is_empty());
    for reply in refused {
        reply.refused(503, "store_unavailable");
    }

    ca.run(&format!("prlimit --pid {} --fsize=unlimited:", server.id()));
    admin.enroll("user", &ca.csr).expect(201);
    drop(server);
    let stored = statuses(&ca.serve().login("admin"));
    assert!(issued.iter().all(|reply| stored.contains_key(&reply.text("serial"))));
    ca.run("kennel audit verify --dir ca");
}

#[test]
fn a_graceful_stop_answers_what_it_has_begun() {
    let ca = Instance::demo();
    let server = ca.serve();
    let joe = server.login("joesmith");
    joe.enroll("user", &ca.csr).expect(201);
    assert_has!(ca.fail(2, "kennel serve --dir ca --listen 127.0.0.1:0"), "already running");

    let stop_soon = || {
        std::thread::sleep(Duration::from_millis(300));
        server.stop();
    };
    let statuses = under_load(6, || joe.enroll("user", &ca.csr).status, stop_soon);
    let recorded = ca.run("kennel audit export --dir ca | grep -c 'CN=Joe Smith'");
    assert_eq!(recorded, (statuses.iter().filter(|status| **status == 201).count() + 2).to_string());
    for line in ca.read("ca.log").lines() {
        assert!(serde_json::from_str::<Value>(line).unwrap()["level"].is_string());
    }
}
