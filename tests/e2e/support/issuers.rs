//! Changing an instance's issuers, and what verifiers make of them.

use super::{Client, Folder, Instance, Reply};

impl Instance {
    /// Runs `kennel issuer` on the instance.
    #[track_caller]
    pub fn issuer(&self, arguments: &str) -> String {
        self.run(&format!("kennel issuer {arguments} --dir ca 2>&1"))
    }

    /// It must exit with 2, and leave the issuers as they were.
    #[track_caller]
    pub fn issuer_refuses(&self, arguments: &str) -> String {
        let state = || self.run("cat ca/issuers/history.jsonl 2>/dev/null || true; ls ca/keys");
        let before = state();
        let message = self.fail(2, &format!("kennel issuer {arguments} --dir ca"));
        assert_eq!(state(), before);
        message
    }

    /// Saves a generation's certificate as `ID.pem`.
    pub fn save_issuer(&self, id: &str) -> String {
        self.write(&format!("{id}.pem"), self.run(&format!("kennel issuer show {id} --pem --dir ca")) + "\n");
        format!("{id}.pem")
    }

    /// A profile like `user`, with the same name as the issuer that it uses.
    pub fn add_profile_of(&self, issuer: &str) {
        self.add_profile(issuer, "renewable = true", &format!("renewable = true\nissuer = '{issuer}'"));
    }

    /// Has certificates carry the URLs of a server at `http://ca.test`.
    pub fn with_urls(self) -> Self {
        self.run("sed -i -E 's|^# ([a-z]+_url = )\"http://ca.example.com:8080|\\1\"http://ca.test|' ca/kennel.toml");
        self
    }
}

impl Folder {
    /// Saves an issued certificate as `NAME.pem` and its chain as `NAME-chain.pem`, and returns its serial number.
    #[track_caller]
    pub fn save_issued(&self, name: &str, reply: Reply) -> String {
        let reply = reply.expect(201);
        self.write(&format!("{name}.pem"), reply.text("certificate"));
        self.write(&format!("{name}-chain.pem"), reply.text("chain"));
        reply.text("serial")
    }

    /// Whether OpenSSL verifies `NAME.pem` with its chain, when it trusts only `root`.
    pub fn openssl_verifies(&self, name: &str, root: &str) -> bool {
        self.attempt(&format!(
            "openssl verify -x509_strict -no-CApath -no-CAstore -CAfile {root} -untrusted {name}-chain.pem {name}.pem"
        ))
        .0 == 0
    }

    /// A generation's CRL as OpenSSL prints it, once it is known that the key in `certificate` has signed it.
    #[track_caller]
    pub fn checked_crl(&self, server: &Client, path: &str, certificate: &str) -> String {
        self.write("crl.der", server.get(path).expect(200).bytes);
        let printed = self.run(&format!("openssl crl -inform DER -in crl.der -CAfile {certificate} -noout -text 2>&1"));
        assert!(printed.contains("verify OK"), "{printed}");
        printed.to_lowercase()
    }

    /// What OpenSSL says of `NAME.pem`, once it has verified the answer's signature under the issuer in `issuer`.
    #[track_caller]
    pub fn checked_ocsp(&self, server: &Client, issuer: &str, name: &str) -> String {
        let ask = format!(
            "openssl ocsp -issuer {issuer} -cert {name}.pem -url {}/ocsp -CAfile {issuer} -partial_chain -resp_text",
            server.url
        );
        let printed = self.run(&format!("{ask} 2>&1"));
        assert!(printed.contains("Response verify OK"), "{printed}");
        printed
    }
}
