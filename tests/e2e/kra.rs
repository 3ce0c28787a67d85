//! Installing, renewing and cloning a stand-alone KRA, and recovering keys from it.

use crate::support::{standalone::*, *};

#[test]
fn pass_two_names_every_problem_and_changes_nothing() {
    let folder = Folder::new();
    folder.make_root("root");
    folder.make_root("other");
    write_overrides(
        &folder,
        "KRA",
        "kra",
        "pki_standalone=True\npki_storage_subject_dn=CN=Storage,O=%(pki_subsystem)s\npki_tomcat_server_port=8005",
    );
    let (status, report, notes) = folder.attempt(&spawn("KRA", "kra"));
    assert_eq!((status, report.matches(".csr -> ").count()), (0, 6), "{notes}");
    assert_has!(notes, "do not apply", "pki_tomcat_server_port");
    assert_has!(
        folder.run("openssl req -in kra/csr/storage.csr -noout -verify -text"),
        "O = KRA, CN = Storage",
        "Key Encipherment"
    );
    let contents = || folder.run("find kra -type f | sort | xargs sha256sum");
    let before = contents();
    folder.run(&spawn("KRA", "kra"));
    assert_eq!(contents(), before);

    sign_requests(&folder, "kra");
    folder.csr("stranger", "-subj /CN=Stranger");
    folder.run(
        "cd kra/certs; cp -r . ../../good; mv transport.crt x; mv storage.crt transport.crt; mv x storage.crt
        sign() { openssl x509 -req -CA ../../$1.pem -CAkey ../../$1.key -in $2 -out $3.crt ${@:4}; }
        sign root ../csr/admin.csr admin -days -1
        sign root ../../stranger.csr subsystem
        sign other ../csr/audit_signing.csr audit_signing
        sign root ../csr/sslserver.csr sslserver -extfile <(echo extendedKeyUsage=clientAuth)",
    );
    let before = contents();
    let problems = folder.fail(2, &spawn("KRA", "kra"));
    assert_has!(
        problems,
        "transport.crt): it is the storage certificate",
        "storage.crt): it is the transport certificate",
        "admin.crt): it expired"
    );
    assert_has!(
        problems,
        "subsystem.crt): it is for another key",
        "audit_signing.crt): the chain lacks",
        "sslserver.crt): its extendedKeyUsage lacks serverAuth"
    );
    assert_eq!(contents(), before);

    folder
        .run("cp good/* kra/certs/; openssl crl2pkcs7 -nocrl -certfile root.pem -outform DER -out kra/certs/chain.pem");
    // This certificate has no extensions at all, which is how a bare `openssl x509 -req` makes it.
    folder.run(
        "openssl x509 -req -in kra/csr/admin.csr -CA root.pem -CAkey root.key -outform DER -out kra/certs/admin.crt",
    );
    folder.run(&spawn("KRA", "kra"));
    assert_has!(folder.read("kra/kennel.toml"), "\nkra.standalone=true\n");

    let server = Server::start(&folder, "kra");
    let login = format!(
        "curl -sf --cacert root.pem --cert-type P12 --cert \"kra/admin.p12:$KENNEL_PASSWORD\" -X POST {}/v1/login",
        server.url
    );
    assert_has!(folder.run(&format!("{login} && {login} --tls-max 1.2")), "\"user\":\"kraadmin\"");
    folder.run("openssl x509 -req -in stranger.csr -CA root.pem -CAkey root.key -subj '/O=localhost Security Domain/CN=PKI Administrator' -copy_extensions copy -extfile <(echo keyUsage=digitalSignature) -out stranger.pem");
    server.presenting(&folder.path("stranger.pem"), &folder.path("stranger.key")).get("/v1/keys").expect(401);
    server.enroll("user", "").refused(404, "not_found");
    crate::hardening::assert_guarded(&folder, "kra", &server);
}

#[test]
fn a_renewal_reads_encrypted_keys_and_brings_no_removed_certificate_back() {
    let folder = Folder::new();
    folder.make_root("root");
    install(&folder, "OCSP", "ocsp", "");
    folder.run("kennel user cert ocspadmin --dir ocsp; cd ocsp/keys; echo secret >password");
    folder.run("cd ocsp/keys; openssl pkcs8 -topk8 -in sslserver.key -passout file:password >k; cat k >sslserver.key");
    folder.run(&spawn("OCSP", "ocsp"));
    let server = Server::start(&folder, "ocsp");
    administrator(&folder, "ocsp", &server).get("/v1/policy").expect(401);
}

/// Writes `clone.cfg`, for a clone that joins the security domain of the server `domain` as `user`.
fn write_clone_overrides(folder: &Folder, store: &str, domain: &Server, user: &str) {
    let port = domain.address().rsplit(':').next().unwrap();
    let domain = format!(
        "pki_security_domain_hostname=localhost\npki_security_domain_https_port={port}\npki_security_domain_user={user}\npki_security_domain_password={PASSWORD}"
    );
    let clone = "pki_clone=True\npki_https_port=9443\npki_clone_pkcs12_path=keys.p12\npki_clone_pkcs12_password=50%(\n";
    write_overrides(folder, "KRA", "clone", &format!("{clone}{store}{domain}"));
}

