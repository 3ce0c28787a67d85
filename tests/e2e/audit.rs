//! Tampering with the audit log is found, and a broken chain is never signed.

use aws_lc_rs::digest::{SHA256, digest};

use crate::support::*;

/// The signed checkpoint that an instance keeps outside its database.
const WITNESS: &str = "ca/data/audit-checkpoint.json";
const BROKEN: &str = "kennel_audit_chain_broken";

on_each_store!(finds_each_kind_of_tampering, signs_nothing_over_a_break, a_rewritten_chain_is_never_signed_afresh);

fn records(ca: &Instance) -> Vec<Value> {
    ca.run("kennel audit export --dir ca").lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// A record's hash in the chain, as `docs/production.md` defines it.
fn hash_of(record: &Value, previous: &[u8]) -> Vec<u8> {
    let at: jiff::Timestamp = record["at"].as_str().unwrap().parse().unwrap();
    let numbers = [record["seq"].as_i64().unwrap(), at.as_second()].map(i64::to_be_bytes);
    let texts = ["event", "outcome", "actor", "address", "target", "revision", "detail"]
        .map(|name| record[name].as_str().unwrap().as_bytes());
    let parts = [previous, &numbers[0], &numbers[1]].into_iter().chain(texts);

    let mut framed = Vec::new();
    for part in parts {
        framed.extend((part.len() as u64).to_be_bytes());
        framed.extend(part);
    }
    digest(&SHA256, &framed).as_ref().into()
}

/// Changes the actor of record `seq`, and recomputes every hash from there on, as a careful intruder would.
fn rewrite_from(ca: &Instance, seq: i64) {
    let mut previous = vec![0; 32];
    let mut statements = format!("UPDATE audit SET actor = 'someone' WHERE seq = {seq};");
    for mut record in records(ca) {
        if record["seq"] == seq {
            assert_eq!(hex::encode(hash_of(&record, &previous)), record["hash"]);
            record["actor"] = "someone".into();
        }
        previous = hash_of(&record, &previous);
        let digits = hex::encode(&previous);
        let hash = if ca.database.is_some() { format!("decode('{digits}', 'hex')") } else { format!("x'{digits}'") };
        statements += &format!("UPDATE audit SET hash = {hash} WHERE seq = {};", record["seq"]);
    }
    ca.sql(&statements);
}

fn finds_each_kind_of_tampering(storage: Storage) {
    let ca = Instance::demo().on(storage);
    let server = ca.serve();
    server.basic("joesmith", "wrong").get("/v1/policy").expect(401);
    server.basic("a typed password\n{}", "x").get("/v1/policy").expect(401);
    let joe = server.login("joesmith");
    let new_serial = joe.enroll("user", &ca.csr).text("serial");
    joe.revoke(&new_serial, "superseded").expect(200);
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
    rewrite_from(&ca, 5);
    let findings = ca.fail(1, "kennel audit verify --dir ca");
    assert!(findings.contains("are not the ones that were signed") && !findings.contains("was edited"), "{findings}");

    ca.sql("UPDATE meta SET value = '99' WHERE name = 'schema_version'");
    assert_has!(ca.fail(2, "kennel serve --dir ca"), "schema version 99");
}

fn signs_nothing_over_a_break(storage: Storage) {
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
    ca.run(&format!("rm {WITNESS}"));
    assert_eq!(ca.serve().gauge(BROKEN), 1);
    let server = ca.serve();
    ca.run("kennel audit accept --dir ca --reason 'a careless script'");
    eventually("signing goes on", || server.gauge(BROKEN) == 0);
    assert_has!(ca.fail(1, "kennel audit verify --dir ca"), "was edited", "operator's word", "a careless script");
}

fn a_rewritten_chain_is_never_signed_afresh(storage: Storage) {
    let ca = Instance::demo().on(storage);
    let is_signed = || {
        let server = ca.serve();
        let is_signed = server.gauge(BROKEN) == 0;
        server.stop();
        assert_eq!(ca.attempt("kennel audit verify --dir ca").0, i32::from(!is_signed));
        is_signed
    };
    assert!(is_signed());
    ca.run(&format!("rm {WITNESS}"));
    assert!(is_signed(), "a stored checkpoint vouches for a chain that is whole");

    let witness = ca.read(WITNESS);
    rewrite_from(&ca, 3);
    let spoilings = [String::new(), "{".into(), witness.replace("\"at\":\"2", "\"at\":\"3")];
    let statements = ["", "UPDATE checkpoints SET body = '{'", "DELETE FROM checkpoints"];
    for (spoiled, statement) in spoilings.into_iter().zip(statements) {
        ca.sql(statement);
        ca.write(WITNESS, &spoiled);
        assert!(!is_signed() && ca.read(WITNESS) == spoiled);
        ca.run(&format!("rm {WITNESS}"));
        assert!(!is_signed() && !ca.path(WITNESS).exists());
    }
    ca.run("kennel audit accept --dir ca --reason 'looked into'");
    assert!(is_signed());
    assert_has!(ca.run("kennel audit verify --dir ca"), "rests on an operator's word", "looked into");
}

#[test]
fn an_instance_that_is_alone_does_not_go_back_to_an_older_checkpoint() {
    let ca = Instance::demo();
    let signed = records(&ca).len() as i64;
    ca.serve().stop();
    rewrite_from(&ca, signed + 1);
    ca.sql(&format!("DELETE FROM checkpoints WHERE seq > {signed}"));
    ca.run(&format!("rm {WITNESS}"));
    assert_eq!(ca.serve().gauge(BROKEN), 1);
    assert_has!(ca.fail(1, "kennel audit verify --dir ca"), format!("nothing vouches for the records after {signed}"));
}

#[test]
fn a_long_subject_leaves_room_for_the_certificates_digest() {
    let ca = Instance::demo();
    ca.add_profile("long", "C=US", &format!("SN={}", "é".repeat(5000)));
    let server = ca.serve();
    let admin = server.login("admin");
    let issued = admin.enroll("long", &ca.csr).expect(201);
    ca.write("long.pem", issued.text("certificate"));
    let expected = ca.run("openssl x509 -in long.pem -outform DER | sha256sum | cut -c-64");
    let detail = admin.get(&format!("/v1/audit?target={}", issued.text("serial"))).column("detail").remove(0);
    assert!(detail.ends_with(&format!("… sha256:{expected}")), "{detail}");
}
