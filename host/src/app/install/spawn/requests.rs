//! The first pass: a key and a CSR for each system certificate.

use anyhow::Result;

use super::settings::{CertificateSettings, Settings};
use crate::{
    adapters::sandbox::World,
    app::input_files::generate_key_if_absent,
    base::files::{self, Access},
    engine::policy::{
        offline::{self, OfflineComponent},
        source::Source,
    },
    pki::{
        keys::{KeyType, KeyUse, PrivateKey},
        x509::{CsrContents, VerifiedCsr, signature::Sha1},
    },
    services::domain::key_file,
};

impl Settings {
    pub(super) fn request_certificates(&self) -> Result<String> {
        files::create_private_folder(&self.folder.join("keys"))?;
        let mut report =
            String::from("Have your CA sign these requests, keeping their extensions, and save each certificate:\n\n");
        for certificate in &self.certificates {
            let key = self.load_or_generate_key(certificate)?;
            write_csr(certificate, &key)?;
            report += &format!("  {} -> {}\n", certificate.csr_path.display(), certificate.certificate_path.display());
        }

        std::fs::create_dir_all(self.folder.join("certs"))?;
        report += &format!(
            "\nSave the CA's chain as {}. Then add pki_external_step_two=True, and run this again.",
            self.chain_path.display()
        );
        Ok(report)
    }

    fn load_or_generate_key(&self, certificate: &CertificateSettings) -> Result<PrivateKey> {
        let tag = certificate.role.tag;
        match self.token_of(tag) {
            Some(token) => {
                let key_use = if certificate.role.wraps_keys { KeyUse::SignAndDecrypt } else { KeyUse::Sign };
                token.open_or_generate(&self.folder, certificate.key_type, key_use)?;
            }
            None => drop(generate_key_if_absent(&self.folder.join(key_file(tag)), certificate.key_type)?),
        }
        let key = self.key(tag)?;
        if KeyType::of(key.public().kind) != Some(certificate.key_type) {
            eprintln!("note: the {tag} key exists already, and stays {}", key.public().kind);
        }
        Ok(key)
    }
}

/// A CSR from an earlier run is left as it is if it asks for the same.
fn write_csr(certificate: &CertificateSettings, key: &PrivateKey) -> Result<()> {
    let source = Source { path: certificate.role.tag.into(), text: certificate.role.extensions() };
    let extensions = OfflineComponent::stock("extensions", World::Extensions, source)?;
    let contents = CsrContents::new(certificate.subject.clone(), key.public().clone(), &certificate.alt_names)?;
    let csr = offline::request(key, contents, Some(&extensions))?;

    let earlier = files::read(&certificate.csr_path).ok().and_then(|earlier| contents_of(&earlier));
    if earlier != contents_of(csr.as_bytes()) {
        files::write(&certificate.csr_path, csr, Access::Public)?;
    }
    Ok(())
}

fn contents_of(csr: &[u8]) -> Option<CsrContents> {
    VerifiedCsr::read(csr, Sha1::Refused).ok().map(VerifiedCsr::into_contents)
}
