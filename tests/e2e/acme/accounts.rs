//! Bindings, and the life of an account.

use super::*;
use crate::support::acme::{Binding, Key};

on_each_store!(a_binding_opens_one_account, accounts_are_listed_and_ended);

fn newcomer(server: &Client, profile: &str) -> AcmeClient {
    AcmeClient::new(server, &format!("/acme/{profile}/directory"), Key::generate())
}

fn a_binding_opens_one_account(storage: Storage) {
    let lab = Lab::around(Instance::demo().on(storage), "");
    let server = lab.serve();
    let admin = server.login("admin");
    let binding = admin.bind("server");
    let everything_kept = lab.stored() + &server.log();
    assert!(!everything_kept.contains(&binding.kid) && !everything_kept.contains(&binding.hmac_key));

    // None of these spends it.
    let mut client = newcomer(&server, "server");
    client.register(None).problem(400, "externalAccountRequired");
    let with_wrong_key = Binding { hmac_key: admin.bind("server").hmac_key, ..binding.clone() };
    assert_has!(client.register(Some(&with_wrong_key)).problem(403, "unauthorized"), "HMAC key is wrong");
    assert_has!(newcomer(&server, "user").register(Some(&binding)).problem(403, "unauthorized"), "profile `server`");
    let for_other_key = json!({ "externalAccountBinding": client.binding_proof(&binding, &Key::generate()) });
    assert_has!(client.post(&client.url("newAccount"), for_other_key).problem(400, "malformed"), "account's key");
    client.post(&client.url("newAccount"), json!({ "onlyReturnExisting": true })).problem(400, "accountDoesNotExist");

    let rivals = at_once(6, |_| {
        let mut rival = newcomer(&server, "server");
        let status = rival.register(Some(&binding)).status;
        (status == 201).then_some(rival)
    });
    let mut winners: Vec<_> = rivals.into_iter().flatten().collect();
    assert_eq!(winners.len(), 1);
    assert_has!(client.register(Some(&binding)).problem(403, "unauthorized"), "unknown, spent or expired");

    // Clients send their key again with the binding that they have spent.
    let winner = &mut winners[0];
    let account = winner.account.clone();
    for repeated in [Some(&binding), None] {
        let again = winner.register(repeated).expect(200);
        assert_eq!((&winner.account, again.text("status")), (&account, "valid".into()));
        assert!(again.json["externalAccountBinding"].is_object());
    }
    assert_eq!(audited(&admin, "acme-account").len(), 1);
}

#[test]
fn a_binding_is_only_for_those_who_may_use_the_profile() {
    let lab = Lab::new("binding_lifetime = '1s'\naccounts_per_hour = 2");
    lab.add_authenticator("pin", "kind = 'pin'\ndirectory = 'main'");
    lab.add_authenticator("other", "kind = 'password'\ndirectory = 'main'");
    let server = lab.serve();
    let joe = server.login("joesmith");
    server.try_bind("server").refused(401, "unauthenticated");
    assert_has!(joe.try_bind("server").refused(403, "access_denied"), "joesmith may not use the profile `server`");
    assert_has!(joe.try_bind("nothing").refused(404, "not_found"), "no profile");
    assert_has!(joe.try_bind("pin").refused(400, "bad_request"), "takes a PIN");
    assert_has!(joe.try_bind("other").refused(401, "unauthenticated"), "authenticator `other`");

    let binding = joe.bind("user");
    server.basic("joesmith", PASSWORD).bind("other");
    assert_has!(joe.try_bind("user").refused(429, "throttled"), "2 for `acme.accounts_per_hour`");
    std::thread::sleep(std::time::Duration::from_secs(1));
    assert_has!(newcomer(&server, "user").register(Some(&binding)).problem(403, "unauthorized"), "expired");
}

