//! What the store keeps for certificates that came from another CA.

use serde::{Deserialize, Serialize};

use super::{
    Db, Tx,
    certificates::Issued,
    error::StoreError,
    issuers::{revocation_counter, stored_name},
    records::Record,
    sql::{Row, json, params},
};
use crate::{
    base::error::Result,
    model::{issuer::GenerationId, serial::Serial},
};

/// The setting that is there while an import has changed something and has not ended.
pub(super) const UNFINISHED: &str = "import_unfinished";
const MASTER_CRL_SIGNER: &str = "master_crl_signer";
const LISTED_BY: &str = "listed_by/";

/// How much an export holds. It tells whether one export can finish what another began.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Extent {
    pub records: usize,
    pub revoked: usize,
    pub crl_number: i64,
}

impl Extent {
    /// A newer export may be smaller, since Dogtag can prune what has expired.
    fn covers(self, other: Self) -> bool {
        self.crl_number > other.crl_number || (self.records >= other.records && self.revoked >= other.revoked)
    }
}

/// A hold that an import has placed. If it is released here, the same export does not place it again.
#[derive(Serialize, Deserialize)]
pub struct ImportedHold {
    pub serial: Serial,
    /// Its date as the export has it, which tells it from a later hold.
    pub placed: String,
}

impl Record for ImportedHold {
    const KIND: &'static str = "imported-hold";

    fn id(&self) -> String {
        self.serial.to_string()
    }
}

impl Db<'_> {
    /// Until it has ended, revocations may be missing.
    pub fn is_import_unfinished(&mut self) -> Result<bool> {
        Ok(self.setting::<String>(UNFINISHED)?.is_some())
    }

    /// False if an import of a larger export has not ended.
    pub fn can_finish_import(&mut self, extent: Extent) -> Result<bool> {
        let Some(begun) = self.setting::<String>(UNFINISHED)? else { return Ok(true) };
        Ok(extent.covers(serde_json::from_str(&begun).map_err(StoreError::DamagedRecord)?))
    }

    pub fn require_no_unfinished_import(&mut self) -> Result<()> {
        if self.is_import_unfinished()? { Err(StoreError::ImportUnfinished.into()) } else { Ok(()) }
    }

    /// The generation whose CRL is served at the other CA's URLs.
    pub fn master_crl_signer(&mut self) -> Result<Option<GenerationId>> {
        self.setting(MASTER_CRL_SIGNER)
    }

    /// Another generation whose CRL lists this one's revocations too.
    pub fn listed_by(&mut self, id: &GenerationId) -> Result<Option<GenerationId>> {
        self.setting(&format!("{LISTED_BY}{id}"))
    }

    /// The other generations whose revocations this one's CRL lists.
    pub(super) fn also_listed_by(&mut self, lister: &GenerationId) -> Result<Vec<GenerationId>> {
        let sql = "SELECT replace(name, 'listed_by/', '') FROM meta WHERE name LIKE 'listed_by/%' AND value = $1";
        self.all(sql, params![&lister.to_string()], Row::parsed)
    }
}

impl Tx<'_> {
    pub fn begin_import(&mut self, extent: Extent) -> Result<()> {
        if self.can_finish_import(extent)? { self.set(UNFINISHED, json(&extent)?) } else { Ok(()) }
    }

    pub fn end_import(&mut self) -> Result<()> {
        self.change("DELETE FROM meta WHERE name = $1", params![UNFINISHED])
    }

    pub fn set_master_crl_signer(&mut self, id: &GenerationId) -> Result<()> {
        self.set(MASTER_CRL_SIGNER, id)
    }

    pub fn set_listed_by(&mut self, id: &GenerationId, lister: &GenerationId) -> Result<()> {
        self.set(&format!("{LISTED_BY}{id}"), lister)?;
        self.outdate_crl(lister)
    }

    pub(super) fn outdate_crl(&mut self, id: &GenerationId) -> Result<()> {
        let count = self.revocation_count(id)?;
        self.set(&revocation_counter(id), count + 1)
    }

    /// Gives its certificate to a row that had only a serial number and a revocation.
    pub fn fill_in_certificate(&mut self, issued: &Issued) -> Result<()> {
        let Issued { serial, subject, profile, issued_at, not_after, der, key_digest, issuer, .. } = issued;
        self.change(
            "UPDATE certificates SET subject = $1, profile = $2, issued_at = $3, not_after = $4, der = $5,
                key_digest = $6, issuer = $7 WHERE serial = $8",
            params![
                subject,
                profile,
                *issued_at,
                *not_after,
                &der[..],
                key_digest.as_ref().map(|digest| &digest.0[..]),
                &stored_name(issuer),
                serial.bytes(),
            ],
        )
    }
}
