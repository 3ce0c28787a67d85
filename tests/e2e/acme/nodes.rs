//! What lasts across a restart, a restore and a cluster's nodes, and what is deleted in time.

use super::*;
use crate::support::acme::Key;

on_each_store!(orders_survive_a_crash_and_old_ones_are_deleted);

/// After a restart, a single node refuses the nonce that the client still holds.
fn reconnect(client: &mut AcmeClient, server: &Server) {
    client.move_to(server);
    client.get(&client.url("newNonce"));
}

/// Nothing is deleted on the word of a clock that has jumped, until that has lasted for a day.
fn serve_later(lab: &Lab, offset: &str) -> Server {
    lab.sql("UPDATE meta SET value = '90000' WHERE name = 'clock_doubted_for'");
    lab.serve_at("ca", offset)
}

fn orders_survive_a_crash_and_old_ones_are_deleted(storage: Storage) {
    let ca = Instance::demo();
    ca.configure_server("tls = false");
    let lab = Lab::around(ca.on(storage), FIXED_URL);
    let server = lab.serve();
    let web = lab.web_server();
    let admin = server.login("admin");
    let mut client = admin.acme_account("server");
    admin.bind("server");
    let ready = client.ready_order(&web, &[HOST]);
    let cut_short = client.order(&[HOST]);
    let challenge = client.challenge(cut_short.authorization(0), "http-01");
    assert_eq!(client.post(&challenge.url, json!({})).expect(200).text("status"), "processing");
    drop(server);

    web.answer(&challenge);
    let server = lab.serve();
    reconnect(&mut client, &server);
    client.collect(&ready, &lab.csr);
    eventually("the challenge is taken up again", || client.status(&challenge.authorization) == "valid");
    let pending = client.order(&[HOST]);
    let untried = client.challenge(pending.authorization(0), "http-01");
    server.stop();

    let server = lab.serve_at("ca", "+2d");
    reconnect(&mut client, &server);
    assert_eq!([client.status(&cut_short.url), client.status(&challenge.authorization)], ["invalid", "expired"]);
    client.finalize(&cut_short, &lab.csr).problem(403, "orderNotReady");
    assert_has!(client.post(&untried.url, json!({})).problem(400, "malformed"), "expired");
    server.stop();

    let server = serve_later(&lab, "+9d");
    reconnect(&mut client, &server);
    eventually("the expired order is deleted", || client.get(&cut_short.url).status == 404);
    eventually("the binding is deleted", || lab.count("records WHERE kind = 'acme-binding'") == 0);
    assert_eq!([lab.count("acme_orders"), lab.count("rates")], [1, 0]);
    assert_eq!(client.status(&ready.url), "valid");
    server.stop();

    let _server = serve_later(&lab, "+400d");
    eventually("the account is deleted", || lab.count("records WHERE kind LIKE 'acme-%'") == 0);
    assert_eq!([lab.count("acme_orders"), lab.count("spent_nonces")], [0, 0]);
}

#[test]
fn after_a_restore_a_newer_account_does_not_exist() {
    let lab = Lab::new(&format!("{FIXED_URL}\n{WAIVED}"));
    let server = lab.serve();
    let admin = server.login("admin");
    let mut older = admin.acme_account("server");
    let order = older.order(&[HOST]);
    lab.run("kennel backup --dir ca --to saved");
    let mut newer = admin.acme_account("server");
    server.stop();

    lab.run("rm -r ca; kennel restore --from saved --dir ca");
    let server = lab.serve();
    reconnect(&mut older, &server);
    older.collect(&order, &lab.csr);
    reconnect(&mut newer, &server);
    newer.try_order(&[HOST]).problem(400, "accountDoesNotExist");
    newer.register(Some(&server.login("admin").bind("server"))).expect(201);
}

#[test]
fn nonces_and_orders_work_across_a_cluster() {
    let mut lab = Lab::new(FIXED_URL);
    lab.ca = lab.ca.into_cluster();
    lab.run("cp ca/directory.ldif second/");
    let nodes = [lab.serve(), Server::start(&lab, "second")];
    let web = lab.web_server();
    let admin = nodes[0].login("admin");

    // Each request goes to the other node, with the nonce of the reply before.
    let mut client = AcmeClient::new(&nodes[1], "/acme/server/directory", Key::generate());
    client.register(Some(&admin.bind("server"))).expect(201);
    client.move_to(&nodes[0]);
    let order = client.order(&[HOST]);
    client.move_to(&nodes[1]);
    let challenge = client.challenge(order.authorization(0), "http-01");
    web.answer(&challenge);
    client.move_to(&nodes[0]);
    assert_eq!(client.run(&challenge)["status"], "valid");

    let senders = nodes.each_ref().map(|node| client.server.at(node));
    let send =
        |number: usize, url: &str, message: &Value| senders[number % 2].post(acme::path_of(url), message.clone());
    let poll = client.key.sign(&client.header(&order.url), "");
    let statuses = at_once(8, |number| send(number, &order.url, &poll).status);
    assert_eq!(statuses.iter().filter(|status| **status == 200).count(), 1, "{statuses:?}");

    let url = order.json["finalize"].as_str().unwrap();
    let csrs = [lab.csr.clone(), lab.csr("rival", "-subj /CN=www.acme.com")];
    let finalizing = |number: usize| {
        let payload = json!({ "csr": acme::pem_to_base64url(&csrs[number / 8]) });
        client.key.sign(&client.header(url), &payload.to_string())
    };
    let messages: Vec<_> = (0..16).map(finalizing).collect();
    let statuses = at_once(16, |number| send(number, url, &messages[number]).status);
    assert!(statuses == [[200; 8], [403; 8]].concat() || statuses == [[403; 8], [200; 8]].concat(), "{statuses:?}");
    assert_eq!(admin.own_serials().len(), 1);
    lab.run("kennel audit verify --dir ca");
}
