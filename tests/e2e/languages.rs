//! The offline commands read extension files, CSRs and other input as people and OpenSSL write them.

use crate::support::*;

/// One text, in each of the ways that editors save it.
fn as_saved(text: &str) -> Vec<Vec<u8>> {
    let windows = text.replace('\n', "\r\n");
    let utf16 = |unit: fn(u16) -> [u8; 2]| format!("\u{feff}{windows}").encode_utf16().flat_map(unit).collect();
    let latin1 = text.chars().map(|character| character as u8).collect();
    vec![
        format!("\u{feff}{windows}").into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        latin1,
        text.replace('\n', "  \n\n").into(),
    ]
}

fn with_root() -> Folder {
    let folder = Folder::new();
    folder.make_root("root");
    folder.csr(
        "leaf",
        "-subj /CN=WWW.example.com/O=Example -addext subjectAltName=DNS:b.example.com,DNS:www.example.com",
    );
    folder
}

const ISSUE: &str = "kennel cert issue --csr leaf.csr --ext leaf.conf --issuer-cert root.pem --issuer-key root.key";

fn extensions(folder: &Folder, file: &str) -> Vec<x509_cert::ext::Extension> {
    use der::Decode;
    folder.run(&format!("openssl x509 -in {file} -outform DER -out it.der"));
    let certificate = x509_cert::Certificate::from_der(&folder.bytes("it.der")).unwrap();
    let mut all = certificate.tbs_certificate().extensions().unwrap().clone();
    all.sort_by_key(|extension| extension.extn_id);
    all
}

#[test]
fn extension_bytes_equal_openssls() {
    let folder = with_root();
    let files = [
        "basicConstraints = critical, CA:TRUE, pathlen:2\nkeyUsage = critical, digitalSignature, nonRepudiation, keyCertSign, cRLSign\n\
         nameConstraints = critical, permitted;DNS:.example.com, permitted;IP:10.0.0.0/255.0.0.0, excluded;email:.evil.example",
        "basicConstraints = CA:FALSE\nkeyUsage = keyAgreement, decipherOnly\nextendedKeyUsage = critical, serverAuth, codeSigning, timeStamping, 1.2.3.4",
        "subjectAltName = DNS:a.example.com, email:a@example.com, IP:192.0.2.1, IP:2001:db8::1, URI:https://example.com/a, otherName:1.3.6.1.4.1.311.20.2.3;UTF8:a@example.com",
        "authorityInfoAccess = OCSP;URI:http://ocsp.example.com/, caIssuers;URI:http://example.com/ca.cer\ncrlDistributionPoints = URI:http://example.com/a.crl, URI:http://example.com/b.crl",
        "extendedKeyUsage = OCSPSigning\nnoCheck = ignored\n1.2.3.4 = critical, DER:04:02:AB:CD\nauthorityKeyIdentifier = keyid:always, issuer:always\nsubjectKeyIdentifier = hash",
        "certificatePolicies = 1.2.3.4, @own\n[own]\npolicyIdentifier = 1.2.3.5\nCPS.1 = http://example.com/cps\nuserNotice.1 = @notice\n[notice]\nexplicitText = \"UTF8:Take care\"\norganization = \"Example\"\nnoticeNumbers = 1, 2",
    ];
    for file in files {
        folder.write("leaf.conf", format!("{file}\n"));
        folder.run(&format!("{ISSUE} >ours.pem; openssl x509 -req -in leaf.csr -CA root.pem -CAkey root.key -extfile leaf.conf -out theirs.pem"));
        assert_eq!(extensions(&folder, "ours.pem"), extensions(&folder, "theirs.pem"), "{file}");
    }
}

#[test]
fn requests_and_issues_offline() {
    let folder = Folder::new();
    folder.write("ca.conf", "basicConstraints = critical, CA:TRUE\nkeyUsage = critical, keyCertSign, cRLSign\nauthorityKeyIdentifier = keyid\n");
    folder.write("leaf.conf", "subjectAltName = DNS:request_subject_cn, DNS:request_san_ext\n");
    folder.run("kennel cert request --subject 'CN=Root, O=Example' --key root.key --key-type p384 --ext ca.conf >root.csr && openssl req -in root.csr -verify -noout");
    folder.run("kennel cert issue --csr root.csr --ext ca.conf --issuer-key root.key --validity 1y >root.pem");
    let cases = [
        (
            "CN=WWW.example.com",
            "--name b.example.com --name www.example.com",
            "= DNS:www.example.com, DNS:b.example.com\n",
        ),
        ("CN=Joe Smith", "--name b.example.com", "= DNS:b.example.com\n"),
        ("", "--name b.example.com", "= critical, DNS:b.example.com\n"),
    ];
    for (subject, names, expected) in cases {
        folder.run(&format!("kennel cert request --subject '{subject}' --key leaf.key {names} --ext leaf.conf >leaf.csr && {ISSUE} >leaf.pem && openssl verify -x509_strict -CAfile root.pem leaf.pem"));
        assert_has!(folder.run("kennel cert show leaf.pem"), expected);
    }
    assert_has!(
        folder.fail(2, "kennel cert issue --csr leaf.csr --issuer-cert root.pem --issuer-key leaf.key"),
        "does not belong"
    );
    folder.write("leaf.conf", "keyUsage = digitalSignatur\nextendedKeyUsag = serverAuth\n");
    assert_has!(
        folder.fail(2, ISSUE),
        "leaf.conf:1:12",
        "did you mean `digitalSignature`?",
        "did you mean `extendedKeyUsage`?",
        "^^^^^^^^^^^^^^^"
    );
}

