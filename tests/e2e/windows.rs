//! Certificates for logging on to Windows. `tests/directories.py` logs on to Samba with one.

use crate::support::*;

const DOMAIN: &str = "S-1-5-21-1004336348-1177238915-682003330";
const JOES_SID: &str = "S-1-5-21-1004336348-1177238915-682003330-1104";
const ADMINISTRATOR: &str = "S-1-5-21-1004336348-1177238915-682003330-500";
const URI: &str = "tag:microsoft.com,2022-09-14:sid:";

/// The demo with the example's profile, in which Joe has a binary SID.
fn with_logon(guard: &str) -> Instance {
    let ca = Instance::demo();
    ca.run("cp $REPOSITORY/policies/examples/windows-logon/logon.toml ca/policy/profiles");
    ca.run("cp $REPOSITORY/policies/examples/windows-logon/logon.conf ca/policy/extensions");
    let attributes = "userPrincipalName: joe@acme.com\nobjectSid:: AQUAAAAAAAUVAAAA3PTcO4M9K0aCi6YoUAQAAA==\n";
    ca.replace("ca/directory.ldif", "uid: joesmith\n", &format!("uid: joesmith\n{attributes}"));
    ca.replace("ca/directory.ldif", "uid: admin\n", "uid: admin\nuserPrincipalName: admin@acme.com\n");
    ca.replace("ca/kennel.toml", "\"emailProtection\"]", "\"emailProtection\", \"msSmartcardLogin\"]");
    ca.replace("ca/kennel.toml", "sid_domains = []", guard);
    ca
}

fn for_domain() -> String {
    format!("sid_domains = ['{DOMAIN}']")
}

/// The security extension's value in hexadecimal, as OpenSSL encodes it.
fn security_extension(folder: &Folder, sid: &str) -> String {
    let config = format!(
        "asn1 = SEQUENCE:names\n[names]\nother = IMPLICIT:0,SEQUENCE:other\n[other]\n\
         type = OID:1.3.6.1.4.1.311.25.2.1\nvalue = EXPLICIT:0,OCTETSTRING:{sid}\n"
    );
    folder.write("sid.cnf", config);
    folder.run("openssl asn1parse -genconf sid.cnf -noout -out sid.der");
    hex::encode_upper(folder.bytes("sid.der"))
}

fn csr_with_uri(folder: &Folder, uri: &str) -> String {
    folder.write("uri.cnf", format!("[asked]\nsubjectAltName = @names\n[names]\nURI.1 = {uri}\nURI.2 = urn:other\n"));
    folder.csr("uri", "-subj /CN=x -config uri.cnf -reqexts asked")
}

fn both_forms_carry_the_entrys_sid(storage: Storage) {
    let ca = with_logon(&for_domain());
    ca.replace(
        "ca/policy/extensions/logon.conf",
        "$attr.userPrincipalName",
        "$attr.userPrincipalName, SID:$attr.objectSid",
    );
    let ca = ca.on(storage);
    let server = ca.serve();

    let held = ca.hold(&server, server.login("joesmith").enroll("logon", &ca.csr), "any");
    ca.write("renewed.pem", held.renew().expect(201).text("certificate"));
    for file in [format!("{}.pem", held.serial), "renewed.pem".into()] {
        assert_has!(ca.run(&format!("openssl asn1parse -in {file}")), security_extension(&ca, JOES_SID));
        assert_has!(ca.run(&format!("openssl x509 -in {file} -noout -text")), format!("URI:{URI}{JOES_SID}"));
        assert_has!(ca.run(&format!("kennel cert show {file}")), format!("securityIdentifier = {JOES_SID}"));
    }
    assert_has!(server.login("admin").enroll("logon", &ca.csr).refused(403, "policy_refused"), "has no `objectSid`");
}
crate::on_each_store!(both_forms_carry_the_entrys_sid);

