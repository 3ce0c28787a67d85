//! Requests as clients send them, what a certificate leaves out of its request, and showing and finding certificates.

use crate::support::*;

const P256: &str = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
const ISSUE: &str = "kennel cert issue --issuer-cert root.pem --issuer-key root.key -o leaf.pem";

/// Writes `leaf.csr`, whose subject and attributes are given in the language of `openssl asn1parse -genconf`.
fn forge_request(folder: &Folder, sections: &str) {
    folder.run("[ -f forged.key ] || openssl genpkey -algorithm ed25519 -out forged.key");
    let hex_of = "od -An -v -tx1 | tr -d ' \\n'";
    let key = folder.run(&format!("openssl pkey -in forged.key -pubout -outform DER | tail -c 32 | {hex_of}"));
    let body = format!(
        "[body]\nversion=INT:0\nsubject=SEQUENCE:subject\nkey=SEQUENCE:key\nattributes=IMPLICIT:0,SET:attributes\n\
         [key]\nalgorithm=SEQUENCE:ed25519\nkey=FORMAT:HEX,BITSTRING:{key}\n[ed25519]\noid=OID:1.3.101.112\n{sections}\n"
    );
    folder.write("body.cnf", format!("asn1=SEQUENCE:body\n{body}"));
    folder.run("openssl asn1parse -genconf body.cnf -noout -out body.der");
    let signature = folder.run(&format!("openssl pkeyutl -sign -rawin -inkey forged.key -in body.der | {hex_of}"));
    let request =
        format!("[csr]\nbody=SEQUENCE:body\nalgorithm=SEQUENCE:ed25519\nsignature=FORMAT:HEX,BITSTRING:{signature}");
    folder.write("csr.cnf", format!("asn1=SEQUENCE:csr\n{request}\n{body}"));
    folder.run("openssl asn1parse -genconf csr.cnf -noout -out leaf.csr");
}

fn subject_with(oid: &str, value: &str) -> String {
    format!("[subject]\nrdn=SET:rdn\n[rdn]\npart=SEQUENCE:part\n[part]\noid=OID:{oid}\nvalue={value}\n")
}

#[test]
fn requests_wrapped_in_pkcs7_and_cmc() {
    let ca = Instance::demo();
    ca.make_root("root");
    forge_request(&ca, &format!("{}[attributes]", subject_with("CN", "UTF8:www.acme.com")));
    let cmc = "asn1=SEQUENCE:data\n[data]\na=SEQUENCE:none\nb=SEQUENCE:requests\nc=SEQUENCE:none\nd=SEQUENCE:none\n[none]\n\
               [requests]\nfirst=IMPLICIT:0,SEQUENCE:tagged\n[tagged]\nid=INT:1\nrequest=SEQUENCE:csr\n";
    ca.write("cmc.cnf", ca.read("csr.cnf").replace("asn1=SEQUENCE:csr\n", cmc));
    ca.run(
        "sign='openssl cms -sign -binary -nodetach -signer root.pem -inkey root.key'
         $sign -in leaf.csr -outform PEM | sed 's/CMS/NEW CERTIFICATE REQUEST/' >renewal.req
         $sign -in leaf.csr -outform PEM -stream >streamed.req
         openssl asn1parse -genconf cmc.cnf -noout -out cmc.der
         $sign -in cmc.der -econtent_type 1.3.6.1.5.5.7.12.2 -outform DER | base64 >cmc.req
         openssl crl2pkcs7 -nocrl -certfile root.pem -out chain.p7b",
    );

    let server = ca.serve();
    let admin = server.login("admin");
    for file in ["renewal.req", "streamed.req", "cmc.req"] {
        assert_eq!(admin.enroll("server", &ca.read(file)).expect(201).text("subject"), "CN=www.acme.com");
        ca.run(&format!("{ISSUE} --csr {file}; kennel enroll --dir ca --user admin -p server --csr {file}"));
    }
    assert_has!(admin.enroll("server", &ca.read("chain.p7b")).refused(400, "bad_csr"), "holds no PKCS #10 request");
}