#[test]
fn contacts_and_the_key_can_be_changed() {
    let lab = Lab::new("");
    let server = lab.serve();
    let admin = server.login("admin");
    let mut client = admin.acme_account("server");
    let other = admin.acme_account("server");
    let url = client.account.clone().unwrap();

    let contact = |contact: &str| client.post(&url, json!({ "contact": [contact], "status": "valid" }));
    assert_eq!(contact("mailto:web@acme.com").expect(200).json["contact"][0], "mailto:web@acme.com");
    contact("tel:+1555").problem(400, "unsupportedContact");
    for invalid in ["mailto:a@b,c@d", "mailto:a@b?subject=x", "mailto:@b", "mailto:a@b\n"] {
        contact(invalid).problem(400, "invalidContact");
    }
    other.get(&url).problem(403, "unauthorized");
    other.get(&format!("{url}/orders")).problem(403, "unauthorized");

    let key_change = client.url("keyChange");
    let change = |new: &Key, signer: &Key, account: &str, old: &Key| {
        let header = json!({ "alg": "ES256", "jwk": new.jwk(), "url": key_change });
        client.post(&key_change, signer.sign(&header, &json!({ "account": account, "oldKey": old.jwk() }).to_string()))
    };
    let new = Key::generate();
    assert_has!(change(&new, &client.key, &url, &client.key).problem(400, "malformed"), "does not match");
    assert_has!(change(&new, &new, other.account.as_ref().unwrap(), &client.key).problem(400, "malformed"), "account");
    assert_has!(change(&new, &new, &url, &other.key).problem(400, "malformed"), "oldKey");
    let taken = change(&other.key, &other.key, &url, &client.key).expect(409);
    assert_eq!(Some(taken.header("location")), other.account);
    change(&new, &new, &url, &client.key).expect(200);

    client.get(&url).problem(400, "malformed");
    client.register(None).problem(400, "externalAccountRequired");
    client.key = new;
    assert_eq!(client.register(None).expect(200).header("location"), url);
    client.ready_order(&lab.web_server(), &[HOST]);

    assert_eq!(client.post(&url, json!({ "status": "deactivated" })).expect(200).text("status"), "deactivated");
    client.get(&url).problem(401, "unauthorized");
    assert_has!(client.register(Some(&admin.bind("server"))).problem(401, "unauthorized"), "stored account");
}

fn accounts_are_listed_and_ended(storage: Storage) {
    let ca = Instance::demo();
    ca.add_user("ann", &["Server Administrators"]);
    let lab = Lab::around(ca.on(storage), WAIVED);
    let server = lab.serve();
    let [admin, ann, joe] = ["admin", "ann", "joesmith"].map(|user| server.login(user));
    let [first, second] = [(); 2].map(|()| ann.acme_account("server"));
    admin.acme_account("server");

    assert_eq!(
        ann.get("/v1/acme/accounts?mine=true").expect(200).column("id"),
        [second.account_id(), first.account_id()]
    );
    assert_eq!(admin.get("/v1/acme/accounts").expect(200).column("id").len(), 3);
    ann.get("/v1/acme/accounts").refused(403, "access_denied");
    server.get("/v1/acme/accounts").refused(401, "unauthenticated");
    let end = |caller: &Client, id: &str| caller.post(&format!("/v1/acme/accounts/{id}/end"), json!({}));
    end(&server, first.account_id()).refused(401, "unauthenticated");
    end(&joe, first.account_id()).refused(403, "access_denied");
    for unknown in ["1234", "%00"] {
        end(&admin, unknown).refused(404, "not_found");
    }
    first.get(&first.url("newOrder").replace("new-order", "order/%00")).problem(404, "malformed");

    lab.write("leaf.pem", first.collect(&first.order(&[HOST]), &lab.csr));
    let serial = lab.serial_of(&lab.read("leaf.pem"));
    let open = first.order(&[HOST]);
    assert_has!(lab.run(&format!("kennel acme end {} --dir ca --user ann", first.account_id())), "is revoked");
    assert_has!(first.finalize(&open, &lab.csr).problem(401, "unauthorized"), "has been revoked");
    assert_eq!(ann.status_of(&serial), "valid");
    assert_has!(lab.fail(1, "kennel renew --dir ca --cert leaf.pem --key any.key"), "only by ACME");
    second.order(&[HOST]);
    end(&admin, second.account_id()).expect(200);
    second.try_order(&[HOST]).problem(401, "unauthorized");
}
