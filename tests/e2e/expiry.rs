//! Warnings before something expires, and an issuer that has.

use crate::support::{standalone::*, *};

/// Starts the server with its clock so far ahead. The command line and the tests' own client stay in the present.
fn serve_later(folder: &Folder, dir: &str, offset: &str) -> Server {
    let library = folder.run("ls /usr/lib/*/faketime/libfaketimeMT.so.1");
    let clock = format!("LD_PRELOAD={library} FAKETIME={offset} FAKETIME_DONT_FAKE_MONOTONIC=1");
    Server::launch(folder, dir, &format!("{clock} exec kennel serve --dir {dir} --listen 127.0.0.1:0"))
}

fn fetched(folder: &Folder, server: &Server, path: &str) -> String {
    folder.run(&format!("curl -sk {}{path}", server.url))
}

#[test]
fn an_issuer_that_cuts_certificates_short_is_warned_of_everywhere() {
    let ca = Instance::demo();
    let server = ca.serve();
    assert_has!(ca.run("kennel status --dir ca"), "default.1", "Nothing needs attention");
    assert_eq!(server.gauge("kennel_status_warnings"), 0);

    ca.issuer("add brief --subject CN=Brief --validity 200d");
    ca.add_profile_of("brief");
    let warning = "certificates of the profile `brief` are cut short";
    eventually("the log warns", || server.log().contains(warning));
    let (status, said, _) = ca.attempt("kennel status --dir ca");
    assert_eq!(status, 1);
    assert_has!(said, warning);
    assert_eq!(server.gauge("kennel_profiles_cut_short"), 1);
    assert_has!(server.get("/metrics").body(), "kennel_expiry_timestamp_seconds{kind=\"issuer\",name=\"brief.1\"}");

    ca.issuer("renew brief --validity 3y");
    ca.run("kennel status --dir ca");
    server.stop();

    let later = serve_later(&ca, "ca", "+950d");
    assert_has!(fetched(&ca, &later, "/v1/status"), "the issuer brief.1 expires at", "kennel issuer rotate brief");
    assert_has!(later.log(), "the issuer brief.1 expires at");
}

#[test]
fn an_expired_issuer_refuses_and_lets_an_administrator_mend_it() {
    let folder = Folder::new();
    folder.run("faketime '-40 days' kennel init --dir ca --validity 30d");
    let ca = Instance { csr: folder.csr("any", "-subj /CN=x"), folder, database: None };
    let _server = ca.serve();

    assert_has!(ca.attempt("kennel status --dir ca").1, "the issuer default.1 expired at");
    ca.run("kennel policy status --dir ca --user admin");
    assert_has!(ca.fail(1, "kennel enroll --dir ca --user admin"), "valid only from");
    assert_has!(ca.issuer("rotate --validity 10y"), "linked with no other root");
    ca.run("kennel enroll --dir ca --user admin; kennel status --dir ca; kennel audit verify --dir ca");
    ca.run(&format!("openssl verify -CAfile {} admin.pem", ca.save_issuer("default.2")));
}

#[test]
fn a_stand_alone_services_certificates_and_crls_are_warned_of() {
    let folder = Folder::new();
    folder.make_root("root");
    install(&folder, "KRA", "kra", "");
    install(&folder, "OCSP", "ocsp", "");
    let responder = Server::start(&folder, "ocsp");
    assert_has!(folder.run("kennel status --dir ocsp"), "ocsp_signing", "Nothing needs attention");
    folder.write("ca.cnf", "[ca]\ndefault_ca = own\n[own]\ndatabase = /dev/null\ndefault_md = sha256\n");
    folder.run(
        "openssl ca -config ca.cnf -gencrl -cert root.pem -keyfile root.key -crldays 30 -out root.crl
        kennel ocsp add-ca root.pem --dir ocsp --user ocspadmin; kennel ocsp add-crl root.crl --dir ocsp --user ocspadmin",
    );
    responder.stop();

    // OpenSSL has given the certificates thirty days.
    let kra = serve_later(&folder, "kra", "+25d");
    assert_has!(
        fetched(&folder, &kra, "/v1/status"),
        "the transport certificate expires at",
        "the storage certificate"
    );
    let responder = serve_later(&folder, "ocsp", "+25d");
    assert_has!(responder.log(), "the ocsp_signing certificate expires at", "the CRL of CN=External root expires at");
}
