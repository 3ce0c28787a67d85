//! What logs an imported user in: a password's hash, and certificates.

use anyhow::Result;

use super::{CERTIFICATE, LOCK};
use crate::{
    adapters::directory::{Entry, password},
    app::dogtag::{Import, certificates::Signers, export::decimal_serial},
    base::digest::Digest,
    engine::caller::LoginCertificate,
    model::{contract::Name, event::Event, name::fold},
    pki::x509::received::ReceivedCertificate,
};

impl Import<'_> {
    /// Only a user's first password comes, so that an older export cannot bring an old one back. Returns whether it has.
    pub(super) fn plan_password(&mut self, name: &str, dogtags: &Entry, entry: &mut Entry) -> bool {
        let stored = dogtags.values("userPassword");
        let digest = (!stored.is_empty()).then(|| Digest::of_parts(stored));
        let before = self.ledger.users.insert(fold(name), digest).flatten();
        if before == digest || entry.values("userPassword") == stored {
            return false;
        }
        if before.is_some() || !entry.values("userPassword").is_empty() {
            self.report
                .to_do
                .push(format!("the password of {name} has changed in Dogtag, and not here; see `kennel user passwd`"));
            return false;
        }
        let hashes: Vec<_> = stored.iter().filter(|stored| password::has_known_scheme(stored)).cloned().collect();
        if hashes.is_empty() {
            let why = "their password, which is not hashed in a known way; set one with `kennel user passwd`";
            self.report.not_carried.push(format!("{name}: {why}"));
            return false;
        }
        *entry.values_mut("userPassword") = hashes;
        true
    }

    pub(super) fn report_withdrawn_logins(&mut self, name: &str, dogtags: &Entry, entry: &Entry) {
        let imported = |it: &ReceivedCertificate| self.ledger.login_certificates.contains(&login_digest(name, it));
        for withdrawn in certificates_in(entry).filter(|it| imported(it) && !logs_in(it, dogtags)) {
            let serial = withdrawn.serial;
            self.report
                .to_do
                .push(format!("0x{serial} no longer logs {name} in to Dogtag, and does here until it is revoked"));
        }
        if dogtags.text(LOCK).is_some_and(|flag| flag.eq_ignore_ascii_case("true"))
            && entry.text(LOCK) != dogtags.text(LOCK)
        {
            self.report.to_do.push(format!("{name} has been locked in Dogtag, and not here; see `kennel user remove`"));
        }
    }

    pub(super) fn new_login_certificates(
        &mut self,
        name: &str,
        dogtags: &Entry,
        signers: &Signers,
    ) -> Vec<ReceivedCertificate> {
        let mut new = Vec::new();
        for certificate in certificates_in(dogtags).filter(|it| logs_in(it, dogtags)) {
            if signers.signer_of(&certificate).is_none() {
                let issuer = &certificate.issuer;
                self.report
                    .not_carried
                    .push(format!("{name}: a login certificate from {issuer}, whose key is not here"));
            } else if self.ledger.login_certificates.insert(login_digest(name, &certificate)) {
                new.push(certificate);
            }
        }
        new
    }

    pub(super) async fn record_logins(&self, logins: Vec<LoginCertificate>) -> Result<()> {
        let recording = self.instance.store.write(move |tx| {
            for login in &logins {
                if tx.find::<LoginCertificate>(&login.serial.to_string())?.is_none() {
                    let seq =
                        tx.audit(&Event::new("import", &login.serial).detail(format!("it logs {} in", login.user)))?;
                    tx.put(seq, login)?;
                }
            }
            Ok(())
        });
        Ok(recording.await?)
    }
}

fn certificates_in(entry: &Entry) -> impl Iterator<Item = ReceivedCertificate> {
    entry.values(CERTIFICATE).iter().filter_map(|der| ReceivedCertificate::from_der(der).ok())
}

fn login_digest(name: &str, certificate: &ReceivedCertificate) -> Digest {
    Digest::of_parts([fold(name).as_bytes(), &certificate.der])
}

/// Dogtag leaves old certificates in an entry, and only those that a `description` names log in.
fn logs_in(certificate: &ReceivedCertificate, dogtags: &Entry) -> bool {
    dogtags.texts("description").any(|description| describes(description, certificate))
}

/// A description is `2;SERIAL;ISSUER;SUBJECT`, where a name may have semicolons too.
fn describes(description: &str, certificate: &ReceivedCertificate) -> bool {
    let mut parts = description.splitn(3, ';').skip(1);
    let Some(serial) = parts.next() else { return false };
    let Some(names) = parts.next() else { return false };
    let is_issuer = |text: &str| Name::parse(text).is_ok_and(|name| name.folded() == certificate.issuer.folded());
    decimal_serial(serial).as_ref() == Some(&certificate.serial)
        && names.match_indices(';').any(|(end, _)| is_issuer(&names[..end]))
}
