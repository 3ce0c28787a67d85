//! A service's key and certificate on disk. Each file keeps its shape when it is replaced.

use std::path::PathBuf;

use anyhow::{Result, bail};
use zeroize::Zeroizing;

use super::Task;
use crate::{
    app::input_files::{generate_key_if_absent, load_key, load_signer},
    base::{
        file_set::{self, Replacement, beside},
        files::{self, Access},
        text,
    },
    http::rest::certificates::NewCertificate,
    pki::{
        keys::{KeyType, PrivateKey, Signer},
        x509::Certificate,
    },
};

pub(super) struct Installed<'a> {
    task: &'a Task,
    pub signer: Signer,
    /// The certificate's file also holds the key, as HAProxy likes it.
    is_one_file: bool,
    is_der: bool,
}

fn pem_text(path: &std::path::Path) -> Result<Zeroizing<String>> {
    Ok(Zeroizing::new(text::decode(&Zeroizing::new(files::read(path)?))))
}

impl<'a> Installed<'a> {
    pub fn load(task: &'a Task) -> Result<Self> {
        let key_text = pem_text(&task.key)?;
        let certificate_text = pem_text(&task.certificate)?;
        let is_one_file = task.key.canonicalize()? == task.certificate.canonicalize()?;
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
        Ok(Self { task, signer, is_one_file, is_der })
    }

    fn next_key_file(&self) -> PathBuf {
        beside(&self.task.key, "next")
    }

    /// It is kept until it is in place, so that a request that waits for an agent is made again with the same key.
    pub fn next_key(&self) -> Result<PrivateKey> {
        let path = self.next_key_file();
        let present = self.signer.key.public();
        // A crash may have come between putting it in place and removing it.
        if path.exists() && load_key(&path)?.public() == present {
            file_set::remove_if_present(&path)?;
        }
        generate_key_if_absent(&path, KeyType::of(present.kind).unwrap_or_default())?;
        load_key(&path)
    }

    /// Returns the new certificate.
    pub fn replace(&self, new: &NewCertificate, new_key: Option<&PrivateKey>) -> Result<Certificate> {
        let key = new_key.unwrap_or(&self.signer.key);
        let certificate = Certificate::read_all(new.certificate.as_bytes())?.swap_remove(0);
        key.require_match(&certificate)?;

        let mut own_file = Zeroizing::new(if self.is_der { certificate.der.clone() } else { certificate.pem().into() });
        if self.signer.chain().len() > 1 {
            own_file.extend(new.chain.as_bytes());
        }
        let mut others = Vec::new();
        if self.is_one_file {
            own_file.extend(key.to_pem(None)?.as_bytes());
        } else if new_key.is_some() {
            let content = Zeroizing::new(key.to_pem(None)?.as_bytes().into());
            others.push(Replacement { path: self.task.key.clone(), content });
        }
        match &self.task.chain {
            Some(path) if path.exists() => {
                others.push(Replacement { path: path.clone(), content: new.chain.as_bytes().to_vec().into() });
            }
            Some(path) => files::write(path, &new.chain, Access::Public)?,
            None => {}
        }

        let mut all = vec![Replacement { path: self.task.certificate.clone(), content: own_file }];
        all.append(&mut others);
        file_set::replace_together(&all)?;
        file_set::remove_if_present(&self.next_key_file())?;
        Ok(certificate)
    }
}
