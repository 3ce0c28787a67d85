//! Replacing an issuer's key.

use crate::support::*;

/// OpenSSL, GnuTLS, NSS, Java and rustls each verify `NAME.pem` or the server, trusting nothing but `root`.
#[track_caller]
fn all_verify(folder: &Folder, server: &Server, name: &str, root: &str) {
    let port = server.address().rsplit(':').next().unwrap();
    assert!(folder.openssl_verifies(name, root));
    folder.run(&format!(
        "cat {name}.pem {name}-chain.pem >whole.pem
        openssl s_client -connect 127.0.0.1:{port} -no-CApath -no-CAstore -CAfile {root} -verify_return_error </dev/null
        certtool --verify --load-ca-certificate {root} --infile whole.pem
        gnutls-cli --x509cafile {root} --port {port} localhost </dev/null
        java $REPOSITORY/tests/clients/Verify.java {root} whole.pem 127.0.0.1 {port}
        rm -rf nss parts; mkdir nss parts
        certutil -N -d nss --empty-password; certutil -A -d nss -n root -t CT,C,C -a -i {root}
        csplit -szf parts/ whole.pem '/BEGIN/' '{{*}}'
        for engine in '' -pp; do vfychain -d nss $engine -u 0 $(printf -- '-a %s ' parts/*); done
        tstclnt -d nss -h 127.0.0.1 -a localhost -p {port} -Q"
    ));
    Client::new(&server.url, folder.bytes(root)).get("/healthz").expect(200);
}

/// Each certificate of the chain is signed by the next, and the last by itself.
#[track_caller]
fn assert_one_path(folder: &Folder, name: &str, length: usize) {
    folder.run(&format!(
        "rm -rf parts; mkdir parts; cat {name}.pem {name}-chain.pem | csplit -szf parts/ - '/BEGIN/' '{{*}}'"
    ));
    assert_eq!(folder.run("ls parts | wc -l"), (length + 1).to_string());
    for position in 0..=length {
        let signer = (position + 1).min(length);
        folder.run(&format!(
            "openssl verify -partial_chain -check_ss_sig -no-CApath -CAfile parts/{signer:02} parts/{position:02}"
        ));
    }
}

fn states(server: &Server) -> Vec<String> {
    server.get("/v1/issuers").expect(200).column("state")
}

#[test]
fn a_client_may_trust_either_root() {
    for (first_key, options) in [("rsa2048", "--key-type p256"), ("p256", "--subject 'CN=Kennel CA'")] {
        let folder = Folder::new();
        folder.run(&format!("kennel init --dir ca --key-type {first_key}"));
        let ca = Instance { csr: folder.csr("any", "-subj /CN=x"), folder, database: None };
        ca.issuer("add below --parent default --subject CN=Below");
        ca.add_profile_of("below");
        let server = ca.serve();
        let admin = server.login("admin");
        assert_has!(ca.issuer(&format!("rotate {options}")), "default.2", "linked with default.1");

        ca.save_issued("new", admin.enroll("user", &ca.csr));
        ca.save_issued("below", admin.enroll("below", &ca.csr));
        assert_one_path(&ca, "new", 2);
        assert_one_path(&ca, "below", 3);
        for root in ["ca/ca.pem".into(), ca.save_issuer("default.2")] {
            all_verify(&ca, &server, "new", &root);
            all_verify(&ca, &server, "below", &root);
        }
        ca.run("kennel audit verify --dir ca");
        ca.make_root("stranger");
        assert!(!ca.openssl_verifies("new", "stranger.pem"));

        let bundle = server.get("/v1/issuers/default/roots.pem").expect(200).body();
        assert_eq!(bundle, ca.read("ca/ca.pem") + &ca.read("default.2.pem"));
        ca.write("est.b64", server.get("/.well-known/est/cacerts").expect(200).body());
        assert_eq!(ca.run("base64 -d est.b64 | openssl pkcs7 -inform DER -print_certs | grep -c BEGIN"), "4");
    }
}

#[test]
fn a_link_or_a_renewal_keeps_the_subjects_bytes_and_the_key_identifier() {
    let ca = Instance::demo();
    ca.write("old.cnf", "[req]\nstring_mask = nombstr\ndistinguished_name = dn\n[dn]\n");
    ca.run(
        "openssl req -x509 -config old.cnf -newkey rsa:2048 -nodes -keyout old.key -out old.pem -subj '/O=A_b/CN=Old' -days 400 \\
            -addext basicConstraints=critical,CA:TRUE -addext keyUsage=keyCertSign,cRLSign -addext subjectKeyIdentifier=0102 \\
            -addext authorityKeyIdentifier=none -addext 'nameConstraints=critical,permitted;DNS:acme.com'",
    );
    ca.issuer("add old --import-cert old.pem --import-key old.key");
    ca.issuer("rotate old");
    let shown: Value = ca.issuer("show old --json").parse().unwrap();
    ca.write("link.pem", shown["links"][1].as_str().unwrap());
    ca.issuer("renew old.1 --validity 900d");

    let identity = |file: &str| {
        ca.run(&format!("openssl x509 -in {file} -noout -subject -nameopt dump_all,dump_der -ext subjectKeyIdentifier,nameConstraints | sort"))
    };
    assert_has!(identity("old.pem"), "01:02", "#1403415F62");
    assert_eq!(identity("link.pem"), identity("old.pem"));
    assert_eq!(identity(&ca.save_issuer("old.1")), identity("old.pem"));
    assert_has!(ca.issuer("show old"), "CN=Old G2", "permitted;DNS:acme.com");
}

fn each_key_goes_on_answering_for_its_own(storage: Storage) {
    let ca = Instance::demo().with_urls();
    ca.add_vetted_profile();
    ca.add_profile("spelled", "user.conf", "spelled.conf");
    ca.write(
        "ca/policy/extensions/spelled.conf",
        "extendedKeyUsage = clientAuth\ncrlDistributionPoints = URI:http://ca.test/v1/crl",
    );
    let ca = ca.on(storage);
    let server = ca.serve();
    let joe = server.login("joesmith");
    let admin = server.login("admin");
    let old = ca.obtain(&server, &joe, "old");
    let lost = ca.save_issued("lost", joe.enroll("user", &ca.csr));
    let waiting = joe.enroll("vetted", &ca.csr).expect(202).text("id");
    let number_before = ca.crl_number_of(&server);
    let files_before = ca.run("sha256sum ca/ca.pem ca/kennel.toml ca/keys/ca.key");

    ca.issuer("rotate --key-type p384");
    assert_eq!(ca.run("sha256sum ca/ca.pem ca/kennel.toml ca/keys/ca.key"), files_before);
    assert_eq!(states(&server), ["superseded", "active"]);
    let new_root = ca.save_issuer("default.2");
    old.try_login().expect(200);
    let renewed = ca.save_issued("renewed", old.renew());
    ca.save_issued("spelled", joe.enroll("spelled", &ca.csr));
    for name in ["renewed", "spelled"] {
        let urls = ["ca.test/v1/issuers/default.2/crl", "ca.test/v1/issuers/default.2/ca.cer", "ca.test/ocsp"];
        assert_has!(ca.run(&format!("kennel cert show {name}.pem")), urls[0], urls[1], urls[2]);
    }
    let approved = admin.act(&waiting, "approve").expect(200).text("serial");
    assert_eq!(admin.get(&format!("/v1/certificates/{approved}")).text("issuer"), "default.2");

    admin.revoke(&lost, "superseded").expect(200);
    admin.revoke(&renewed, "superseded").expect(200);
    for path in ["/v1/crl", "/v1/issuers/default.1/crl", "/ca/ee/ca/getCRL"] {
        let crl = ca.checked_crl(&server, path, "ca/ca.pem");
        assert!(crl.contains(&lost) && !crl.contains(&renewed), "{crl}");
    }
    assert_eq!(ca.crl_number_of(&server), number_before + 1);
    let crl = ca.checked_crl(&server, "/v1/issuers/default.2/crl", &new_root);
    assert!(crl.contains(&renewed) && !crl.contains(&lost), "{crl}");
    ca.write("ca.cer", server.get("/v1/ca.cer").bytes);
    assert_eq!(ca.run("openssl x509 -inform DER -in ca.cer"), ca.read("ca/ca.pem").trim());

    assert_has!(ca.checked_ocsp(&server, "ca/ca.pem", &old.serial), ": good");
    assert_has!(ca.checked_ocsp(&server, &new_root, "renewed"), ": revoked");
    assert_eq!(ca.ocsp_status(&server, &new_root, &old.serial), "unknown");
    assert_eq!(ca.ocsp_status(&server, "ca/ca.pem", &renewed), "unknown");
    let found = |issuer: &str| admin.get(&format!("/v1/certificates?profile=user&issuer={issuer}")).column("serial");
    assert_eq!(found("default.2"), [renewed]);
    assert_eq!(found("default").len(), found("default.1").len() + 1);

    let replay = admin.post("/v1/policy/replay", json!({})).expect(200);
    assert_eq!(replay.json["not_reproduced"], 0, "{}", replay.json);
    server.stop();
    ca.serve().stop();
    ca.run("kennel audit verify --dir ca; kennel audit verify --dir ca --cert ca/ca.pem");
    ca.fail(1, &format!("kennel audit verify --dir ca --cert {new_root}"));
}
crate::on_each_store!(each_key_goes_on_answering_for_its_own);

#[test]
fn a_staged_key_starts_when_it_is_due_or_is_taken_back() {
    let ca = Instance::demo();
    assert_has!(ca.issuer("rotate --stage"), "It is staged");
    let server = ca.serve();
    let joe = server.login("joesmith");
    let signer = || joe.enroll("user", &ca.csr).expect(201).text("issuer");
    let root_count = || server.get("/v1/issuers/default/roots.pem").body().matches("BEGIN").count();
    assert_eq!((signer(), root_count()), ("default.1".into(), 2));
    assert_eq!(joe.enroll("user", &ca.csr).text("chain"), ca.read("ca/ca.pem"));
    assert_has!(ca.issuer_refuses("rotate"), "default.2 has yet to take over");

    ca.write("link.pem", server.get("/v1/issuers/default.2").json["links"][0].as_str().unwrap());
    assert_has!(ca.checked_ocsp(&server, "ca/ca.pem", "link"), ": good");
    ca.issuer("cancel");
    assert_eq!((signer(), root_count()), ("default.1".into(), 1));
    assert_has!(ca.checked_ocsp(&server, "ca/ca.pem", "link"), ": revoked");

    assert_has!(ca.issuer_refuses("rotate --at 2001-01-01"), "has passed");
    assert_has!(ca.issuer("rotate --at 2200-01-01"), "default.3", "issues from 2200");
    assert_eq!(signer(), "default.1");
    ca.issuer("activate --at $(date -u -d '+4 seconds' +%FT%TZ)");
    eventually("the staged key starts by itself", || signer() == "default.3");
    assert_has!(ca.issuer_refuses("cancel"), "no key that is staged");
}

#[test]
fn a_subordinates_rollover_waits_for_its_certificate() {
    let ca = Instance::demo();
    ca.make_root("root");
    let sign = |csr: &str| {
        ca.run(&format!(
            "openssl x509 -req -in {csr} -CA root.pem -CAkey root.key -copy_extensions copy -days 800 -out signed.pem"
        ))
    };
    assert_has!(ca.issuer("add sub --subordinate --subject CN=Sub"), "ca/issuers/sub.1.csr");
    ca.add_profile_of("sub");
    let server = ca.serve();
    let joe = server.login("joesmith");
    assert_has!(joe.enroll("sub", &ca.csr).refused(403, "guard_refused"), "has no certificate yet");
    sign("ca/issuers/sub.1.csr");
    assert_has!(ca.issuer_refuses("certify sub signed.pem"), "lacks the certificate of CN=External root");
    ca.issuer("certify sub signed.pem root.pem");

    ca.issuer("rotate sub");
    assert_eq!(joe.enroll("sub", &ca.csr).expect(201).text("issuer"), "sub.1");
    sign("any.csr");
    assert_has!(ca.issuer_refuses("certify sub signed.pem root.pem"), "made from another CSR");
    sign("ca/issuers/sub.2.csr");
    ca.issuer("certify sub signed.pem");
    let issued = joe.enroll("sub", &ca.csr);
    assert_eq!(issued.text("issuer"), "sub.2");
    ca.save_issued("leaf", issued);
    assert!(ca.openssl_verifies("leaf", "root.pem"));
}

#[test]
fn a_certificate_that_differs_from_its_csr_needs_the_operators_word() {
    let ca = Instance::demo();
    ca.make_root("root");
    ca.issuer("add sub --subordinate --subject CN=Sub --permit-domain acme.com --path-length 0");
    ca.write("loose.cnf", "basicConstraints = critical, CA:TRUE\nkeyUsage = keyCertSign, cRLSign\n");
    ca.run(
        "openssl x509 -req -in ca/issuers/sub.1.csr -CA root.pem -CAkey root.key -extfile loose.cnf -subj /CN=Other -out signed.pem",
    );
    let refusal = ca.issuer_refuses("certify sub signed.pem root.pem");
    assert_has!(refusal, "CN=Other and not CN=Sub", "name constraints", "path length of 0", "--accept-changes");
    assert_has!(ca.issuer("certify sub signed.pem root.pem --accept-changes"), "sub.1 is CN=Other");
}

#[test]
fn a_second_rollover_says_what_gnutls_needs() {
    let ca = Instance::demo();
    assert!(!ca.issuer("rotate").contains("GnuTLS"));
    assert_has!(ca.issuer("rotate"), "GnuTLS", "kennel issuer retire default.1");
    let server = ca.serve();
    ca.run("kennel enroll --dir ca --user admin --out leaf.pem --chain-out leaf-chain.pem");
    assert_one_path(&ca, "leaf", 3);
    for root in ["default.1", "default.2", "default.3"] {
        assert!(ca.openssl_verifies("leaf", &ca.save_issuer(root)));
    }

    ca.issuer("retire default.1 --force");
    ca.save_issued("leaf", Client::new(&server.url, ca.bytes("default.3.pem")).login("admin").enroll("user", &ca.csr));
    all_verify(&ca, &server, "leaf", "default.3.pem");
}

#[test]
fn a_cluster_rolls_over_with_no_failed_request() {
    let ca = Instance::demo().into_cluster();
    ca.run("cp -r second asleep");
    let nodes = [ca.serve(), Server::start(&ca, "second")];
    let turn = std::sync::atomic::AtomicUsize::new(0);
    let enroll_and_ask_the_other = || {
        let number = turn.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
        let issuer = nodes[number % 2].basic("joesmith", PASSWORD).enroll("user", &ca.csr).expect(201).text("issuer");
        nodes[(number + 1) % 2].get(&format!("/v1/issuers/{issuer}/crl")).expect(200);
        issuer
    };
    let signers = under_load(2, enroll_and_ask_the_other, || {
        ca.issuer("rotate");
        ca.run("kennel issuer rotate --dir second");
    });
    assert!(signers.contains(&"default.1".into()) && signers.contains(&"default.2".into()));

    let late = Server::start(&ca, "asleep");
    for node in nodes.iter().chain([&late]) {
        eventually("the node has the newest key", || node.get("/readyz").status == 200);
        assert_eq!(node.login("joesmith").enroll("user", &ca.csr).expect(201).text("issuer"), "default.3");
    }
    let key = ca.run("sed -n 2p ca/keys/default.2-*.key");
    assert!(!ca.stored().contains(&key), "the database holds a key in the clear");
    ca.run("kennel audit verify --dir asleep");
}

#[test]
fn a_new_key_reaches_only_the_nodes_that_have_the_secret() {
    let ca = Instance::demo().into_cluster();
    ca.run("cp -r second without");
    for node in ["ca", "second"] {
        ca.write(&format!("{node}/keys/sharing"), "a long secret that only the nodes have\n");
        ca.replace(&format!("{node}/kennel.toml"), "[ca]", "[ca]\nkey_sharing_secret_file = 'keys/sharing'");
    }
    ca.issuer("rotate");
    let second = Server::start(&ca, "second");
    assert_eq!(second.login("joesmith").enroll("user", &ca.csr).expect(201).text("issuer"), "default.2");
    assert_has!(ca.fail(2, "timeout 60 kennel serve --dir without"), "`ca.key_sharing_secret_file` must be the same");
}

#[test]
fn the_database_alone_adds_no_issuer() {
    let ca = Instance::demo();
    // Another instance's change is well formed, and is signed by a key that this one does not know.
    ca.run("kennel init --dir other; kennel issuer add rogue --subject CN=Rogue --dir other");
    let server = ca.serve();
    let change = ca.read("other/issuers/history.jsonl");
    ca.sql(&format!("INSERT INTO records VALUES ('issuer change/1', 'issuer change', 1, '', '', '{change}'); INSERT INTO meta VALUES ('issuer_changes', '1')"));

    eventually("the node reports it", || server.get("/readyz").status == 503);
    assert_has!(server.log(), "not signed by a key that this node trusts");
    assert_eq!(states(&server), ["active"]);
    server.login("joesmith").enroll("user", &ca.csr).expect(201);
}

#[test]
fn a_crash_at_any_step_leaves_the_old_state_or_the_new() {
    let ca = Instance::demo();
    let shim = ca.shim("crash_at_sync");
    ca.run("cp -r ca before");
    let mut outcomes = Vec::new();
    for step in 1.. {
        ca.run("rm -r ca; cp -r before ca");
        let (status, ..) =
            ca.attempt(&format!("CRASH_AT={step} LD_PRELOAD={} kennel issuer rotate --dir ca", shim.display()));
        let server = ca.serve();
        let generations = states(&server).len();
        let newest = format!("default.{generations}");
        let joe = server.login("joesmith");
        eventually("the newest key issues", || joe.enroll("user", &ca.csr).expect(201).text("issuer") == newest);
        ca.save_issued("leaf", joe.enroll("user", &ca.csr));
        assert!(ca.openssl_verifies("leaf", "ca/ca.pem"));
        server.stop();
        assert_eq!(
            ca.run("kennel audit export --dir ca | grep -c '\"event\":\"issuer\"' || true"),
            (generations - 1).to_string()
        );
        ca.run("kennel audit verify --dir ca");

        outcomes.push(generations);
        if status == 0 {
            break;
        }
    }
    assert!(outcomes.is_sorted() && outcomes[0] == 1 && outcomes[outcomes.len() - 2] == 2, "{outcomes:?}");
}

#[test]
fn a_key_is_retired_once_nothing_needs_it() {
    let ca = Instance::demo();
    ca.issuer("add brief --subject CN=Brief");
    ca.add_profile_of("brief");
    ca.replace("ca/policy/profiles/brief.toml", "365d", "1s");
    let server = ca.serve();
    let joe = server.login("joesmith");
    let alive = joe.enroll("user", &ca.csr).expect(201).text("serial");
    joe.enroll("brief", &ca.csr).expect(201);
    assert_has!(ca.issuer_refuses("retire default.1"), "rotate first");
    ca.issuer("add below --parent default --subject CN=Below");
    ca.issuer("rotate");
    ca.issuer("rotate brief");
    assert_has!(ca.issuer("retire brief.1"), "brief.1 is retired");

    let (status, said, _) = ca.attempt("kennel issuer retire default.1 --dir ca");
    assert_eq!(status, 1);
    assert_has!(said, "have not expired: 2", alive, "joesmith");
    joe.revoke(&alive, "superseded").expect(200);
    ca.issuer("retire default.1 --force");
    server.stop();

    ca.run("rm ca/keys/ca.key");
    let server = Server::start(&ca, "ca");
    let new_root = ca.save_issuer("default.2");
    let client = Client::new(&server.url, ca.bytes(&new_root));
    assert_has!(ca.checked_crl(&client, "/v1/crl", "ca/ca.pem"), alive);
    assert_eq!(client.login("joesmith").enroll("user", &ca.csr).text("chain"), ca.read(&new_root));
    assert_has!(client.get("/v1/status").body(), "below.1 is below default.1, which is retired");
    ca.issuer("renew below --out below.pem");
    assert_eq!(ca.read("below.pem"), ca.read(&ca.save_issuer("below.1")));
    assert!(!client.get("/v1/status").body().contains("retired"));
    ca.run("kennel enroll --dir ca --user admin; kennel audit verify --dir ca; kennel backup --dir ca --to saved");
}

#[test]
fn a_compromised_key_is_revoked_at_its_parent_and_its_holders_are_listed() {
    let ca = Instance::demo();
    ca.issuer("add sub --parent default --subject CN=Sub");
    ca.issuer("add lowest --parent sub --subject CN=Lowest");
    ca.add_profile_of("sub");
    ca.add_profile_of("lowest");
    let server = ca.serve();
    let admin = server.login("admin");
    let held = ca.hold(&server, server.login("joesmith").enroll("sub", &ca.csr), "any");
    let lower = ca.save_issued("lower", admin.enroll("lowest", &ca.csr));
    let unaffected = ca.save_issued("other", admin.enroll("user", &ca.csr));
    let sub = ca.save_issuer("sub.1");
    let sub_serial = ca.run(&format!("openssl x509 -in {sub} -noout -serial | cut -d= -f2")).to_lowercase();
    assert_has!(admin.revoke(&sub_serial, "keyCompromise").refused(403, "access_denied"), "kennel issuer revoke");

    assert_has!(ca.issuer("revoke sub.1 --dry-run"), held.serial);
    admin.enroll("sub", &ca.csr).expect(201);
    let said = ca.issuer("revoke sub.1");
    assert_has!(said, held.serial, "joesmith", lower, "on the CRL of default.1", "kennel issuer rotate sub");
    assert!(!said.contains(&unaffected));
    assert_has!(ca.checked_crl(&server, "/v1/crl", "ca/ca.pem"), sub_serial, "ca compromise");
    assert_has!(ca.checked_ocsp(&server, &sub, &held.serial), ": revoked");
    for profile in ["sub", "lowest"] {
        assert_has!(admin.enroll(profile, &ca.csr).refused(403, "guard_refused"), "revoked as compromised");
    }

    ca.issuer("rotate sub");
    ca.issuer("renew lowest");
    ca.save_issued("renewed", held.renew());
    ca.save_issued("lower", admin.enroll("lowest", &ca.csr));
    for name in ["renewed", "lower"] {
        assert!(ca.openssl_verifies(name, "ca/ca.pem"));
        assert!(!ca.read(&format!("{name}-chain.pem")).contains(&ca.read(&sub)));
    }
}
