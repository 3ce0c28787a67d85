//! All that an earlier release stored can still be used. `tests/fixtures/save-release.sh` made the archive of it.

use crate::support::*;

fn release() -> Folder {
    let folder = Folder::new();
    folder.run("tar --no-same-owner -xf \"$REPOSITORY/tests/fixtures/release-c84b6f8.tar.xz\"");
    folder
}

fn saved(folder: &Folder, name: &str) -> String {
    folder.read(&format!("saved/{name}")).trim().into()
}

fn assert_whole(folder: &Folder, dir: &str) {
    let server = Server::start(folder, dir);
    let joe = server.with("authorization", &format!("Bearer {}", saved(folder, "token")));
    let admin = server.login("admin");
    let [valid, held, compromised, same_key] =
        ["valid", "held", "compromised", "same-key"].map(|name| saved(folder, name));
    assert_eq!(joe.own_serials(), [&same_key, &compromised, &held, &valid].map(String::as_str));
    let statuses =
        [&valid, &held, &compromised].map(|serial| folder.ocsp_status(&server, &format!("{dir}/ca.pem"), serial));
    assert_eq!(statuses, ["good", "revoked", "revoked"]);
    assert_has!(folder.crl_of(&server), held.to_uppercase(), compromised.to_uppercase());

    let holding = |certificate: &str, key: &str| {
        server.presenting(&folder.path(&format!("saved/{certificate}.pem")), &folder.path(&format!("saved/{key}.key")))
    };
    assert_eq!(holding("valid", "valid").try_login().expect(200).text("user"), "joe");
    holding("valid", "valid").renew().expect(201);
    assert_has!(holding("same-key", "compromised").renew().refused(401, "invalid_credentials"), "compromised");
    admin.post(&format!("/v1/certificates/{held}/release"), json!({})).expect(200);
    joe.revoke(&valid, "superseded").expect(200);
    assert!(folder.crl_number_of(&server) > folder.crl_number_in("saved/crl.der"));

    let [waiting, empty_rdn] = ["waiting", "empty-rdn"].map(|name| saved(folder, name));
    assert_eq!(joe.get("/v1/requests?mine=true&status=pending").column("id"), [empty_rdn.as_str(), &waiting]);
    let replayed = admin.post("/v1/policy/replay", json!({})).expect(200).json;
    assert_eq!((&replayed["not_reproduced"], &replayed["incomplete"]), (&json!(0), &json!(false)), "{replayed}");
    assert_eq!(admin.act(&waiting, "approve").expect(200).text("subject"), "UID=joe,CN=Joe Smith");
    admin.act(&empty_rdn, "reject").expect(200);

    // The bundle is signed, and has the components of its release.
    assert_has!(admin.get("/v1/policy").json["warnings"], "components/acl.wasm", "kennel policy upgrade");
    assert_has!(admin.push(json!({ "NOTES": "" })).refused(422, "invalid_policy"), "after it was signed");
    admin.post("/v1/policy/rollback", json!({})).expect(200);
    assert_eq!(server.gauge("kennel_audit_chain_broken"), 0);
    server.stop();
    folder.run(&format!("kennel audit verify --dir {dir}"));
    let chain = folder.run(&format!("kennel audit export --dir {dir}"));
    assert!(chain.starts_with(saved(folder, "audit.jsonl").split("\"event\":\"backup\"").next().unwrap()));
}

#[test]
fn an_instance_on_sqlite() {
    assert_whole(&release(), "sqlite");
}

#[test]
fn an_instance_whose_first_use_is_a_rollover() {
    let folder = release();
    folder.run("kennel issuer rotate --dir sqlite");
    assert_whole(&folder, "sqlite");
    assert_has!(folder.attempt("kennel issuer retire default.1 --dir sqlite").1, saved(&folder, "valid"));
}

