//! The keys and chains of CAs that exist already, as OpenSSL, NSS, Java and GnuTLS write them.

use crate::support::*;

const P256: &str = "-newkey ec -pkeyopt ec_paramgen_curve:P-256";
const CA: &str = "basicConstraints=critical,CA:TRUE\\nsubjectKeyIdentifier=hash";

/// A folder with a request in `leaf.csr`.
fn folder() -> Folder {
    let folder = Folder::new();
    folder.run(&format!("openssl req -new {P256} -nodes -keyout leaf.key -subj /CN=leaf -out leaf.csr"));
    folder
}

fn make_root(folder: &Folder, name: &str, options: &str) {
    folder.run(&format!("openssl req -x509 -nodes -keyout {name}.key -out {name}.pem -subj /CN={name} {options}"));
}

/// Has `issuer` certify the key `NAME.key` as a CA, in the file `out`. The key is made if need be.
fn certify(folder: &Folder, name: &str, issuer: &str, out: &str, options: &str) {
    folder.run(&format!(
        "[ -f {name}.key ] || openssl genpkey -algorithm ec -pkeyopt ec_paramgen_curve:P-256 -out {name}.key
         openssl req -new -key {name}.key -subj /CN={name} |
         openssl x509 -req -CA {issuer}.pem -CAkey {issuer}.key -extfile <(printf '{CA}') -out {out} {options}"
    ));
}

/// `options` name the issuer. What it issues must verify under `root.pem`.
#[track_caller]
fn assert_issues(folder: &Folder, password: &str, options: &str) {
    folder.run(&format!(
        "KENNEL_KEY_PASSWORD='{password}' kennel cert issue --csr leaf.csr --validity 1d -o leaf.pem {options} </dev/null
         openssl verify -CAfile root.pem leaf.pem"
    ));
}

#[test]
fn keys_under_each_encryption() {
    let folder = folder();
    make_root(&folder, "root", "-newkey rsa:2048");
    let pkcs8 = ["des3", "des", "aes-128-cbc", "aes-256-cbc -v2prf hmacWithSHA1", "aes-256-cbc -scrypt"];
    let pbes1 = ["MD5-DES", "SHA1-DES", "MD5-RC2-64", "SHA1-3DES", "SHA1-2DES", "SHA1-RC2-40", "SHA1-RC4-128"];
    let mut commands = Vec::from(pkcs8.map(|cipher| format!("pkcs8 -topk8 -v2 {cipher}")));
    commands.extend(pbes1.map(|scheme| format!("pkcs8 -topk8 -v1 PBE-{scheme}")));
    commands.extend(["des3", "des", "aes128", "aes192", "aes256"].map(|cipher| format!("rsa -traditional -{cipher}")));
    commands.push("pkcs8 -topk8 -outform DER".into());

    for command in commands {
        folder.run(&format!(
            "openssl {command} -provider default -provider legacy -in root.key -passout pass:sécret -out old.key"
        ));
        assert_issues(&folder, "sécret", "--issuer-cert root.pem --issuer-key old.key");
        let wrong = "echo wrong | kennel cert issue --csr leaf.csr --issuer-cert root.pem --issuer-key old.key";
        assert_has!(folder.fail(2, wrong), "the password is wrong");
    }

    // A key may share its file with its certificate, and the file may have been through Windows.
    folder.run(
        "openssl rsa -traditional -des3 -in root.key -passout pass:secret | cat root.pem - | sed 's/$/\\r/' >both.pem",
    );
    assert_issues(&folder, "secret", "--issuer-cert both.pem --issuer-key both.pem");
    folder.run("openssl pkcs8 -topk8 -v2 camellia-128-cbc -in root.key -passout pass:secret -out old.key");
    let camellia = "echo secret | kennel cert issue --csr leaf.csr --issuer-cert root.pem --issuer-key old.key";
    assert_has!(folder.fail(2, camellia), "export it again with AES-256-CBC");
}