#[test]
fn files_as_people_save_them_give_the_same_result() {
    let folder = with_root();
    folder.write("leaf.conf", "");
    folder
        .write("one.jsonl", r#"{"user":"zoë","groups":[],"ip":"192.0.2.1","resource":"a.b","right":"read","other":1}"#);
    let cases = [
        (
            "entry.ldif",
            "dn: uid=zoe,o=Acme\ncn: Zoë\n".into(),
            "kennel policy eval subject --pattern 'CN=$attr.CN,O=$dn.o' --entry entry.ldif".into(),
            "CN=Zoë,O=Acme",
        ),
        (
            "acl.txt",
            "# Zoë\na:read:allow (read) user=\"zoë\":\n".into(),
            "kennel policy eval acl --acls acl.txt --batch one.jsonl".into(),
            "allow",
        ),
        (
            "other.conf",
            "# Zoë\nkeyUsage = critical, digitalSignature\n".into(),
            "kennel policy eval extensions --ext other.conf".into(),
            "keyUsage = critical, digitalSignature\n",
        ),
        (
            "leaf.csr",
            format!("For Zoë:\n{}Thanks\n", folder.read("leaf.csr").replace("CERTIFICATE REQ", "NEW CERTIFICATE REQ")),
            format!("{ISSUE} | openssl x509 -noout -subject"),
            "WWW.example.com",
        ),
    ];
    for (file, text, command, expected) in cases {
        for saved in as_saved(&text) {
            folder.write(file, saved);
            assert_has!(folder.run(&command), expected);
        }
    }

    let pss = "openssl req -new -newkey rsa:2048 -nodes -keyout pss.key -subj /CN=pss -sigopt rsa_padding_mode:pss";
    for form in
        [format!("{pss} -outform DER"), format!("{pss} -sigopt rsa_pss_saltlen:digest -sha384 -outform DER | base64")]
    {
        folder.run(&format!("{form} >leaf.csr; {ISSUE} | openssl verify -CAfile root.pem"));
    }
}

#[test]
fn accepts_a_csr_with_critical_false_written_out() {
    let folder = with_root();
    folder.write("leaf.conf", "subjectAltName = DNS:request_san_ext\n");
    folder.run("openssl req -new -key leaf.key -subj /CN=x -addext subjectAltName=critical,DNS:a.example.com -outform DER -out strict.der");

    // OpenSSL leaves `critical` out when it is false, so the TRUE after the OID of subjectAltName is changed to FALSE.
    let mut der = folder.bytes("strict.der");
    let oid = der.windows(6).position(|window| window == b"\x55\x1d\x11\x01\x01\xff").unwrap();
    der[oid + 5] = 0;

    // The signed part starts with a header of 3 bytes before the version. It ends with the extension's value, which
    // has a header of 2 bytes and 17 of content.
    let version = der.windows(3).position(|window| window == [2, 1, 0]).unwrap();
    let body = &der[version - 3..oid + 6 + 2 + 17];
    folder.write("body.der", body);
    folder.run("openssl dgst -sha256 -sign leaf.key -out signature body.der");

    let signature = folder.bytes("signature");
    let ecdsa_with_sha256 = b"\x30\x0a\x06\x08\x2a\x86\x48\xce\x3d\x04\x03\x02";
    let bit_string_head = [3, signature.len() as u8 + 1, 0];
    let content = [body, ecdsa_with_sha256, &bit_string_head, &signature].concat();
    let head = if content.len() < 256 {
        vec![0x30, 0x81, content.len() as u8]
    } else {
        vec![0x30, 0x82, 1, content.len() as u8]
    };
    folder.write("leaf.csr", [head, content].concat());
    assert_has!(
        folder.run(&format!("{ISSUE} >leaf.pem; lint_pkix_cert lint -s ERROR leaf.pem; kennel cert show leaf.pem")),
        "subjectAltName = DNS:a.example.com"
    );
}
