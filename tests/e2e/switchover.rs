//! No node answers from a database that has been left behind.

use crate::support::{standalone::*, *};

struct Cluster {
    nodes: [Server; 2],
    ca: Instance,
    standby: Postgres,
    admin: Client,
    held: Held,
}

impl Cluster {
    /// The URL names the standby first, so a new connection leads there once it takes writes.
    fn start() -> Self {
        let ca = Instance::demo().into_cluster();
        let primary = ca.database.as_ref().unwrap();
        let standby = primary.standby();
        for file in ["ca/kennel.toml", "second/kennel.toml"] {
            ca.replace(file, &primary.address(), &format!("{},{}", standby.address(), primary.address()));
        }
        let nodes = [ca.serve(), Server::start(&ca, "second")];
        let admin = nodes[0].login("admin");
        let held = ca.obtain(&nodes[0], &admin, "held");
        // Publishing the first CRL writes to the database, so it is done here and not in the middle of a test.
        nodes[0].get("/v1/crl").expect(200);
        let cluster = Self { nodes, ca, standby, admin, held };
        assert_eq!(cluster.statuses(), ["good"; 2]);
        cluster
    }

    fn primary(&self) -> &Postgres {
        self.ca.database.as_ref().unwrap()
    }

    fn statuses(&self) -> [String; 2] {
        [0, 1].map(|node| self.ca.ocsp_status(&self.nodes[node], "ca/ca.pem", &self.held.serial))
    }

    fn is_revoked_on_standby(&self) -> bool {
        self.standby.sql("SELECT count(*) FROM certificates WHERE revoked_at IS NOT NULL") == "1"
    }
}

#[test]
fn readers_leave_a_primary_that_has_become_read_only() {
    let cluster = Cluster::start();
    let session = cluster.held.open_session().at(&cluster.nodes[1]);
    cluster.primary().sql("ALTER SYSTEM SET default_transaction_read_only = on; SELECT pg_reload_conf()");
    cluster.standby.take_over_from(cluster.primary());
    cluster.admin.revoke(&cluster.held.serial, "superseded").expect(200);
    assert!(cluster.is_revoked_on_standby());
    assert_eq!(cluster.statuses(), ["revoked"; 2]);
    assert_has!(cluster.ca.crl_of(&cluster.nodes[1]), cluster.held.serial.to_uppercase());
    session.get("/v1/certificates").expect(401);
    let revision = cluster.admin.push(json!({ "NOTES": "" })).expect(200).text("revision");
    eventually("the other node has the policy", || cluster.admin.at(&cluster.nodes[1]).revision() == revision);
}

#[test]
fn nodes_follow_the_url_though_the_old_primary_still_takes_writes() {
    let cluster = Cluster::start();
    cluster.standby.take_over_from(cluster.primary());
    let logins = || cluster.standby.sql("SELECT count(*) FROM audit WHERE event = 'login'");
    for node in &cluster.nodes {
        let before = logins();
        eventually("the node writes to the new primary", || {
            node.basic("joesmith", PASSWORD).try_login();
            logins() != before
        });
    }
    cluster.admin.revoke(&cluster.held.serial, "superseded").expect(200);
    assert_eq!(cluster.statuses(), ["revoked"; 2]);
}

#[test]
fn a_failover_that_loses_a_revocation_is_not_served_from() {
    let cluster = Cluster::start();
    cluster.standby.halt();
    cluster.admin.revoke(&cluster.held.serial, "keyCompromise").expect(200);
    assert_eq!(cluster.statuses(), ["revoked"; 2]);
    cluster.primary().halt();
    cluster.standby.resume();
    cluster.standby.sql("SELECT pg_promote()");
    assert!(!cluster.is_revoked_on_standby());
    assert_eq!(cluster.statuses(), ["trylater"; 2]);
    cluster.nodes[0].get("/readyz").refused(503, "store_unavailable");
    assert_has!(cluster.nodes[0].log(), "has lost changes");

    // A restarted node cannot know of the loss, and writes again. That must not hide the loss from the other node.
    let Cluster { nodes: [first, second], ca, .. } = &cluster;
    first.signal("KILL");
    eventually("the first node has gone", || {
        let (status, _, _) = ca.attempt("flock -n ca/data/lock true");
        status == 0
    });
    let restarted = ca.serve();
    let admin = restarted.login("admin");
    for _ in 0..3 {
        let new_serial = admin.enroll("user", &ca.csr).text("serial");
        admin.revoke(&new_serial, "superseded").expect(200);
    }
    assert_eq!(ca.ocsp_status(second, "ca/ca.pem", &cluster.held.serial), "trylater");
}

#[test]
fn a_failover_that_loses_a_policy_stops_a_node_and_one_that_loses_a_login_does_not() {
    for is_change in [true, false] {
        let cluster = Cluster::start();

        let position = cluster.primary().sql("SELECT pg_current_wal_flush_lsn()");
        let has_caught_up = format!("SELECT pg_last_wal_replay_lsn() >= '{position}'");
        eventually("the standby has caught up", || cluster.standby.sql(&has_caught_up) == "t");
        cluster.standby.halt();
        cluster.nodes[0].login("joesmith");
        if is_change {
            cluster.admin.push(json!({ "NOTES": "" })).expect(200);
        }
        cluster.primary().halt();
        cluster.standby.resume();
        cluster.standby.sql("SELECT pg_promote()");
        assert_eq!(cluster.admin.enroll("user", &cluster.ca.csr).status, if is_change { 503 } else { 201 });
    }
}

