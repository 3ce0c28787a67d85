//! What OpenSSL makes of a CA's CRL and OCSP answers.

use super::{Client, Folder};

impl Folder {
    /// Saves the server's CRL as `crl.der`, and returns it as OpenSSL prints it.
    pub fn crl_of(&self, server: &Client) -> String {
        self.write("crl.der", server.get("/v1/crl").expect(200).bytes);
        self.run("openssl crl -inform DER -in crl.der -noout -text")
    }

    pub fn crl_number_of(&self, server: &Client) -> u64 {
        self.crl_of(server);
        self.crl_number_in("crl.der")
    }

    pub fn crl_number_in(&self, file: &str) -> u64 {
        let line = self.run(&format!("openssl crl -inform DER -in {file} -noout -crlnumber"));
        u64::from_str_radix(line.strip_prefix("crlNumber=0x").unwrap(), 16).unwrap()
    }

    /// `good`, `revoked`, `unknown` or `trylater`, for a serial number of the issuer in the file `issuer`.
    /// If the answer is none of these, returns all that OpenSSL printed.
    pub fn ocsp_status(&self, server: &Client, issuer: &str, serial: &str) -> String {
        let command = format!("openssl ocsp -noverify -issuer {issuer} -serial 0x{serial} -url {}/ocsp", server.url);
        let (_, out, err) = self.attempt(&command);
        let answer = out + &err;

        for status in ["good", "revoked", "unknown", "trylater"] {
            if answer.contains(&format!(": {status}")) {
                return status.into();
            }
        }
        answer
    }
}