#[test]
fn a_key_comes_back_from_a_clone_after_the_master_is_lost() {
    let folder = Folder::new();
    let database = Postgres::start();
    folder.make_root("root");
    let store =
        format!("pki_ds_url={}\npki_ds_secure_connection_ca_pem_file={}\n", database.url(), database.root().display());
    install(&folder, "KRA", "master", &format!("{store}kennel_required_agents=3"));
    install(&folder, "KRA", "foreign", "");
    let master = Server::start(&folder, "master");
    let foreign = Server::start(&folder, "foreign");
    folder.run("export KENNEL_NEW_PASSWORD=$KENNEL_PASSWORD; for user in ann bob; do kennel user add $user --dir master --group 'Data Recovery Manager Agents'; done");
    folder.run("KENNEL_PKCS12_PASSWORD='50%(' kennel domain export-keys --dir master --out keys.p12");

    write_clone_overrides(&folder, &store, &foreign, "kraadmin");
    assert_has!(folder.fail(2, &spawn("KRA", "clone")), "not in the master's security domain");
    write_clone_overrides(&folder, &store, &master, "ann");
    folder.run(&spawn("KRA", "clone"));
    sign_requests(&folder, "clone");
    assert_has!(folder.fail(1, &spawn("KRA", "clone")), "ann lacks the right `modify`");
    folder.replace("clone.cfg", "user=ann", "user=kraadmin");
    folder.run(&spawn("KRA", "clone"));

    folder.replace("clone/kennel.toml", "required_agents = 3", "required_agents = 2");
    folder.replace("master.cfg", "pki_external_step_two=True", "");
    sign_requests(&folder, "master");
    folder.run(&format!("{} && {}", spawn("KRA", "master"), spawn("KRA", "clone")));
    folder.run("grep -F \"$(sed -n 2p master/certs/transport.crt)\" clone/system/transport.pem");
    let clone = Server::start(&folder, "clone");
    assert_has!(
        folder.run("kennel domain list --dir clone --user kraadmin"),
        "localhost:8443  master",
        "localhost:9443  clone"
    );

    folder.write("phrase", "a very memorable passphrase");
    let key = folder.run("kennel kra archive root.key --cert root.pem --label root --dir master --user ann");
    let phrase = folder.run("kennel kra archive phrase --kind passphrase --label phrase --dir master --user ann");
    assert_has!(
        folder.fail(2, "kennel kra archive phrase --kind symmetric-key --label phrase --dir master --user ann"),
        "has that label already"
    );
    let dump = database.dump() + &master.log();
    assert!(
        !dump.contains("memorable")
            && !dump.contains(&folder.run("base64 phrase")[..24])
            && dump.contains("wrapped_key")
    );
    drop(master);

    let kra = |user: &str, command: String| {
        format!("KENNEL_PKCS12_PASSWORD=p12-secret kennel kra {command} --dir clone --user {user}")
    };
    let id = folder.run(&kra("ann", format!("recover {key}")));
    folder.run(&kra("ann", format!("approve {id}")));
    assert_has!(folder.fail(2, &kra("ANN", format!("approve {id}"))), "needs another agent");
    assert_has!(folder.fail(1, &kra("ann", format!("retrieve {id} --out back.key"))), "1 of the 2 approvals");
    folder.run(&kra("bob", format!("approve {id}")));
    assert_has!(folder.fail(1, &kra("bob", format!("retrieve {id} --out back.key"))), "only its requester");
    folder.run(&kra("ann", format!("retrieve {id} --out back.key")));
    assert_eq!(folder.run("openssl pkey -in back.key"), folder.run("openssl pkey -in root.key"));
    assert_has!(folder.fail(2, &kra("ann", format!("retrieve {id} --out again.key"))), "complete already");

    let approved = |key: &str| {
        let id = folder.run(&kra("bob", format!("recover {key}")));
        for agent in ["ann", "kraadmin"] {
            folder.run(&kra(agent, format!("approve {id}")));
        }
        id
    };
    folder.run(&kra("bob", format!("retrieve {} --pkcs12 --out back.p12", approved(&key))));
    assert_eq!(
        folder.run("openssl pkcs12 -in back.p12 -passin pass:p12-secret -nodes | openssl pkey"),
        folder.run("openssl pkey -in root.key")
    );
    folder.run(&kra("bob", format!("retrieve {} --out back.txt", approved(&phrase))));
    assert_eq!(folder.read("back.txt"), folder.read("phrase"));
    database.sql("UPDATE records SET body = replace(body, '\"label\":\"phrase\"', '\"label\":\"harmless\"')");
    assert_has!(
        folder.fail(2, &kra("bob", format!("retrieve {} --out moved.txt", approved(&phrase)))),
        "does not open"
    );

    let admin = administrator(&folder, "master", &clone);
    assert_eq!(admin.get("/v1/audit?event=recover&outcome=success").column("actor"), ["bob", "bob", "ann"]);
    folder.run("kennel domain remove localhost:8443 --dir clone --user kraadmin && kennel audit verify --dir clone");
    Server::start(&folder, "master").get("/readyz").refused(503, "not_ready");
}
