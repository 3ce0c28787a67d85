//! A backup is whole or is not made, and is all that a restore needs.

use crate::support::*;

on_each_store!(a_backup_under_load_restores_whole);

fn a_backup_under_load_restores_whole(storage: Storage) {
    let ca = Instance::demo().on(storage);
    let server = ca.serve();
    let admin = server.login("admin");
    let serial = ca.obtain(&server, &admin, "lost").serial;
    admin.revoke(&serial, "keyCompromise").expect(200);
    let revision = admin.push(json!({ "NOTES": "kept" })).text("revision");
    let enroll = || {
        admin.enroll("user", &ca.csr).expect(201);
    };
    let back_up = || {
        ca.run("kennel backup --dir ca --to saved");
    };
    under_load(2, enroll, back_up);
    let new_serial = admin.enroll("user", &ca.csr).text("serial");
    admin.revoke(&new_serial, "superseded").expect(200);
    let published = ca.crl_number_of(&server);
    drop(server);

    if storage == Storage::Postgres {
        assert_has!(ca.fail(2, "kennel restore --from saved --dir back"), "is not empty");
        ca.sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public");
    }
    ca.run("rm -r ca; kennel restore --from saved --dir back; kennel audit verify --dir back");
    let server = Server::start(&ca, "back");
    let admin = server.login("admin");
    assert_eq!(
        (admin.status_of(&serial), admin.enroll("user", &ca.csr).text("revision")),
        ("revoked".into(), revision)
    );
    admin.enroll("user", &ca.read("lost.csr")).refused(403, "guard_refused");
    assert!(ca.crl_number_of(&server) > published);
    assert_has!(
        ca.fail(2, "echo >>saved/ca.pem; kennel restore --from saved --dir other"),
        "ca.pem is missing or has changed"
    );
}

#[test]
fn crl_numbers_jump_even_if_the_backup_is_older_than_the_first() {
    let ca = Instance::demo();
    ca.sql("DELETE FROM crls");
    ca.run("kennel backup --dir ca --to saved; kennel restore --from saved --dir back");
    assert!(ca.crl_number_of(&Server::start(&ca, "back")) > 1 << 40);
}

#[test]
fn holds_every_file_or_says_why_not() {
    let ca = Instance::demo();
    let kept = [
        "policy/backup.toml",
        "notes/1/2/3/4/5/6/7/8/9/deep",
        "data/displaced/acl.txt",
        "linked/file",
        ".kennel-keys/ca.key",
    ];
    ca.run("mkdir elsewhere ca/empty; ln -s ../elsewhere ca/linked");
    for name in &kept {
        ca.write(&format!("ca/{name}"), name);
    }
    ca.run("kennel backup --dir ca --to ca/saved; kennel restore --from ca/saved --dir back; rm -r ca/saved");
    for name in &kept {
        assert_eq!(ca.read(&format!("back/{name}")), *name);
    }
    ca.run("diff -r ca/policy back/policy; test -d back/empty; test ! -e back/saved");

    let obstacles = [
        ("ln -s nowhere ca/keys/it", "ca/keys/it is a link to nowhere"),
        ("ln -s .. ca/keys/it", "a link to a folder that holds it"),
        ("mkfifo ca/keys/it", "neither a file nor a folder"),
    ];
    for (obstacle, cause) in obstacles {
        assert_has!(ca.fail(2, &format!("{obstacle}; kennel backup --dir ca --to saved")), "no backup was made", cause);
        ca.run("rm ca/keys/it; test ! -e saved");
    }
    assert_has!(ca.fail(2, "rm ca/keys/ca.key; kennel backup --dir ca --to saved"), "ca.key, which does not exist");
}

#[test]
fn backups_that_are_kept_side_by_side_do_not_hold_each_other() {
    let ca = Instance::demo();
    ca.run("for day in 1 2; do kennel backup --dir ca --to ca/backups/$day; done; touch ca/backups/2/notes");
    assert_has!(ca.run("kennel backup --dir ca --to ca/backups/3 2>&1"), "backups/1 is an earlier backup");
    assert_eq!(ca.run("ls ca/backups/3/backups"), "2");
}

#[test]
fn a_restore_takes_a_file_outside_the_folder_only_if_it_is_unchanged() {
    let ca = Instance::demo();
    ca.run("mv ca/directory.ldif people.ldif");
    ca.replace("ca/kennel.toml", "\"directory.ldif\"", &format!("{:?}", ca.path("people.ldif")));
    ca.run("kennel backup --dir ca --to saved; kennel restore --from saved --dir same");
    assert_has!(ca.read("same/kennel.toml"), format!("{:?}", ca.path("people.ldif")));
    assert_has!(ca.run(": >people.ldif; kennel restore --from saved --dir back 2>&1"), "is gone or has changed");
    Server::start(&ca, "back").login("joesmith");
}

#[test]
fn a_move_to_postgres_does_not_hide_a_lost_checkpoint() {
    let ca = Instance::demo();
    let database = Postgres::start();
    ca.run("kennel backup --dir ca --to saved; rm ca/data/audit-checkpoint.json");
    let migrate = format!("kennel store migrate --dir ca --url {} --ca {}", database.url(), database.root().display());
    assert_has!(ca.fail(2, &migrate), "nothing was moved", "kennel audit accept");
    ca.run(&format!("kennel audit accept --dir ca --reason 'I removed it'; {migrate}"));
}

#[test]
fn a_postgres_backup_needs_neither_the_old_folder_nor_the_old_server() {
    let ca = Instance::demo();
    let old = Postgres::start();
    let new = Postgres::start();
    ca.run(&format!(
        "mkdir etc; cp {} etc/root.pem; echo unused >ca/keys/store.password; echo secret >key.password
        openssl pkcs8 -topk8 -in ca/keys/ca.key -passout file:key.password -out etc/ca.key; rm ca/keys/ca.key
        sed -i \"s|file = .keys/ca.key.|file = '../etc/ca.key', password_file = '$PWD/key.password'|\" ca/kennel.toml
        kennel store migrate --dir ca --url {} --ca etc/root.pem --password-file ca/keys/store.password",
        old.root().display(),
        old.url()
    ));
    let serial = ca.serve().login("admin").enroll("user", &ca.csr).expect(201).text("serial");
    assert_has!(ca.run("kennel backup --dir ca --to saved 2>&1"), "key.password unlocks the key");
    ca.fail(1, "grep -rx secret saved");
    ca.run("rm -r ca etc");

    old.sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public");
    ca.run("kennel restore --from saved --dir same");
    assert_eq!(Server::start(&ca, "same").login("admin").status_of(&serial), "valid");
    old.halt();
    assert_has!(ca.fail(2, "kennel restore --from saved --dir other"), "--url");
    ca.run(&format!("kennel restore --from saved --dir other --url {} --ca {}", new.url(), new.root().display()));
    assert_eq!(Server::start(&ca, "other").login("admin").status_of(&serial), "valid");
}

#[test]
fn a_move_to_postgres_takes_edits_that_were_made_while_stopped() {
    let ca = Instance::demo();
    let database = Postgres::start();
    let migrate = format!("kennel store migrate --dir ca --url {} --ca {}", database.url(), database.root().display());
    ca.replace("ca/policy/profiles/user.toml", "C=US", "C=$oops");
    assert_has!(ca.fail(2, &migrate), "Nothing was moved", "profiles/user.toml");
    ca.replace("ca/policy/profiles/user.toml", "C=$oops", "C=DE");
    ca.run(&migrate);
    assert_has!(ca.serve().login("joesmith").enroll("user", &ca.csr).expect(201).text("subject"), "C=DE");
}