#[test]
fn names_in_vendors_attributes() {
    let folder = Folder::new();
    folder.make_root("root");
    folder.write("copy.conf", "subjectAltName = DNS:request_san_ext");
    let extensions = "SEQUENCE:extensions\n[extensions]\nsan=SEQUENCE:san\n[san]\noid=OID:subjectAltName\n\
                      value=OCTWRAP,SEQUENCE:names\n[names]\nname=IMPLICIT:2,IA5:a.example";
    let pair = "SEQUENCE:pair\n[pair]\nname=BMP:SAN\nvalue=BMP:dns=a.example&ipaddress=192.0.2.1";
    for (oids, value) in [
        (&["1.3.6.1.4.1.311.2.1.14"][..], extensions),
        (&["1.3.6.1.4.1.311.2.1.14", "extReq"], extensions),
        (&["1.3.6.1.4.1.311.13.2.1"], pair),
        (&["subjectAltName"], "UTF8:DNS.1=a.example"),
    ] {
        let mut sections = subject_with("CN", "UTF8:leaf") + "[attributes]\n";
        sections.extend((0..oids.len()).map(|index| format!("a{index}=SEQUENCE:a{index}\n")));
        sections.extend(
            oids.iter().enumerate().map(|(index, oid)| format!("[a{index}]\noid=OID:{oid}\nvalues=SET:values\n")),
        );
        forge_request(&folder, &format!("{sections}[values]\nvalue={value}"));
        let said = folder.run(&format!("{ISSUE} --csr leaf.csr --ext copy.conf 2>&1; kennel cert show leaf.pem"));
        assert_has!(said, "subjectAltName = DNS:a.example");
        assert_eq!(said.contains("IP:192.0.2.1, which is left out"), value == pair, "{said}");
    }
}

#[test]
fn offline_subjects_get_valid_string_types() {
    let folder = Folder::new();
    folder.make_root("root");
    for (oid, asked, issued) in [
        ("O", "IMPLICIT:19U,OCTETSTRING:A&B", "O=UTF8STRING:A&B"),
        ("C", "UTF8:US", "C=PRINTABLESTRING:US"),
        ("emailAddress", "UTF8:a@b.example", "emailAddress=IA5STRING:a@b.example"),
        ("CN", "IA5:leaf", "CN=UTF8STRING:leaf"),
        ("CN", "BMP:leaf", "CN=BMPSTRING:leaf"),
        ("CN", "PRINTABLE:leaf", "CN=PRINTABLESTRING:leaf"),
    ] {
        forge_request(&folder, &(subject_with(oid, asked) + "[attributes]"));
        for command in [ISSUE, "kennel cert issue --issuer-key forged.key -o leaf.pem"] {
            let shown = folder.run(&format!(
                "{command} --csr leaf.csr; openssl x509 -in leaf.pem -noout -subject -nameopt show_type"
            ));
            assert_eq!(shown, format!("subject={issued}"));
        }
    }
}

#[test]
fn large_keys_and_sha1_are_for_the_operator_to_allow() {
    let ca = Instance::demo();
    ca.add_profile("legacy", "renewable = true", "renewable = true\nallow_sha1_requests = true");
    ca.add_profile("narrow", "[subject]", "[limits]\nkey_types = ['p256', 'rsa4096']\n[subject]");
    std::fs::copy(repository().join("tests/fixtures/rsa-8192.key"), ca.path("big.key")).unwrap();
    let request = |options: &str| {
        ca.run(&format!("openssl req -new -nodes -keyout new.key -subj /CN=x {options} | tee leaf.csr"))
    };
    let server = ca.serve();
    let joe = server.login("joesmith");

    for options in ["-newkey ec -pkeyopt ec_paramgen_curve:P-521", "-key big.key"] {
        let csr = request(options);
        joe.enroll("user", &csr).expect(201);
        assert_has!(joe.enroll("narrow", &csr).refused(403, "guard_refused"), "key_types");
    }
    assert_has!(joe.enroll("legacy", &request("-newkey rsa:2048 -md5")).refused(400, "bad_csr"), "MD5");
    for options in ["-newkey rsa:2048", P256] {
        let csr = request(&format!("{options} -sha1"));
        assert_has!(joe.enroll("user", &csr).refused(400, "bad_csr"), "SHA-1", "allow_sha1_requests");
        joe.enroll("legacy", &csr).expect(201);
    }
    ca.run("kennel enroll --dir ca --user joesmith -p legacy --csr leaf.csr");
    ca.make_root("root");
    assert_has!(ca.fail(2, &format!("{ISSUE} --csr leaf.csr")), "SHA-1");
    ca.run(&format!("{ISSUE} --csr leaf.csr --allow-sha1-request"));
}