#[test]
fn pkcs12_from_each_program() {
    let folder = folder();
    make_root(&folder, "root", P256);
    let export = "openssl pkcs12 -export -in root.pem -inkey root.key -name ca";
    for (password, options) in [
        ("pässword", ""),
        ("pässword", "-legacy"),
        ("secret", "-legacy -keypbe PBE-SHA1-RC4-128 -certpbe PBE-SHA1-RC2-128 -macalg md5"),
        ("secret", "-keypbe des-ede3-cbc -certpbe NONE -macalg sha512"),
        ("secret", "-nomac"),
        ("", ""),
        ("", "-legacy"),
        ("", "-keypbe NONE -certpbe NONE -nomac"),
    ] {
        folder.run(&format!("{export} {options} -passout 'pass:{password}' -out ca.p12"));
        assert_issues(&folder, password, "--issuer-key ca.p12");
    }

    folder.run(&format!(
        "{export} -passout pass:secret -out ca.p12
         mkdir nss; certutil -N -d nss --empty-password; pk12util -i ca.p12 -d nss -W secret
         pk12util -o nss.p12 -n ca -d nss -W secret
         pk12util -o nss-old.p12 -n ca -d nss -W secret -c 'PKCS #12 V2 PBE With SHA-1 And 3KEY Triple DES-CBC' -M SHA-1
         keytool -importkeystore -srckeystore ca.p12 -srcstorepass secret -destkeystore java.p12 -deststorepass secret
         keytool -importkeystore -srckeystore ca.p12 -srcstorepass secret -destkeystore java.jks -deststorepass secret \\
             -deststoretype jks
         gnutls='certtool --to-p12 --load-certificate root.pem --load-privkey root.key --p12-name ca'
         $gnutls --password secret --outfile gnutls.p12
         $gnutls --null-password --pkcs-cipher 3des-pkcs12 --outder --outfile absent.p12"
    ));
    assert_eq!(folder.bytes("nss.p12")[..2], [0x30, 0x80], "NSS is meant to leave its lengths open");
    for file in ["nss.p12", "nss-old.p12", "java.p12", "gnutls.p12"] {
        assert_issues(&folder, "secret", &format!("--issuer-cert {file} --issuer-key {file}"));
    }
    assert_issues(&folder, "", "--issuer-key absent.p12");

    let import = |file: &str| format!("echo secret | kennel init --dir ca --import-pkcs12 {file}");
    assert_has!(folder.fail(2, &import("java.jks")), "Java KeyStore", "keytool -importkeystore");
    assert_has!(folder.fail(2, &import("root.pem")), "not a PKCS #12 file");
    assert_has!(folder.fail(2, &format!("head -c 500 nss.p12 >cut.p12; {}", import("cut.p12"))), "cut off");
    folder.run(&import("nss.p12"));
    assert_eq!(folder.read("ca/ca.pem"), folder.read("root.pem"));
}

#[test]
fn one_of_several_keys_is_chosen_by_name() {
    let folder = folder();
    make_root(&folder, "root", P256);
    make_root(&folder, "other", P256);
    make_root(&folder, "weak", "-newkey rsa:1024 -addext basicConstraints=CA:FALSE");
    folder.run(
        "for name in other root weak; do
             openssl pkcs12 -export -in $name.pem -inkey $name.key -name \"$name ca\" -passout pass:secret -out one.p12
             keytool -importkeystore -srckeystore one.p12 -srcstorepass secret -destkeystore all.p12 -deststorepass secret
         done",
    );
    let import = "echo secret | kennel init --dir ca --import-pkcs12 all.p12";
    assert_has!(folder.fail(2, import), "--key-name", "root ca  (CN=root)", "other ca  (CN=other)");
    assert_has!(folder.fail(2, &format!("{import} --key-name nope")), "no key named", "root ca");
    assert_issues(&folder, "secret", "--issuer-key all.p12 --key-name 'Root CA'");
    assert_issues(&folder, "secret", "--issuer-key all.p12 --issuer-cert root.pem");
    folder.run(&format!("{import} --key-name 'root ca'"));
    assert_eq!(folder.read("ca/ca.pem"), folder.read("root.pem"));
}