#[test]
fn an_instance_on_postgres() {
    let folder = release();
    let database = Postgres::start();
    database.sql(&folder.read("saved/postgres.sql"));
    let settings = format!("[store]\nurl = '{}'\nca_file = {:?}\n", database.url(), database.root());
    folder.run("sed -i '/^\\[store\\]/,/^password_file/d' postgres/kennel.toml");
    folder.append("postgres/kennel.toml", &settings);
    folder.run(&format!("PGAPPNAME=kennel psql {} -c 'SELECT pg_sleep(600)' >/dev/null 2>&1 &", database.url()));
    let older_nodes = "FROM pg_stat_activity WHERE application_name = 'kennel'";
    eventually("it has connected", || database.sql(&format!("SELECT count(*) {older_nodes}")) == "1");
    assert_has!(folder.fail(2, "timeout 60 kennel serve --dir postgres --listen 127.0.0.1:0"), "stop every node first");
    database.sql(&format!("SELECT pg_terminate_backend(pid, 10000) {older_nodes}"));
    assert_whole(&folder, "postgres");
}

#[test]
fn commands_leave_the_database_to_an_older_server_that_still_runs() {
    let folder = release();
    let beside_a_server = |command: &str| format!("flock sqlite/data/lock kennel {command} --dir sqlite");
    for command in ["audit verify", "backup --to copy", "ldap check --user joe", "user list"] {
        folder.run(&beside_a_server(command));
    }
    assert_has!(folder.fail(2, &beside_a_server("user remove joe")), "stop the older server first");
    let version = "import sqlite3; print(*sqlite3.connect('sqlite/data/kennel.db').execute(\"SELECT value FROM meta WHERE name = 'schema_version'\").fetchone())";
    folder.write("version.py", version);
    assert_eq!(folder.run("python3 version.py"), "1");
    folder.run("kennel restore --from copy --dir back");
    assert_whole(&folder, "back");
}

#[test]
fn a_backup_of_each() {
    let folder = release();
    let database = Postgres::start();
    folder.run("rm -r sqlite postgres; kennel restore --from sqlite-backup --dir first");
    assert_whole(&folder, "first");
    let connection = format!("--url {} --ca {}", database.url(), database.root().display());
    folder.run(&format!("kennel restore --from postgres-backup --dir second {connection}"));
    assert_has!(folder.read("second/kennel.toml"), "password_file = \"keys/store.password\"");
    assert_whole(&folder, "second");
}

#[test]
fn a_kra_gives_back_its_archived_key() {
    let folder = release();
    let _server = Server::start(&folder, "kra");
    let kra = |user: &str, command: String| folder.run(&format!("kennel kra {command} --dir kra --user {user}"));
    let id = kra("ann", format!("recover {}", saved(&folder, "archived")));
    kra("ann", format!("approve {id}"));
    kra("kraadmin", format!("approve {id}"));
    kra("ann", format!("retrieve {id} --out back.key"));
    assert_eq!(folder.run("openssl pkey -in back.key"), saved(&folder, "valid.key"));
    folder.run("kennel audit verify --dir kra");
}

#[test]
fn a_waiting_request_is_held_to_what_was_queued() {
    let folder = release();
    folder.replace("sqlite/policy/profiles/vetted.toml", "\"1y\"", "\"9y\"");
    folder.run("kennel policy sign sqlite/policy --key saved/release.key");
    let server = Server::start(&folder, "sqlite");
    assert_has!(
        server.login("admin").act(&saved(&folder, "waiting"), "approve").refused(409, "conflict"),
        "would now differ"
    );
}

#[test]
fn owners_are_tied_to_their_entries_at_the_first_start() {
    let folder = release();
    let id = "entryUUID: 597ae2f6-16a6-1027-98f4-d28b5365dc14";
    folder.replace("sqlite/directory.ldif", "uid: joe\n", &format!("uid: joe\n{id}\n"));
    let server = Server::start(&folder, "sqlite");
    folder.replace("sqlite/directory.ldif", "dn: UID=joe,ou=people", "dn: UID=joe,ou=sales");
    let joe = server.login("joe");
    assert_eq!((joe.own_serials().len(), joe.get("/v1/requests?mine=true").column("id").len()), (4, 2));
}