#[test]
fn nothing_is_left_out_without_a_word() {
    let ca = Instance::demo();
    let server_profile = ca.read("ca/policy/profiles/server.toml");
    ca.write("ca/policy/profiles/strict.toml", format!("refuse_left_out = ['name']\n{server_profile}"));
    ca.write("ca/policy/profiles/slow.toml", format!("approval = true\n{server_profile}"));
    let server = ca.serve();
    let admin = server.login("admin");

    let modest = "-subj /CN=www.acme.com/OU=Sales -addext basicConstraints=CA:FALSE -addext keyUsage=digitalSignature";
    let names = "-addext subjectAltName=DNS:WWW.acme.com,IP:192.0.2.7";
    let others = "-addext extendedKeyUsage=serverAuth,clientAuth -addext 1.2.3.4=DER:05:00";
    let greedy = ca.csr("host", &format!("{modest} {names} {others}"));
    let left_out = json!([
        { "kind": "subject", "value": "OU=Sales" },
        { "kind": "name", "value": "IP:192.0.2.7" },
        { "kind": "extension", "value": "extendedKeyUsage = clientAuth" },
        { "kind": "extension", "value": "1.2.3.4 = DER:05:00" },
    ]);
    assert_eq!(admin.enroll("server", &greedy).expect(201).json["left_out"], left_out);
    assert_eq!(admin.enroll("slow", &greedy).expect(202).json["draft"]["left_out"], left_out);
    assert_has!(admin.enroll("strict", &greedy).refused(403, "guard_refused"), "the name IP:192.0.2.7");
    assert_eq!(admin.enroll("strict", &ca.csr("host", modest)).expect(201).json["left_out"], json!([left_out[0]]));
    let whole = admin.enroll("server", &ca.csr("host", "-subj /CN=www.acme.com")).expect(201);
    assert_eq!(whole.json.get("left_out"), None);

    // A renewal takes only the key from its CSR.
    let holder = ca.hold(&server, whole, "host");
    let renewal = json!({ "csr": ca.csr("next", "-subj /CN=www.acme.com -addext subjectAltName=DNS:more.acme.com") });
    let renewed = holder.client.post("/v1/renew", renewal).expect(201);
    assert_eq!(renewed.json["left_out"], json!([{ "kind": "name", "value": "DNS:more.acme.com" }]));

    let said = ca.run("kennel enroll --dir ca --user admin -p server --name www.acme.com --name IP:192.0.2.1 2>&1");
    assert_has!(said, "warning: the profile leaves out the name IP:192.0.2.1");
    let refused = ca.fail(1, "kennel enroll --dir ca --user admin -p server --name IP:192.0.2.1");
    assert_has!(refused, "the name IP:192.0.2.1, which this profile does not give");
}

#[test]
fn any_certificate_is_shown_and_any_other_file_is_named() {
    let folder = Folder::new();
    folder.run("openssl dsaparam -out dsa.params 1024");
    for (options, key) in [
        ("rsa:1024", "RSA 1024"),
        ("ed448", "Ed448"),
        ("dsa:dsa.params", "DSA"),
        ("rsa-pss", "RSA-PSS"),
        ("ec -pkeyopt ec_paramgen_curve:brainpoolP256r1", "brainpoolP256r1"),
        ("ec -pkeyopt ec_paramgen_curve:P-256 -pkeyopt ec_param_enc:explicit", "EC, with explicit parameters"),
    ] {
        folder.run(&format!("openssl req -x509 -newkey {options} -nodes -keyout odd.key -subj /CN=odd -out odd.pem"));
        let shown = folder.run("kennel cert show odd.pem");
        assert_has!(shown, "Subject     CN=odd", format!("Key         {key}\n"));
        assert_eq!(folder.run("openssl x509 -in odd.pem -addtrust serverAuth | kennel cert show /dev/stdin"), shown);
    }

    folder.make_root("root");
    for (command, what) in [
        ("req -new -key root.key -subj /CN=x -outform DER", "it is a certificate request, not a certificate"),
        ("pkey -in root.key -outform DER", "it is a private key, not a certificate"),
        ("pkcs12 -export -in root.pem -inkey root.key -passout pass:x", "it is a PKCS #12 file, not a certificate"),
    ] {
        assert_has!(folder.fail(2, &format!("openssl {command} -out other; kennel cert show other")), what);
    }
    assert_has!(folder.fail(2, &format!("{ISSUE} --csr other")), "it is a PKCS #12 file, not a certificate request");
}

#[test]
fn serial_numbers_are_taken_as_tools_print_them() {
    let ca = Instance::demo();
    let server = ca.serve();
    let joe = server.login("joesmith");
    let serial = joe.enroll("user", &ca.csr("joe", "-subj /CN=joe")).expect(201).text("serial");
    let decimal = u128::from_str_radix(&serial, 16).unwrap();
    assert_eq!(server.login("admin").get(&format!("/v1/certificates/{decimal}")).expect(200).text("serial"), serial);
    let said = ca.run(&format!("kennel cert revoke --dir ca --user admin \"$(echo {serial} | sed 's/../& /g')\""));
    assert_has!(said, format!("{serial} is revoked"));
}