#[test]
fn a_ca_of_each_common_key_type_serves() {
    let p521 = "-newkey ec -pkeyopt ec_paramgen_curve:P-521";
    for options in [p521, "-newkey ed25519", "-newkey rsa:2560 -pkeyopt rsa_keygen_pubexp:3", "-key big.key"] {
        let folder = folder();
        std::fs::copy(repository().join("tests/fixtures/rsa-8192.key"), folder.path("big.key")).unwrap();
        make_root(&folder, "root", options);
        folder.run("kennel init --dir ca --import-cert root.pem --import-key root.key");
        let server = Server::start(&folder, "ca");
        let verified = folder.run(&format!(
            "curl -sS --cacert root.pem -u \"admin:$KENNEL_PASSWORD\" {url}/v1/enroll \\
                 -d '{{\"profile\": \"user\", \"csr\": \"'$(grep -v -e --- leaf.csr | tr -d '\\n')'\"}}' |
                 python3 -c 'import json, sys; print(json.load(sys.stdin)[\"certificate\"])' >leaf.pem
             curl -sS --cacert root.pem {url}/v1/crl | openssl crl -inform DER >crl.pem
             openssl verify -crl_check -CRLfile crl.pem -CAfile root.pem leaf.pem",
            url = server.url
        ));
        assert_eq!(verified, "leaf.pem: OK", "{options}");
    }
}

#[test]
fn chains_as_they_are_found() {
    let folder = folder();
    make_root(&folder, "root", "-newkey rsa:2048 -sha1");
    make_root(&folder, "lost", P256);
    make_root(&folder, "unrelated", "-newkey rsa:1024");
    make_root(&folder, "edwards", "-newkey ed448");
    certify(&folder, "middle", "root", "middle.pem", "");
    // This one lasts longer, and leads to a root that is not given.
    certify(&folder, "middle", "lost", "cross.pem", "-days 900");
    certify(&folder, "sub", "middle", "sub.pem", "");
    folder.run("cat unrelated.pem cross.pem root.pem sub.pem edwards.pem middle.pem root.pem >bundle.pem");

    folder.run("kennel init --dir ca --import-cert bundle.pem --import-key sub.key");
    assert_eq!(folder.read("ca/ca.pem"), ["sub.pem", "middle.pem", "root.pem"].map(|file| folder.read(file)).concat());
    folder.run(
        "kennel cert issue --csr leaf.csr --issuer-cert bundle.pem --issuer-key sub.key -o leaf.pem
         openssl verify -CAfile root.pem -untrusted ca/ca.pem leaf.pem
         kennel init --dir own --import-cert root.pem --import-key root.key",
    );

    certify(&folder, "sub", "root", "sha1.pem", "-sha1");
    certify(&folder, "sub", "unrelated", "small.pem", "");
    for command in [
        "init --dir no --import-key sub.key --import-cert",
        "cert issue --csr leaf.csr --issuer-key sub.key --issuer-cert",
    ] {
        assert_has!(
            folder.fail(2, &format!("kennel {command} <(cat sha1.pem root.pem)")),
            "CN=root has signed CN=sub",
            "SHA-1"
        );
        assert_has!(
            folder.fail(2, &format!("kennel {command} <(cat small.pem unrelated.pem)")),
            "CN=unrelated",
            "1024 bits"
        );
    }
}

