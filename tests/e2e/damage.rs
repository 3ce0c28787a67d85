//! Damage to the database is noticed, and spreads no further than it has to.

use crate::support::*;

on_each_store!(an_empty_database_is_no_new_ca, a_bad_row_takes_down_no_list);

fn an_empty_database_is_no_new_ca(storage: Storage) {
    let ca = Instance::demo().on(storage);
    match storage {
        Storage::Sqlite => {
            ca.run(": >ca/data/kennel.db; echo all that is left >ca/data/kennel.db-wal");
        }
        Storage::Postgres => ca.sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public"),
    }
    for command in ["serve --listen 127.0.0.1:0", "audit verify", "user list", "backup --to saved"] {
        assert_has!(
            ca.fail(2, &format!("timeout 60 kennel {command} --dir ca")),
            "is empty",
            "restore it from a backup"
        );
    }
    if storage == Storage::Sqlite {
        assert_eq!(ca.read("ca/data/kennel.db-wal"), "all that is left\n");
        ca.sql("CREATE TABLE other (it TEXT)");
        assert_has!(ca.fail(2, "timeout 60 kennel serve --dir ca --listen 127.0.0.1:0"), "is not Kennel's");
    }
}

#[test]
fn nothing_is_acknowledged_once_the_database_file_has_been_replaced() {
    let ca = Instance::demo();
    let server = ca.serve();
    let joe = server.login("joesmith");
    let serial = joe.enroll("user", &ca.csr).expect(201).text("serial");
    ca.run("kennel backup --dir ca --to saved; mv saved/data/kennel.db ca/data/");
    joe.revoke(&serial, "superseded").refused(503, "store_unavailable");
    server.get("/readyz").refused(503, "store_unavailable");
    assert_has!(server.log(), "replaced while it was in use");
}

fn a_bad_row_takes_down_no_list(storage: Storage) {
    let ca = Instance::demo();
    ca.add_vetted_profile();
    let ca = ca.on(storage);
    let server = ca.serve();
    let joe = server.login("joesmith");
    let admin = server.login("admin");
    // This CSR's subject is CN=x, followed by an RDN with nothing in it.
    let odd = ca.run("python3 \"$REPOSITORY/tests/clients/raw_csr.py\" any.key 300e310a300806035504030c01783100");
    let ids = [&odd, &odd, &odd, &ca.csr].map(|csr| joe.enroll("vetted", csr).expect(202).text("id"));
    assert_eq!(admin.get("/v1/requests").expect(200).column("id").len(), 4);
    let closed = [admin.act(&ids[0], "approve"), admin.act(&ids[1], "reject"), joe.act(&ids[2], "cancel")];
    assert_eq!(closed.map(|reply| reply.status), [200; 3]);
    let replay = || admin.post("/v1/policy/replay", json!({})).expect(200).json;
    assert_eq!(replay()["incomplete"], false);

    let serial = joe.enroll("user", &ca.csr).text("serial");
    joe.revoke(&serial, "superseded").expect(200);
    ca.sql(&format!(
        "UPDATE records SET body = '{{' WHERE path = 'request/{}';
        UPDATE decisions SET body = '' WHERE seq = (SELECT min(seq) FROM decisions);
        UPDATE certificates SET reason = NULL",
        ids[1]
    ));
    let page = admin.get("/v1/requests").expect(200);
    assert_eq!((page.column("id").len(), page.json["unreadable"].as_array().unwrap().len()), (3, 1));
    assert_has!(ca.run("kennel request list --status rejected --dir ca --user admin 2>&1"), "is damaged");
    assert_eq!(replay()["incomplete"], true);
    assert_eq!(ca.ocsp_status(&server, "ca/ca.pem", &serial), "revoked");
}
