//! A secret that has been refused is not tried again until its file changes.

use crate::support::*;

#[test]
fn a_stale_service_password_does_not_lock_the_account() {
    let slapd = Slapd::start_with_password_policy("pwdMaxFailure: 3");
    let ca = slapd.instance();
    let server = ca.serve();
    let login = || server.basic("joesmith", PASSWORD).try_login().status;
    let failures = || slapd.search("cn=kennel pwdFailureTime").matches("pwdFailureTime").count();
    assert_eq!(login(), 200);

    slapd.set("cn=kennel", "userPassword", &["rotated"]);
    slapd.restrict("");
    assert_eq!(at_once(12, |_| [login(), login()]), [[503; 2]; 12]);
    assert_eq!((failures(), server.gauge("kennel_directory_password_rejected")), (1, 1));
    assert_has!(server.get("/readyz").refused(503, "not_ready"), "`main` refuses the service account's password");
    server.get("/v1/crl").expect(200);

    ca.write("ca/keys/ldap.password", "mistyped\n");
    eventually("the new password is tried", || failures() == 2);
    assert_eq!((login(), server.get("/readyz").status, failures()), (503, 503, 2));
    ca.write("ca/keys/ldap.password", "rotated\n");
    eventually("it is ready again", || server.get("/readyz").status == 200);
    assert_eq!((login(), server.gauge("kennel_directory_password_rejected")), (200, 0));
}

#[test]
fn a_rejected_pin_does_not_lock_the_token() {
    let folder = Folder::new();
    folder.make_token();
    let module = folder.shim("restarting_token");
    folder.run(&format!(
        "kennel init --dir ca --pkcs11-module {} --pkcs11-token kennel --pkcs11-pin-file pin",
        module.display()
    ));
    let server = Server::start(&folder, "ca");
    let admin = server.login("admin");
    let csr = folder.csr("any", "-subj /CN=x");
    let status = || folder.ocsp_status(&server, "ca/ca.pem", "1");
    assert_eq!(status(), "unknown");

    folder.run("pkcs11-tool --module /usr/lib/softhsm/libsofthsm2.so --token-label kennel --pin 123456 --change-pin --new-pin 999999");
    folder.run(": >logins; touch restart");
    eventually("the token has restarted", || status() == "trylater");
    assert_eq!(at_once(8, |_| status()), ["trylater"; 8]);
    assert_has!(admin.enroll("user", &csr).refused(503, "not_ready"), "refuses the PIN");
    assert_has!(server.get("/readyz").refused(503, "not_ready"), "refuses the PIN");
    assert_eq!((folder.read("logins").len(), server.gauge("kennel_token_pin_rejected")), (1, 1));

    folder.write("pin", "999999\n");
    eventually("it is ready again", || server.get("/readyz").status == 200);
    admin.enroll("user", &csr).expect(201);
    drop(server);

    // A service manager restarts a server that fails, and those starts must not use up the token's attempts.
    folder.run("echo 000000 >pin; : >logins");
    for _ in 0..3 {
        assert_has!(folder.fail(2, "kennel serve --dir ca"), "not tried again until");
    }
    assert_eq!(folder.read("logins").len(), 1);
}