#[test]
fn no_constraint_above_is_lost_in_silence() {
    let folder = folder();
    make_root(&folder, "root", &format!("{P256} -addext 'nameConstraints=permitted;DNS:corp.test'"));
    folder.write("outside.conf", "subjectAltName = DNS:www.example.com");
    let issue = |chain: &str| {
        format!(
            "kennel cert issue --csr leaf.csr --ext outside.conf --issuer-key sub.key --issuer-cert <(cat {chain}) 2>&1"
        )
    };

    // Kennel cannot check a signature with SHA-224.
    certify(&folder, "sub", "root", "sub.pem", "-sha224");
    assert_has!(folder.fail(2, &issue("sub.pem root.pem")), "outside the issuer's name constraints");
    let import = "kennel init --dir ca --import-key sub.key --import-cert sub.pem root.pem";
    assert_has!(folder.fail(2, import), "the signature of CN=root on CN=sub cannot be checked");

    certify(&folder, "sub", "root", "sub.pem", "");
    folder.run("openssl req -x509 -key sub.key -subj /CN=sub -days 900 -out own.pem");
    assert_has!(folder.run(&issue("sub.pem root.pem own.pem")), "gave to CN=root", "name constraints are not enforced");
}

#[test]
fn a_roots_age_does_not_matter() {
    let folder = folder();
    // It has version 1, starts before 1970, and has expired.
    folder.write(
        "ca.cnf",
        "[ca]\ndefault_ca=c\n[c]\ndatabase=index\nnew_certs_dir=.\nserial=serial\npolicy=p\n[p]\ncommonName=supplied\n",
    );
    folder.run(&format!(
        "touch index; echo 01 >serial; openssl req -new {P256} -nodes -keyout root.key -subj /CN=root -out root.csr
         openssl ca -batch -config ca.cnf -selfsign -keyfile root.key -in root.csr -md sha256 -notext -out root.pem \\
             -startdate 500101000000Z -enddate 200101000000Z"
    ));
    assert_has!(folder.run("openssl x509 -in root.pem -noout -text"), "Version: 1");
    certify(&folder, "sub", "root", "sub.pem", "");
    let said = folder.run("kennel init --dir ca --import-cert sub.pem root.pem --import-key sub.key 2>&1");
    assert_has!(said, "the root CN=root expired at 2020-01-01");
    let _server = Server::start(&folder, "ca");
    folder.run("kennel enroll --dir ca --user admin && openssl verify -partial_chain -CAfile sub.pem admin.pem");
}

#[test]
fn init_says_what_stands_in_the_way_of_tls() {
    let folder = folder();
    let import = |dir: &str, options: &str| {
        format!("kennel init --dir {dir} --import-cert old.pem --import-key old.key {options} 2>&1")
    };
    make_root(
        &folder,
        "old",
        &format!("{P256} -addext 1.2.3.4=critical,DER:05:00 -addext extendedKeyUsage=clientAuth"),
    );
    assert_has!(folder.run(&import("odd", "")), "critical extension 1.2.3.4", "lacks serverAuth", "--tls-cert");

    assert_has!(folder.fail(2, "kennel init --dir new --name ca.acme.com:8443"), "check --name", "it has ':'");
    make_root(&folder, "old", "-newkey rsa:1024");
    assert_has!(folder.fail(2, &import("weak", "")), "it is a key of type RSA 1024");

    let constraints = "'nameConstraints=critical,permitted;DNS:acme.com,permitted;IP:10.0.0.0/255.0.0.0'";
    make_root(&folder, "old", &format!("{P256} -addext {constraints}"));
    assert_has!(folder.fail(2, &import("ca", "")), "name constraints allow none of localhost", "--name", "--tls-cert");
    assert!(!folder.path("ca").exists());
    assert_has!(folder.run(&import("ca", "--name ca.acme.com")), "leaves out DNS:localhost");
    drop(Server::start(&folder, "ca"));

    folder.make_tls_certificates();
    assert_has!(folder.fail(2, &import("given", "--tls-cert tls.pem --tls-key leaf.key")), "does not belong");
    folder.run(&import("given", "--tls-cert tls.pem --tls-key tls.key"));
    let server = Server::start(&folder, "given");
    let url = server.url.replace("127.0.0.1", "localhost");
    assert_eq!(folder.run(&format!("curl -sS --cacert root.pem {url}/v1/ca.pem")), folder.read("old.pem").trim());
}