#[test]
fn the_guard_bounds_a_sid_in_either_form() {
    let ca = with_logon("# limit");
    ca.add_profile("uri", "extensions/user.conf", "extensions/uri.conf");
    ca.write("ca/policy/extensions/uri.conf", "extendedKeyUsage = clientAuth\nsubjectAltName = SID:$attr.objectSid");
    let unlimited = ca.read("ca/kennel.toml");

    let cases = [
        (String::new(), Some("`guard.sid_domains` is not set"), None),
        ("allowed_extensions = ['1.3.6.1.4.1.311.25.2']".into(), None, None),
        (for_domain() + "\nuri_prefixes = []", None, None),
        (format!("sid_domains = ['{}']", &DOMAIN[..DOMAIN.len() - 1]), Some("sid_domains"), Some("sid_domains")),
        (for_domain() + &format!("\nexcluded_sids = ['{JOES_SID}']"), Some("excluded_sids"), Some("excluded_sids")),
    ];
    for (limit, as_extension, as_uri) in cases {
        ca.write("ca/kennel.toml", unlimited.replace("# limit", &limit));
        let server = ca.serve();
        for (profile, refusal) in [("logon", as_extension), ("uri", as_uri)] {
            let reply = server.login("joesmith").enroll(profile, &ca.csr);
            match refusal {
                Some(cause) => assert_has!(reply.refused(403, "guard_refused"), cause),
                None => drop(reply.expect(201)),
            }
        }
    }
    for (listed, cause) in [("ACME", "\"ACME\" is not a SID"), ("S-1-5-21-1004336348", "is only a part")] {
        ca.write("ca/kennel.toml", unlimited.replace("# limit", &format!("sid_domains = ['{listed}']")));
        assert_has!(ca.fail(2, "kennel policy check ca"), cause);
    }
}

#[test]
fn a_sid_never_comes_from_the_csr() {
    let ca = with_logon(&for_domain());
    ca.add_profile("copying", "extensions/user.conf", "extensions/copying.conf");
    ca.write(
        "ca/policy/extensions/copying.conf",
        "extendedKeyUsage = clientAuth\nsubjectAltName = URI:request_san_ext",
    );
    ca.add_profile_with("unruly", "extensions", &guest("unruly-extensions"), "");
    ca.replace("ca/kennel.toml", "[guard]", "[guard]\nallow_any_purpose = true");
    let server = ca.serve();
    let joe = server.login("joesmith");

    for prefix in [URI, "TAG:Microsoft.com,2022-09-14:SID:", "tag:microsoft.com%2C2022-09-14%3Asid%3A"] {
        let reply = joe.enroll("copying", &csr_with_uri(&ca, &format!("{prefix}{ADMINISTRATOR}"))).expect(201);
        assert_has!(reply.json["left_out"].to_string(), ADMINISTRATOR);
        ca.write("copied.pem", reply.text("certificate"));
        assert_has!(ca.run("kennel cert show copied.pem"), "subjectAltName = URI:urn:other\n");
    }

    // This component copies every extension, so only the host stands in its way.
    let as_extension = |sid: &str| {
        let value = security_extension(&ca, sid);
        ca.csr("raw", &format!("-subj /CN=x -addext 1.3.6.1.4.1.311.25.2=DER:{value}"))
    };
    for csr in [as_extension(ADMINISTRATOR), csr_with_uri(&ca, &format!("{URI}{ADMINISTRATOR}"))] {
        assert_has!(joe.enroll("unruly", &csr).refused(403, "guard_refused"), "never comes from a CSR");
    }
    joe.enroll("unruly", &as_extension(JOES_SID)).expect(201);
    let padded = JOES_SID.replace("-1104", "-01104");
    assert_has!(joe.enroll("unruly", &as_extension(&padded)).refused(403, "guard_refused"), "malformed SID");

    ca.write("asking.conf", "subjectAltName = SID:request_san_ext");
    assert_has!(ca.fail(2, "kennel policy eval extensions --ext asking.conf"), "never comes from the request");
}
