use crate::support::*;

on_each_store!(finds_each_kind_of_tampering, signs_nothing_over_a_break, a_backup_under_load_restores_whole);

fn finds_each_kind_of_tampering(storage: Storage) {
    let ca = Instance::demo().on(storage);
    let server = ca.serve();
    server.basic("joesmith", "wrong").get("/v1/policy").expect(401);
    server.basic("a typed password\n{}", "x").get("/v1/policy").expect(401);
    let joe = server.login("joesmith");
    joe.revoke(&joe.enroll("user", &ca.csr).text("serial"), "superseded").expect(200);
    server.stop();
    let export = ca.run("kennel audit export --dir ca");
    let records: Vec<Value> = export.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    for (event, outcome) in [
        ("login", "denied"),
        ("login", "success"),
        ("decision", "success"),
        ("issue", "success"),
        ("revoke", "success"),
    ] {
        assert!(
            records.iter().any(|it| it["event"] == event && it["outcome"] == outcome && it["actor"] == "joesmith"),
            "{event} {outcome}"
        );
    }
    assert!(!export.contains("typed password"));
    assert_has!(ca.run("kennel audit verify --dir ca"), format!("through record {}", records.len()));
    ca.sql("CREATE TABLE whole AS SELECT * FROM audit; CREATE TABLE signed AS SELECT * FROM checkpoints");
    let tamperings = [
        ("UPDATE audit SET actor = 'someone' WHERE seq = 5", "record 5 was edited"),
        ("DELETE FROM audit WHERE seq = 5", "records 5 to 5 are missing"),
        ("DELETE FROM audit WHERE seq = 1", "records 1 to 1 are missing"),
        (
            "UPDATE audit SET seq = -seq WHERE seq IN (4, 5); UPDATE audit SET seq = 9 + seq WHERE seq < 0",
            "record 4 was edited or moved",
        ),
        ("DELETE FROM audit WHERE seq > 8; DELETE FROM checkpoints WHERE seq > 8", "the end is missing"),
        (
            "UPDATE checkpoints SET body = replace(body, '\"at\":\"2', '\"at\":\"3')",
            "not signed by this instance's key",
        ),
    ];
    for (statement, finding) in tamperings {
        ca.sql(statement);
        assert_has!(ca.fail(1, "kennel audit verify --dir ca"), finding);
        ca.sql("DELETE FROM audit; DELETE FROM checkpoints; INSERT INTO audit SELECT * FROM whole; INSERT INTO checkpoints SELECT * FROM signed");
    }
    ca.sql("UPDATE meta SET value = '99' WHERE name = 'schema_version'");
    assert_has!(ca.fail(2, "kennel serve --dir ca"), "schema version 99");
}

fn signs_nothing_over_a_break(storage: Storage) {
    const WITNESS: &str = "ca/data/audit-checkpoint.json";
    let ca = Instance::demo().on(storage);
    let server = ca.serve();
    assert_has!(server.get("/metrics").body(), "kennel_audit_chain_broken 0");
    server.stop();
    let witness = ca.read(WITNESS);
    ca.run("kennel backup --dir ca --to saved");
    ca.sql("UPDATE audit SET actor = 'someone' WHERE event = 'backup'");
    let server = ca.serve();
    eventually("the break shows", || server.get("/metrics").body().contains("kennel_audit_chain_broken 1"));
    server.stop();
    assert_eq!(ca.read(WITNESS), witness);
    ca.run(&format!("mv {WITNESS} evidence.json"));
    ca.serve().stop();
    assert_ne!(ca.read(WITNESS), witness);
    assert_has!(ca.fail(1, "kennel audit verify --dir ca"), "was edited");
}

#[test]
fn crl_numbers_jump_even_if_the_backup_is_older_than_the_first() {
    let ca = Instance::demo();
    ca.sql("DELETE FROM crls");
    ca.run("kennel backup --dir ca --to saved; kennel restore --from saved --dir back");
    ca.write("crl.der", Server::start(&ca, "back").get("/v1/crl").expect(200).bytes);
    let number = ca.run("openssl crl -inform DER -in crl.der -noout -crlnumber");
    assert!(u64::from_str_radix(&number["crlNumber=0x".len()..], 16).unwrap() > 1 << 40, "{number}");
}

fn a_backup_under_load_restores_whole(storage: Storage) {
    let ca = Instance::demo().on(storage);
    let server = ca.serve();
    let admin = server.login("admin");
    let serial = admin.enroll("user", &ca.csr).text("serial");
    admin.revoke(&serial, "keyCompromise").expect(200);
    let revision = admin.push(json!({ "NOTES": "kept" })).text("revision");
    under_load(
        2,
        || drop(admin.enroll("user", &ca.csr).expect(201)),
        || drop(ca.run("kennel backup --dir ca --to saved")),
    );
    admin.revoke(&admin.enroll("user", &ca.csr).text("serial"), "superseded").expect(200);
    let crl_number = |server: &Server| {
        ca.write("crl.der", server.get("/v1/crl").bytes);
        u64::from_str_radix(
            &ca.run("openssl crl -inform DER -in crl.der -noout -crlnumber")["crlNumber=0x".len()..],
            16,
        )
        .unwrap()
    };
    let published = crl_number(&server);
    drop(server);
    if storage == Storage::Postgres {
        assert_has!(ca.fail(2, "kennel restore --from saved --dir back"), "is not empty");
        ca.sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public");
    }
    ca.run("rm -r ca; kennel restore --from saved --dir back; kennel audit verify --dir back");
    let server = Server::start(&ca, "back");
    let admin = server.login("admin");
    assert_eq!(
        (
            admin.get(&format!("/v1/certificates/{serial}")).text("status"),
            admin.enroll("user", &ca.csr).text("revision")
        ),
        ("revoked".into(), revision)
    );
    assert!(crl_number(&server) > published);
    assert_has!(
        ca.fail(2, "echo >>saved/ca.pem; kennel restore --from saved --dir other"),
        "ca.pem is missing or has changed"
    );
}
