//! LDAP servers, databases, tokens and caches as their own manuals have people set them up.

use crate::support::{standalone::*, *};

/// What OpenLDAP's and PostgreSQL's manuals make: self-signed, with no alternative name.
const SELF_SIGNED: &str = "openssl req -x509 -newkey rsa:2048 -nodes -keyout tls.key -out tls.pem -subj /CN=localhost";

#[test]
fn an_ldap_servers_certificate_can_be_pinned_or_name_an_ipv6_address() {
    let slapd = Slapd::start();
    let folder = &slapd.folder;
    let port = free_port();
    let serve = |make_certificate: &str| {
        slapd.halt();
        folder.run(make_certificate);
        slapd.resume_with(&format!("ldaps://[::1]:{port}"));
    };
    let search =
        |url: &str, ca: &str| format!("kennel ldap search --url '{url}' --ca {ca} --base o=Acme.com '(uid=joesmith)'");
    let by_address = format!("ldaps://[::1]:{port}");
    let signed = "openssl x509 -req -in tls.csr -CA root.pem -CAkey root.key -out tls.pem";

    serve("true");
    assert_has!(folder.fail(2, &search(&by_address, "root.pem")), "not valid for name \"::1\"");
    serve(&format!("{signed} -extfile <(echo subjectAltName=IP:::1)"));
    assert_has!(folder.run(&search(&by_address, "root.pem")), "dn: uid=joesmith");

    for make_certificate in [signed, SELF_SIGNED] {
        folder.run("cp tls.pem earlier.pem");
        serve(make_certificate);
        for other in ["root.pem", "earlier.pem"] {
            assert_has!(folder.fail(2, &search(&slapd.tls_url(), other)), "pin the server's own certificate");
        }
        assert_has!(folder.run(&search(&slapd.tls_url(), "tls.pem")), "dn: uid=joesmith");
    }
}

#[test]
fn a_certificate_logs_in_through_openldap_and_its_forgery_does_not() {
    let slapd = Slapd::start();
    let folder = Folder::new();
    folder.make_root("root");
    install(&folder, "OCSP", "ocsp", "");
    let mut config: toml::Table = folder.read("ocsp/kennel.toml").parse().unwrap();

    for (_, directory) in config["directories"].as_table_mut().unwrap().iter_mut() {
        *directory = format!("urls = ['{}']\nbase = 'o=Acme.com'", slapd.url()).parse::<toml::Table>().unwrap().into();
    }
    folder.write("ocsp/kennel.toml", config.to_string());

    for name in ["real", "forged"] {
        folder.run(&format!(
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key -out {name}.pem \\
                 -subj '/C=US/O=Acme, \"Inc\" (1)/CN=Joe/emailAddress=ca@acme.com' -set_serial 0xf123456789abcdef01"
        ));
    }
    let stored = folder.run("openssl x509 -in real.pem -outform DER | base64 -w0");
    slapd.change(&format!(
        "dn: uid=joesmith,ou=people,o=Acme.com\nchangetype: modify\nadd: userCertificate;binary\nuserCertificate;binary:: {stored}\n"
    ));

    let server = Server::start(&folder, "ocsp");
    let log_in = |name: &str| {
        server.presenting(&folder.path(&format!("{name}.pem")), &folder.path(&format!("{name}.key"))).try_login()
    };
    assert_eq!(log_in("real").expect(200).text("user"), "joesmith");
    log_in("forged").expect(401);
}

