//! The CA's own key and certificate: subordinate, imported or in an HSM. Also the server's TLS certificate.

use crate::support::*;

fn issues_under(folder: &Folder, dir: &str, root: &str) {
    let _server = Server::start(folder, dir);
    folder.run(&format!(
        "kennel enroll --dir {dir} --user admin && openssl verify -CAfile {root} -untrusted {dir}/ca.pem admin.pem"
    ));
}

#[test]
fn a_subordinate_waits_for_its_chain() {
    let folder = Folder::new();
    folder.make_root("root");
    folder.run("echo 'key secret' >password; kennel init --dir sub --subordinate --subject 'CN=Issuing CA' --key-password-file password");
    assert_has!(folder.read("sub/keys/ca.key"), "ENCRYPTED PRIVATE KEY");
    folder.run("openssl pkey -in sub/keys/ca.key -passin file:password -noout");
    assert_has!(folder.fail(2, "kennel serve --dir sub"), "waits for its certificate");
    let sign = "openssl x509 -req -in sub/ca.csr -CA root.pem -CAkey root.key -out sub.pem";
    assert_has!(folder.fail(2, &format!("{sign}; kennel init --dir sub --chain sub.pem root.pem")), "is not a CA");
    assert_has!(
        folder.fail(2, &format!("{sign} -copy_extensions copy; kennel init --dir sub --chain sub.pem")),
        "the chain lacks"
    );
    assert_has!(folder.fail(2, "kennel init --dir sub --chain root.pem"), "none of the certificates belongs");
    folder.run("openssl crl2pkcs7 -nocrl -certfile root.pem -certfile sub.pem -out chain.p7b; kennel init --dir sub --chain chain.p7b");
    issues_under(&folder, "sub", "root.pem");
    assert_has!(folder.fail(2, "echo wrong >password; kennel serve --dir sub"), "the password is wrong");
}

#[test]
fn an_existing_ca_keeps_its_name_byte_for_byte() {
    let folder = Folder::new();
    // This mask gives PrintableString and T61String, which Kennel would not choose.
    folder.write("old.cnf", "[req]\nstring_mask = default\nutf8 = yes\ndistinguished_name = dn\n[dn]\n");
    folder.run("openssl req -x509 -config old.cnf -newkey rsa:2048 -nodes -keyout old.key -out old.pem -subj '/O=Zoë/CN=Old CA' -addext basicConstraints=critical,CA:TRUE");
    folder.run("openssl rsa -in old.key -traditional -out pkcs1.key; kennel init --dir pem --import-cert old.pem --import-key pkcs1.key");
    folder.run("openssl pkcs12 -export -in old.pem -inkey old.key -passout pass:p12 -out old.p12; echo p12 | kennel init --dir p12 --import-pkcs12 old.p12");
    for dir in ["pem", "p12"] {
        issues_under(&folder, dir, "old.pem");
        let name = |file: &str, which: &str| {
            folder.run(&format!("openssl x509 -in {file} -noout -{which} -nameopt dump_all,dump_der | cut -d= -f2-"))
        };
        assert_eq!(name("admin.pem", "issuer"), name("old.pem", "subject"));
    }
    assert_has!(folder.fail(2, "echo wrong | kennel init --dir bad --import-pkcs12 old.p12"), "the password is wrong");
    assert!(!folder.path("bad").exists());
    assert_has!(folder.fail(2, "chmod 644 pem/keys/ca.key; kennel serve --dir pem"), "chmod 600");
}

#[test]
fn a_windows_cas_name_constraints_hold() {
    let folder = Folder::new();
    let import = |dir: &str, extension: &str| {
        let new_ca = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout old.key -out old.pem -subj /CN=Old";
        format!(
            "{new_ca} -addext {extension}; kennel init --dir {dir} --import-cert old.pem --import-key old.key --domain '*'"
        )
    };
    assert_has!(folder.fail(2, &import("bad", "keyUsage=DER:04:01:06")), "cannot be read: keyUsage");
    // It permits DNS:acme.com and DNS:localhost, and has an empty iPAddress.
    let permitted =
        "30:1f:a0:1d:30:0a:82:08:61:63:6d:65:2e:63:6f:6d:30:0b:82:09:6c:6f:63:61:6c:68:6f:73:74:30:02:87:00";
    folder.run(&import("ca", &format!("nameConstraints=DER:{permitted}")));
    let server = Server::start(&folder, "ca");
    assert_has!(server.log(), "leaves out IP:127.0.0.1");
    let enroll = |host: &str| {
        let body = json!({ "profile": "server", "csr": folder.csr("host", &format!("-subj /CN={host}")) });
        folder.write("body.json", body.to_string());
        let url = server.url.replace("127.0.0.1", "localhost");
        folder.run(&format!("curl -s --cacert old.pem -u \"admin:$KENNEL_PASSWORD\" -d @body.json {url}/v1/enroll"))
    };
    assert_has!(enroll("www.acme.com"), "BEGIN CERTIFICATE");
    assert_has!(enroll("www.bank.com"), "guard_refused", "outside the issuer's name constraints");
}

#[test]
fn a_key_in_softhsm_signs_and_stays_there() {
    let folder = Folder::new();
    folder.make_token();
    let token = "--pkcs11-module /usr/lib/softhsm/libsofthsm2.so --pkcs11-token kennel --pkcs11-pin-file pin";
    for kind in ["p256", "p384", "rsa2048", "ed25519"] {
        folder.run(&format!("kennel init --dir {kind} --key-type {kind} {token} --pkcs11-key {kind}"));
        issues_under(&folder, kind, &format!("{kind}/ca.pem"));
        folder.fail(1, &format!("grep -r 'PRIVATE KEY' {kind}"));
    }
    let listing = folder.run("pkcs11-tool --module /usr/lib/softhsm/libsofthsm2.so --token-label kennel --pin 123456 --list-objects --type privkey");
    assert_eq!(listing.matches("sensitive, always sensitive, never extractable").count(), 4, "{listing}");

    let server = Server::start(&folder, "p256");
    let admin = server.login("admin");
    let csr = folder.csr("any", "-subj /CN=x");
    at_once(8, |_| {
        for _ in 0..5 {
            admin.enroll("user", &csr).expect(201);
        }
    });
    server.stop();
    assert_has!(
        folder.fail(2, "kennel audit verify --dir p256; echo 000000 >pin; kennel serve --dir p256"),
        "PIN of the token `kennel` is wrong"
    );
}

#[test]
fn the_server_renews_its_own_certificate() {
    let ca = Instance::demo();
    ca.configure_server("certificate_validity = '9s'");
    let server = ca.serve();
    let serial =
        || ca.run(&format!("openssl s_client -connect {} </dev/null | openssl x509 -noout -serial", server.address()));
    let first = serial();
    eventually("there is a new certificate", || serial() != first);
    ca.run(&format!("curl -sf --cacert ca/ca.pem {}/readyz", server.url.replace("127.0.0.1", "localhost")));
}
