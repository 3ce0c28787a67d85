//! Archiving secrets.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Kra, error::ArchiveError};
use crate::{
    adapters::store::{
        Page, Paging, Tx,
        records::{Record, new_id},
    },
    base::{
        digest::Digest,
        error::{Error, Result},
        limits, text,
        time::Time,
    },
    engine::caller::Caller,
    pki::{
        keys::{PrivateKey, envelope::Envelope},
        x509::Certificate,
    },
};

/// In bytes.
pub(super) const LONGEST_LABEL: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum SecretKind {
    /// In PKCS #8.
    PrivateKey,
    SymmetricKey,
    Passphrase,
}

/// What anyone who may list keys is told about one.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct KeyInfo {
    pub id: String,
    /// The archiver's own name for it. No two keys have the same.
    pub label: String,
    pub kind: SecretKind,
    pub archived_by: String,
    pub archived_at: Time,
    /// A private key's certificate, in PEM.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub certificate: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct ArchivedKey {
    pub info: KeyInfo,
    pub sealed: Envelope,
}

impl KeyInfo {
    /// With this as associated data, a secret that is moved to another record does not open.
    pub(super) fn binding(&self) -> [u8; 32] {
        let Self { id, label, kind, archived_by, archived_at, certificate } = self;
        let kind = text::variant_name(kind);
        let archived_at = archived_at.0.to_string();
        let certificate = certificate.as_deref().unwrap_or_default();
        Digest::of_parts(["kennel archived key 1", id, label, &kind, archived_by, &archived_at, certificate]).0
    }
}

impl Record for ArchivedKey {
    const KIND: &'static str = "key";

    fn id(&self) -> String {
        self.info.id.clone()
    }

    fn owner(&self) -> String {
        self.info.label.clone()
    }
}

/// The certificate and its chain in tidy PEM, once it is known to belong to the secret.
fn check_secret(secret: &[u8], kind: SecretKind, certificate: Option<&str>) -> Result<Option<String>, ArchiveError> {
    if !(1..=limits::ARCHIVED_KEY.0).contains(&secret.len()) {
        return Err(ArchiveError::BadSize);
    }
    let chain = certificate.map(|pem| Certificate::read_all(pem.as_bytes()));
    let chain = chain.transpose().map_err(ArchiveError::BadCertificate)?;
    if kind != SecretKind::PrivateKey {
        return if chain.is_some() { Err(ArchiveError::CertificateWithoutKey) } else { Ok(None) };
    }
    let key = PrivateKey::from_der(secret).map_err(ArchiveError::BadKey)?;
    let Some(chain) = chain else { return Ok(None) };
    key.require_match(&chain[0]).map_err(ArchiveError::BadKey)?;
    Ok(Some(chain.iter().map(Certificate::pem).collect()))
}

fn require_free_label(tx: &mut Tx, label: &str) -> Result<()> {
    let labelled = tx.list::<ArchivedKey>(None, &[label.into()], Paging::default())?;
    if let Some(other) = labelled.items.first() {
        return Err(ArchiveError::LabelTaken { by: other.info.id.clone() }.into());
    }
    if !labelled.unreadable.is_empty() {
        return Err(ArchiveError::LabelOfDamagedRecord.into());
    }
    Ok(())
}

impl Kra {
    /// `wrapped` is sealed to the transport certificate, with the label as associated data.
    pub async fn archive(
        &self,
        caller: &Caller,
        label: String,
        kind: SecretKind,
        wrapped: &Envelope,
        certificate: Option<&str>,
    ) -> Result<KeyInfo> {
        if !(1..=LONGEST_LABEL).contains(&label.len()) || label.contains(text::is_invisible) {
            return Err(ArchiveError::BadLabel.into());
        }
        let secret = wrapped.open(&self.keys.transport.key, label.as_bytes()).map_err(ArchiveError::NotUnwrapped)?;
        let info = KeyInfo {
            id: new_id(),
            label,
            kind,
            archived_by: caller.user().into(),
            archived_at: Time::now(),
            certificate: check_secret(&secret, kind, certificate)?,
        };
        let sealed =
            Envelope::seal(&secret, self.keys.storage.key.public(), &info.binding()).map_err(Error::internal)?;
        let event = caller.event("archive", &info.id).detail(&info.label);
        let key = ArchivedKey { info, sealed };
        let archiving = caller.write(move |tx| {
            require_free_label(tx, &key.info.label)?;
            let seq = tx.audit(&event)?;
            tx.put(seq, &key)?;
            Ok(key.info.clone())
        });
        archiving.await
    }

    pub async fn archived_keys(&self, label: Option<String>, paging: Paging) -> Result<Page<KeyInfo>> {
        let page = self.store.read(move |db| db.list::<ArchivedKey>(None, label.as_slice(), paging)).await?;
        Ok(page.map(|key| key.info))
    }
}
