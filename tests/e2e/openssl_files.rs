//! OpenSSL's configuration files, as found. OpenSSL itself says what each should give.

use crate::support::*;

const WHOLE_FILE: &str = r#"
HOME = .
host = pki.example.com   # a variable
[ ca ]
default_ca = CA_default
[ CA_default ]           # a comment after a header
dir = C:\users\ca
x509_extensions = issued
[ req ]
distinguished_name = dn
req_extensions = asked
x509_extensions = root
[ dn ]
commonName = Common Name (e.g. server FQDN)
[ asked ]
subjectAltName = DNS:asked.example.com
[ issued ]
basicConstraints = CA:FALSE # a leaf
nsComment = "Issued, with a # in it"
nsCertType = client, email
extendedKeyUsage = @purposes
subjectAltName = @names
authorityInfoAccess = @access
crlDistributionPoints = @crls
[ root ]
basicConstraints = critical, @limits
nameConstraints = critical, @constraints
crlDistributionPoints = point
[ purposes ]
a = serverAuth
b = clientAuth
[ names ]
DNS.1 = www.${host}
IP.1 = 192.0.2.1
[ access ]
caIssuers;URI.0 = http://$host:8080/ca.cer
OCSP;URI.0 = http://$host/ocsp
[ crls ]
URI.1 = ldap:///CN=Root,DC=example,DC=com?certificateRevocationList
URI.2 = "http://pki.example.com/a,b.crl"
[ limits ]
CA = true
pathlen = 0
[ constraints ]
permitted;DNS.0 = example.com
excluded;IP.0 = 0.0.0.0/0.0.0.0
[ point ]
fullname = @crls
"#;

/// The certificate's extensions as OpenSSL prints them, without the key identifiers.
fn extensions_of(folder: &Folder, command: &str) -> String {
    let names = "basicConstraints,keyUsage,nsComment,nsCertType,extendedKeyUsage,subjectAltName,authorityInfoAccess,\
                 crlDistributionPoints,nameConstraints";
    folder.run(&format!("{command} | openssl x509 -noout -ext {names}"))
}

#[test]
fn a_whole_file_gives_what_openssl_gives() {
    let folder = Folder::new();
    folder.make_root("root");
    folder.csr("leaf", "-subj /CN=leaf");
    folder.write("whole.cnf", WHOLE_FILE);
    let by_openssl = "openssl x509 -req -in leaf.csr -CA root.pem -CAkey root.key";
    let by_kennel = "kennel cert issue --csr leaf.csr --issuer-cert root.pem --issuer-key root.key";

    for (file, section, option) in [
        ("whole.cnf", "issued", ""),
        ("whole.cnf", "root", "--ext-section root"),
        ("/etc/ssl/openssl.cnf", "usr_cert", ""),
        ("/etc/ssl/openssl.cnf", "v3_req", "--ext-section v3_req"),
    ] {
        let expected = extensions_of(&folder, &format!("{by_openssl} -extfile {file} -extensions {section}"));
        assert_has!(expected, "Basic Constraints");
        assert_eq!(extensions_of(&folder, &format!("{by_kennel} --ext {file} {option}")), expected);
    }

    let request = "kennel cert request --subject CN=x --key leaf.key --ext whole.cnf | openssl req -noout -text";
    assert_has!(folder.run(request), "DNS:asked.example.com");
    let eval = "kennel policy eval extensions --ext whole.cnf";
    assert_has!(folder.run(&format!("{eval} 2>&1")), "`[issued]` are used, and not those of `[asked]`");
    assert_has!(folder.fail(2, &format!("{eval} --ext-section isued")), "did you mean `issued`?");
    folder.replace("whole.cnf", "www.${host}", "$ENV::SAN");
    assert_has!(folder.fail(2, eval), "`ENV::SAN` is not set", "whole.cnf:33");
}

#[test]
fn no_section_is_chosen_or_dropped_without_a_word() {
    let folder = Folder::new();
    let eval = |text: &str| {
        folder.write("in.cnf", text);
        folder.run("kennel policy eval extensions --ext in.cnf 2>&1")
    };
    let for_root = "[req]\nx509_extensions = root\n[root]\nbasicConstraints = critical, CA:TRUE\n";
    assert_has!(eval(for_root), "`[root]` is used", "may make a CA");
    assert_has!(eval(&format!(".include more.cnf\n{for_root}")), "`.include` is not followed");

    let said = eval(&format!("subjectAltName = URI:http://a/b#old,DNS:old.example\n{for_root}"));
    assert_has!(said, "the extensions at the top are used", "subjectAltName = URI:http://a/b\n");
    assert!(!said.contains("CA:TRUE"), "{said}");
}

#[test]
fn an_attribute_inside_a_uri_is_warned_of() {
    let folder = Folder::new();
    folder.write("in.conf", "subjectAltName = URI:urn:user:$attr.uid");
    assert_has!(folder.run("kennel policy eval extensions --ext in.conf 2>&1"), "warning", "here it is plain text");
}
