//! Which attributes hold a password, a hash of one or a key. Policies and tokens never get them.

use super::is_attribute_name;

/// An attribute is secret if its name contains one of these.
const SECRET_PARTS: [&str; 6] = ["password", "passwd", "pwdhistory", "secret", "credentials", "privatekey"];
const SECRET_NAMES: [&str; 16] = [
    "pin",
    "unicodepwd",
    "dbcspwd",
    "krbprincipalkey",
    "krb5key",
    "krbmkey",
    "ipanthash",
    "ipatokenotpkey",
    "userpkcs12",
    "ms-mcs-admpwd",
    "lmpwdhistory",
    "ntpwdhistory",
    "olcrootpw",
    "nsslapd-rootpw",
    "nssymmetrickey",
    "nds5replicacredentials",
];

/// Options, OIDs and wildcards count as secret, as each is another way to name a secret attribute.
pub fn may_be_secret(attribute: &str) -> bool {
    let lower_case = attribute.to_ascii_lowercase();
    let without_binary = lower_case.strip_suffix(";binary").unwrap_or(&lower_case);
    let name = match without_binary.split_once(";lang-") {
        Some((name, _)) => name,
        None => without_binary,
    };
    !is_attribute_name(name) || SECRET_NAMES.contains(&name) || SECRET_PARTS.iter().any(|part| name.contains(part))
}

#[test]
fn knows_a_secret_by_any_spelling() {
    for secret in
        ["userPassword", "USERPASSWORD;binary", "2.5.4.35", "*", "+", "pin", "sambaNTPassword", "unicodePwd", "@person"]
    {
        assert!(may_be_secret(secret), "{secret}");
    }
    for plain in ["mail", "userCertificate;binary", "cn;lang-de", "shippingAddress"] {
        assert!(!may_be_secret(plain), "{plain}");
    }
}
