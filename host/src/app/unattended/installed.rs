//! A service's key and certificate on disk. Each file keeps its shape when it is replaced.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use zeroize::Zeroizing;

use super::{Task, pem_file};
use crate::{
    app::input_files::{load_key, load_signer},
    base::{
        file_set::{self, Replacement},
        files::{self, Access},
        text,
    },
    http::rest::certificates::NewCertificate,
    pki::{
        keys::{KeyType, PrivateKey, Signer},
        x509::Certificate,
    },
};

const NEXT_KEY: &str = "next";

pub(super) struct Installed<'a> {
    task: &'a Task,
    pub signer: Signer,
    /// The certificate's file also holds the key, as HAProxy likes it.
    is_one_file: bool,
    is_der: bool,
    certificate_text: Zeroizing<String>,
    key_text: Zeroizing<String>,
}

fn pem_text(path: &Path) -> Result<Zeroizing<String>> {
    Ok(Zeroizing::new(text::decode(&Zeroizing::new(files::read(path)?))))
}

impl<'a> Installed<'a> {
    pub fn load(task: &'a Task) -> Result<Self> {
        let key_text = pem_text(&task.key)?;
        let certificate_text = pem_text(&task.certificate)?;
        let is_one_file = files::are_one_file(&task.key, &task.certificate);
        if key_text.trim().is_empty() {
            bail!("{} is empty", task.key.display());
        }
        if key_text.contains("CERTIFICATE-----") && !key_text.contains("PRIVATE KEY-----") {
            bail!("{} holds a certificate and no key", task.key.display());
        }
        let is_plain_pem = key_text.contains("PRIVATE KEY-----") && !key_text.contains("ENCRYPTED");
        if !is_plain_pem && (is_one_file || !task.keeps_key) {
            bail!(
                "a new key is written as PEM with no password, and {} is not that; keep the key in a file of its own, \
                 and give --keep-key",
                task.key.display()
            );
        }
        if !is_one_file && (key_text.contains("CERTIFICATE-----") || certificate_text.contains("PRIVATE KEY-----")) {
            bail!("one of the files holds both a key and a certificate; give that file as both --cert and --key");
        }

        let signer = load_signer(&task.key, &task.certificate)?;
        let is_der = files::read(&task.certificate)? == signer.certificate().der;
        if !is_der && !certificate_text.contains("CERTIFICATE-----") {
            bail!("{} is not a certificate in PEM or DER, so it cannot be replaced", task.certificate.display());
        }
        Ok(Self { task, signer, is_one_file, is_der, certificate_text, key_text })
    }

    /// A certificate that could not be put in place would be issued for nothing.
    pub fn require_replaceable(&self) -> Result<()> {
        let key = Some(&self.task.key).filter(|_| !self.task.keeps_key);
        for path in [Some(&self.task.certificate), key, self.task.chain.as_ref()].into_iter().flatten() {
            file_set::require_replaceable(path)?;
        }
        Ok(())
    }

    fn next_key_file(&self) -> PathBuf {
        file_set::kept_beside(&self.task.key, NEXT_KEY)
    }

    /// It is kept until it is in place, so that a request that waits for an agent is made again with the same key.
    pub fn next_key(&self) -> Result<PrivateKey> {
        let path = self.next_key_file();
        let present = self.signer.key.public();
        // A crash may have come between putting it in place and removing it.
        if !path.exists() || load_key(&path)?.public() == present {
            let key = PrivateKey::generate(KeyType::of(present.kind).unwrap_or_default())?;
            file_set::write_beside(&self.task.key, NEXT_KEY, key.to_pem(None)?.as_bytes())?;
        }
        load_key(&path)
    }

    /// Returns the new certificate.
    pub fn replace(&self, new: &NewCertificate, new_key: Option<&PrivateKey>) -> Result<Certificate> {
        let key = new_key.unwrap_or(&self.signer.key);
        let certificate = Certificate::read_all(new.certificate.as_bytes())?.swap_remove(0);
        key.require_match(&certificate)?;

        let chain = if self.signer.chain().len() > 1 { new.chain.as_str() } else { "" };
        let mut own_text = pem_file::replace(&self.certificate_text, "CERTIFICATE", &(certificate.pem() + chain));
        let mut others = Vec::new();
        if let Some(key) = new_key {
            let key_pem = key.to_pem(None)?;
            let with_new_key = |text: &str| pem_file::replace(text, "PRIVATE KEY", &key_pem);
            if self.is_one_file {
                own_text = with_new_key(&own_text);
            } else {
                others.push(Replacement::new(&self.task.key, with_new_key(&self.key_text).as_bytes()));
            }
        }
        match &self.task.chain {
            Some(path) if path.exists() => others.push(Replacement::new(path, new.chain.as_bytes())),
            Some(path) => files::write(path, &new.chain, Access::Public)?,
            None => {}
        }

        let own_file = if self.is_der { &certificate.der } else { own_text.as_bytes() };
        let mut all = vec![Replacement::new(&self.task.certificate, own_file)];
        all.append(&mut others);
        file_set::replace_together(&all)?;
        file_set::remove_if_present(&self.next_key_file())?;
        Ok(certificate)
    }
}
