//! A stand-alone OCSP responder answers for other CAs from their CRLs.

use crate::support::{standalone::*, *};

/// Writes `NAME.crl`, with 0x0BAD revoked.
pub fn make_crl(folder: &Folder, ca: &str, name: &str, number: u8, options: &str) {
    folder.write("index.txt", "R\t400101000000Z\t200101000000Z,keyCompromise\t0BAD\tunknown\t/CN=bad\n");
    folder.write("number", format!("{number:02x}\n"));
    folder.write("ca.cnf", "[ca]\ndefault_ca = it\n[it]\ndatabase = index.txt\ncrlnumber = number\ndefault_md = sha256\ndefault_crl_days = 1\n");
    folder
        .run(&format!("openssl ca -config ca.cnf -gencrl -cert {ca}.pem -keyfile {ca}.key -out {name}.crl {options}"));
}

#[test]
fn answers_for_external_cas_from_their_newest_crls() {
    let folder = Folder::new();
    for name in ["root", "second"] {
        folder.make_root(name);
    }
    install(&folder, "OCSP", "ocsp", "pki_ocsp_signing_key_type=ecc\npki_ocsp_signing_key_size=nistp256");
    assert_has!(folder.read("ocsp/kennel.toml"), "\nocsp.standalone=true\n");
    let server = Server::start(&folder, "ocsp");
    let agent = |command: &str| {
        format!("kennel ocsp {command} --dir ocsp --client-cert ocsp/system/admin.pem --client-key ocsp/keys/admin.key")
    };
    let ask = |server: &Server, ca: &str, serial: &str| {
        let trust = if ca == "root" { "" } else { "-VAfile ocsp/system/ocsp_signing.pem" };
        let (_, answer, _) = folder.attempt(&format!("openssl ocsp -CAfile root.pem {trust} -issuer {ca}.pem -serial {serial} -url {}/ocsp -respout answer.der 2>&1", server.url));
        answer
    };

    assert_has!(ask(&server, "root", "1"), "unauthorized");
    make_crl(&folder, "root", "old", 1, "");
    assert_has!(folder.fail(2, &agent("add-crl old.crl")), "has not been added");
    folder.run(&format!("{} && {}", agent("add-ca root.pem"), agent("add-ca second.pem")));
    assert_has!(ask(&server, "root", "1"), "trylater");

    make_crl(&folder, "root", "new", 2, "");
    folder.run(&agent("add-crl new.crl"));
    assert_has!(ask(&server, "root", "0x600D"), "Response verify OK", "0x600D: good");
    assert_has!(ask(&server, "root", "0x0BAD"), "Response verify OK", "revoked", "keyCompromise");
    folder.run("lint_ocsp_response lint -s ERROR answer.der");
    assert_has!(folder.fail(2, &agent("add-crl old.crl")), "not newer");
    folder.run("openssl req -x509 -key second.key -subj '/CN=External root' -out forger.pem; cp second.key forger.key");
    make_crl(&folder, "forger", "forged", 3, "");
    assert_has!(folder.fail(2, &agent("add-crl forged.crl")), "the signature does not match");

    make_crl(&folder, "second", "brief", 1, "-crlsec 8");
    folder.run(&agent("add-crl brief.crl"));
    assert_has!(ask(&server, "second", "1"), "Response verify OK", "1: good");
    eventually("the expired CRL gives no answer", || ask(&server, "second", "1").contains("trylater"));

    crate::hardening::assert_guarded(&folder, "ocsp", &server);
    drop(server);
    assert_has!(ask(&Server::start(&folder, "ocsp"), "root", "0x0BAD"), "revoked");
}

#[test]
fn fetches_crls_from_configured_urls() {
    let ca = Instance::demo();
    let authority = ca.serve();
    ca.make_root("root");
    install(&ca, "OCSP", "ocsp", "");
    let fetching = format!(
        "ocsp.crl_urls = ['{}/v1/crl']\nocsp.fetch_interval = '1s'\nocsp.ca_file = '../ca/ca.pem'\n# ocsp.crl_urls",
        authority.url
    );
    ca.replace("ocsp/kennel.toml", "# ocsp.crl_urls", &fetching);
    let server = Server::start(&ca, "ocsp");
    administrator(&ca, "ocsp", &server).send("POST", "/v1/cas", ca.read("ca/ca.pem")).expect(200);
    let status = || {
        let url = format!("{}/ocsp/ee/ocsp", server.url);
        let (_, answer, _) =
            ca.attempt(&format!("openssl ocsp -noverify -issuer ca/ca.pem -cert ca/joesmith.pem -url {url}"));
        answer
    };
    eventually("it has the CRL", || status().contains("good"));
    ca.run(
        "kennel cert revoke $(openssl x509 -in ca/joesmith.pem -noout -serial | cut -d= -f2) --dir ca --user joesmith",
    );
    eventually("it has the next CRL", || status().contains("revoked"));
}