#[test]
fn a_responder_that_cannot_read_its_store_says_so() {
    let folder = Folder::new();
    let database = Postgres::start();
    folder.make_root("root");
    let store =
        format!("pki_ds_url={}\npki_ds_secure_connection_ca_pem_file={}\n", database.url(), database.root().display());
    install(&folder, "OCSP", "ocsp", &store);
    let server = Server::start(&folder, "ocsp");
    crate::responder::make_crl(&folder, "root", "root", 1, "-crl_nextupdate 99991231235959Z");
    let admin = administrator(&folder, "ocsp", &server);
    admin.send("POST", "/v1/cas", folder.read("root.pem")).expect(200);
    admin.send("POST", "/v1/crls", folder.read("root.crl")).expect(200);
    let status = || folder.ocsp_status(&server, "root.pem", "600D");
    assert_eq!(status(), "good");
    database.halt();
    eventually("it gives no answer", || status() == "trylater");
    database.resume();
    eventually("it answers again", || status() == "good");
}

/// A stand-alone service on a primary, and a standby that has all of its installation and then falls behind.
fn service_before_a_lossy_failover(subsystem: &str, prepare: impl FnOnce(&Folder)) -> (Folder, [Postgres; 2], Server) {
    let folder = Folder::new();
    let primary = Postgres::start();
    folder.make_root("root");
    let store =
        format!("pki_ds_url={}\npki_ds_secure_connection_ca_pem_file={}\n", primary.url(), primary.root().display());
    install(&folder, subsystem, "service", &store);
    let first_run = Server::start(&folder, "service");
    prepare(&folder);
    first_run.stop();
    let standby = primary.standby();
    standby.halt();
    folder.replace("service/kennel.toml", &primary.address(), &format!("{},{}", standby.address(), primary.address()));
    let server = Server::start(&folder, "service");
    (folder, [primary, standby], server)
}

fn fail_over([primary, standby]: &[Postgres; 2]) {
    primary.halt();
    standby.resume();
    standby.sql("SELECT pg_promote()");
}

const AS_ADMIN: &str = "--dir service --client-cert service/system/admin.pem --client-key service/keys/admin.key";

#[test]
fn a_responder_does_not_go_back_to_the_crl_before_a_lost_one() {
    let (folder, databases, server) = service_before_a_lossy_failover("OCSP", |folder| {
        crate::responder::make_crl(folder, "root", "old", 1, "");
        folder.run(&format!("kennel ocsp add-ca root.pem {AS_ADMIN}; kennel ocsp add-crl old.crl {AS_ADMIN}"));
    });
    crate::responder::make_crl(&folder, "root", "new", 2, "");
    folder.run(&format!("kennel ocsp add-crl new.crl {AS_ADMIN}"));
    fail_over(&databases);
    eventually("it notices the loss", || {
        server.get("/readyz").status == 503 && server.log().contains("has lost changes")
    });
    eventually("it gives no answer", || folder.ocsp_status(&server, "root.pem", "600D") == "trylater");
}

#[test]
fn a_kra_that_has_lost_an_archived_key_stops() {
    let (folder, databases, server) = service_before_a_lossy_failover("KRA", |_| {});
    folder.run(&format!("kennel kra archive root.key --label root {AS_ADMIN}"));
    fail_over(&databases);
    eventually("it notices the loss", || {
        server.get("/readyz").status == 503 && server.log().contains("has lost changes")
    });
    folder.fail(2, &format!("kennel kra archive root.key --label again {AS_ADMIN}"));
}

#[test]
fn acls_that_were_in_ldap_count_only_while_they_are_configured() {
    let slapd = Slapd::start();
    let ca = slapd.instance();
    let dn = "cn=aclResources,o=Acme.com";
    ca.append("ca/policy/acl.txt", "wiki:read:allow (read) user=\"anybody\":\n");
    let values = ca.run("grep -v -e '^#' -e '^$' ca/policy/acl.txt | sed 's/^/resourceACLS: /'");
    let plain = ca.read("ca/kennel.toml");
    let setting = format!("[policy]\nacls = {{ directory = 'main', dn = '{dn}' }}\n");
    let denying = json!({ "acl.txt": ca.read("ca/policy/acl.txt") + "wiki:read:deny (read) user=\"joesmith\":\n" });
    ca.serve().stop();

    ca.append("ca/kennel.toml", &setting);
    let server = ca.serve();
    server.get("/readyz").refused(503, "not_ready");
    slapd.change(&format!("dn: {dn}\nobjectClass: device\nobjectClass: extensibleObject\n{values}\n"));
    eventually("it has the ACLs", || server.get("/readyz").status == 200);
    let commented = json!({ "acl.txt": ca.read("ca/policy/acl.txt") + "# No change.\n" });
    assert_has!(server.login("admin").push(commented).expect(200).json["notes"], "acl.txt has no effect");
    drop(server);

    ca.write("ca/kennel.toml", plain);
    let server = ca.serve();
    assert_has!(server.login("admin").push(denying).expect(200).json["warnings"], "directory-acls.ldif", "is ignored");
    assert!(!server.login("joesmith").may("wiki", "read"));
}