#[test]
fn postgres_takes_libpqs_url_any_wide_encoding_and_a_role_that_cannot_create() {
    let database = Postgres::start();
    for (name, encoding) in [("bytes", "SQL_ASCII"), ("narrow", "LATIN1")] {
        database.sql(&format!("CREATE DATABASE {name} ENCODING '{encoding}' TEMPLATE template0"));
    }
    let ca = Instance::demo();
    ca.replace("ca/directory.ldif", "cn: Joe Smith", "cn: Jörg Müller");
    let migrate = |name: &str, root: &std::path::Path| {
        let address = database.address();
        format!(
            "kennel store migrate --dir ca --url 'postgresql://kennel@{address}/{name}?sslmode=verify-full&sslrootcert={}'",
            root.display()
        )
    };
    assert_has!(ca.fail(2, &migrate("bytes", &ca.path("ca/ca.pem"))), "pin the server's own certificate");
    assert_has!(ca.fail(2, &migrate("narrow", &database.root())), "LATIN1", "UTF8");
    ca.run(&migrate("bytes", &database.root().with_file_name("tls.pem")));

    database.sql("CREATE ROLE limited LOGIN IN ROLE pg_read_all_data, pg_write_all_data");
    ca.replace("ca/kennel.toml", "//kennel@", "//limited@");
    let server = ca.serve();
    let admin = server.login("admin");
    let serial = server.login("joesmith").enroll("user", &ca.csr("joe", "-subj /CN=x")).expect(201).text("serial");
    assert_eq!(admin.get("/v1/certificates?subject=M%C3%9Cller").column("serial"), [serial]);
    assert_eq!(admin.get("/v1/certificates?subject=M%C3%B6ller").column("serial"), [""; 0]);
}

#[test]
fn a_token_may_keep_no_public_key_and_allow_few_sessions() {
    let folder = Folder::new();
    folder.make_token();
    let module = folder.shim("small_token");
    let tool = "pkcs11-tool --module /usr/lib/softhsm/libsofthsm2.so --token-label kennel --pin 123456";
    for (name, key) in [("rsa", "rsa:2048"), ("ec", "ec -pkeyopt ec_paramgen_curve:P-521")] {
        folder.run(&format!(
            "openssl req -x509 -newkey {key} -nodes -keyout old.key -out old.pem -subj /CN=Old
             softhsm2-util --import old.key --token kennel --label {name} --id {id} --pin 123456
             {tool} --delete-object --type pubkey --label {name}
             kennel init --dir {name} --import-cert old.pem --pkcs11-module {module} --pkcs11-token kennel \\
                 --pkcs11-pin-file pin --pkcs11-key {name}",
            id = hex::encode(name),
            module = module.display(),
        ));
    }

    let server = Server::start(&folder, "ec");
    folder.run("openssl ocsp -issuer old.pem -serial 7 -reqout question.der");
    let question = folder.bytes("question.der");
    for answer in at_once(16, |_| server.send("POST", "/ocsp", question.clone()).bytes) {
        assert!(answer.len() > 100, "the answer is not signed: {answer:?}");
    }
}

#[test]
fn ocsp_by_get_may_be_cached_until_shortly_before_it_ends() {
    let ca = Instance::demo();
    let server = ca.serve();
    let question = ca.run(
        "openssl ocsp -issuer ca/ca.pem -cert ca/joesmith.pem -no_nonce -reqout question.der; base64 -w0 question.der",
    );
    let header = |reply: &Reply, name: &str| reply.headers[name].to_str().unwrap().to_owned();

    let answer = server.get(&format!("/ocsp/{question}")).expect(200);
    ca.write("answer.der", &answer.bytes);
    let time_of = |field: &str| {
        let time = format!("openssl ocsp -respin answer.der -noverify -text | sed -n 's/.*{field} Update: //p'");
        ca.run(&format!("LC_ALL=C date -u -d \"$({time})\" '+%a, %d %b %Y %T GMT'"))
    };
    assert_eq!(header(&answer, "last-modified"), time_of("This"));
    assert_eq!(header(&answer, "expires"), time_of("Next"));
    assert_eq!(header(&answer, "etag"), format!("\"{}\"", ca.run("sha1sum answer.der | cut -c1-40")));
    let control = header(&answer, "cache-control");
    let (max_age, rest) = control.strip_prefix("max-age=").unwrap().split_once(", ").unwrap();
    assert!((1..3600).contains(&max_age.parse::<u32>().unwrap()), "{control}");
    assert_eq!(rest, "public, no-transform, must-revalidate");

    assert_eq!(header(&server.get("/ocsp/MAA="), "cache-control"), "no-store");
    assert_eq!(header(&server.send("POST", "/ocsp", ca.bytes("question.der")), "cache-control"), "no-store");
}
