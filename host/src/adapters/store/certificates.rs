//! Certificates, their revocations, and CRLs.

use serde::{Deserialize, Serialize};

use super::{
    Db, Tx,
    error::StoreError,
    imports::UNFINISHED,
    issuers::{read_generation, stored_name},
    sql::{Cell, Row, params},
};
use crate::{
    base::{digest::Digest, error::Result, time::Time},
    model::{
        issuer::GenerationId,
        owner::Owner,
        revocation::{Reason, Revocation},
        serial::Serial,
    },
};

/// The certificates that a request rests on. Revoking either ends it, even in the queue.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Lineage {
    /// The one that the requester logged in with.
    pub login: Option<Serial>,
    pub renews: Option<Serial>,
}

#[derive(Clone, Debug)]
pub struct Issued {
    pub serial: Serial,
    pub subject: String,
    pub profile: String,
    /// Empty for imported certificates, as is the owner. The instance's own certificates have no profile either.
    pub revision: String,
    pub owner: Owner,
    pub issued_at: Time,
    pub not_after: Time,
    pub revocation: Option<Revocation>,
    /// Empty if an import has found its revocation, and not the certificate itself.
    pub der: Vec<u8>,
    /// The fingerprint of its key. Absent if the certificate is damaged, or has a key that Kennel cannot use.
    pub key_digest: Option<Digest>,
    pub lineage: Lineage,
    pub issuer: GenerationId,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = CertificateStatus)]
pub enum Status {
    Valid,
    /// On hold too.
    Revoked,
    Expired,
}

impl Issued {
    pub fn status(&self, now: Time) -> Status {
        match self.revocation {
            Some(_) => Status::Revoked,
            None if now > self.not_after => Status::Expired,
            None => Status::Valid,
        }
    }

    /// False for imported certificates, and for the instance's own.
    pub fn is_from_policy(&self) -> bool {
        !self.revision.is_empty()
    }

    /// Whether revoking it for a compromise would still tell a relying party something.
    pub fn is_open_to_compromise(&self, now: Time) -> bool {
        self.not_after >= now && !self.revocation.is_some_and(|revocation| revocation.reason.is_compromise())
    }

    /// Reads a whole row of the table.
    pub(super) fn read_with_seq(row: &mut Row) -> Result<Self> {
        row.int()?;
        Self::read(row)
    }

    /// Reads the columns that follow `seq`.
    pub(super) fn read(row: &mut Row) -> Result<Self> {
        let mut issued = Self {
            serial: Serial::new(&row.bytes()?),
            subject: row.text()?,
            profile: row.text()?,
            revision: row.text()?,
            owner: Owner { user: row.text()?, dn: row.text()?, directory: row.text()?, id: None },
            issued_at: row.time()?,
            not_after: row.time()?,
            revocation: revocation(row)?,
            der: row.bytes()?,
            key_digest: None,
            lineage: Lineage::default(),
            issuer: GenerationId::original(),
        };
        issued.owner.id = row.optional_text()?;
        issued.key_digest = row.optional_bytes()?.and_then(|bytes| bytes.try_into().ok()).map(Digest);
        issued.lineage.renews = row.optional_bytes()?.as_deref().map(Serial::new);
        issued.lineage.login = row.optional_bytes()?.as_deref().map(Serial::new);
        issued.issuer = read_generation(row)?;
        Ok(issued)
    }
}

/// A damaged time or reason still counts as a revocation, and does not keep the CRL from being made.
pub(super) fn revocation(row: &mut Row) -> Result<Option<Revocation>> {
    let at = match row.cell() {
        Cell::Null => None,
        Cell::Int(at) => Some(Time(at)),
        _ => Some(Time(0)),
    };
    let reason = match row.cell() {
        Cell::Int(code) => Reason::from_code(code.unsigned_abs()),
        _ => Reason::Unspecified,
    };
    Ok(at.map(|at| Revocation { at, reason }))
}

/// What is known of a stored CRL without reading it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CrlState {
    /// Rises with each one. For the CA's own, it is the CRL number.
    pub version: i64,
    /// The count of revocations and releases that it takes in.
    pub revocations: i64,
    pub this_update: Time,
}

impl CrlState {
    pub(super) fn read(row: &mut Row) -> Result<Self> {
        Ok(Self { version: row.int()?, revocations: row.int()?, this_update: row.time()? })
    }
}

pub struct StoredCrl {
    pub version: i64,
    pub der: Vec<u8>,
}

impl Db<'_> {
    pub fn certificate(&mut self, serial: &Serial) -> Result<Option<Issued>> {
        self.one("SELECT * FROM certificates WHERE serial = $1", params![serial.bytes()], Issued::read_with_seq)
    }

    /// `None` if that generation never issued it. It fails for one whose revocation an import may have yet to bring.
    pub fn revocation(&mut self, issuer: &GenerationId, serial: &Serial) -> Result<Option<Option<Revocation>>> {
        let sql = "SELECT revoked_at, reason, (SELECT count(*) FROM meta WHERE name = $3 AND revision = '')
            FROM certificates WHERE serial = $1 AND issuer = $2";
        self.one(sql, params![serial.bytes(), &stored_name(issuer), UNFINISHED], |row| match revocation(row)? {
            None if row.int()? > 0 => Err(StoreError::ImportUnfinished.into()),
            revocation => Ok(revocation),
        })
    }

    /// Visits what a generation's CRL lists: the revoked certificates that had not expired by `since`.
    pub fn each_revoked(
        &mut self,
        issuer: &GenerationId,
        since: Time,
        mut visit: impl FnMut(&Serial, Revocation) -> Result<()>,
    ) -> Result<()> {
        self.require_no_unfinished_import()?;
        for other in self.also_listed_by(issuer)? {
            self.each_revoked_of(&other, since, &mut visit)?;
        }
        self.each_revoked_of(issuer, since, visit)
    }

    fn each_revoked_of(
        &mut self,
        issuer: &GenerationId,
        since: Time,
        mut visit: impl FnMut(&Serial, Revocation) -> Result<()>,
    ) -> Result<()> {
        let sql = "SELECT seq, serial, revoked_at, reason FROM certificates
            WHERE revoked_at IS NOT NULL AND seq > $1 AND not_after >= $2 AND issuer = $3 ORDER BY seq LIMIT 5000";
        let issuer = stored_name(issuer);
        let mut last = 0;
        loop {
            let rows = self.0.query(sql, params![last, since, &issuer])?;
            if rows.is_empty() {
                return Ok(());
            }
            for mut row in rows {
                last = row.int()?;
                let serial = Serial::new(&row.bytes()?);
                if let Some(revocation) = revocation(&mut row)? {
                    visit(&serial, revocation)?;
                }
            }
        }
    }

    pub fn crl_state(&mut self, issuer: &str) -> Result<Option<CrlState>> {
        self.one(
            "SELECT version, revocations, this_update FROM crls WHERE issuer = $1",
            params![issuer],
            CrlState::read,
        )
    }

    pub fn crl(&mut self, issuer: &str) -> Result<Option<StoredCrl>> {
        self.one("SELECT version, der FROM crls WHERE issuer = $1", params![issuer], |row| {
            Ok(StoredCrl { version: row.int()?, der: row.bytes()? })
        })
    }
}

impl Tx<'_> {
    /// `seq` is the audit record of its issuance, so that there is no certificate without one.
    pub fn add_certificate(&mut self, seq: i64, issued: &Issued) -> Result<()> {
        let Issued {
            serial, subject, profile, revision, owner, issued_at, not_after, der, key_digest, lineage, ..
        } = issued;
        let Owner { user, dn, directory, id } = owner;
        self.change(
            "INSERT INTO certificates VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, NULL, NULL, $11,
                $12, $13, $14, $15, $16)",
            params![
                seq,
                serial.bytes(),
                subject,
                profile,
                revision,
                user,
                dn,
                directory,
                *issued_at,
                *not_after,
                &der[..],
                id.as_ref(),
                key_digest.as_ref().map(|digest| &digest.0[..]),
                lineage.renews.as_ref().map(Serial::bytes),
                lineage.login.as_ref().map(Serial::bytes),
                &stored_name(&issued.issuer),
            ],
        )
    }

    /// Also ends the sessions that were opened with the certificate.
    pub fn set_revocation(&mut self, issued: &Issued, revocation: Option<Revocation>) -> Result<()> {
        let serial = &issued.serial;

        if let Some(revocation) = revocation {
            self.note_compromise(issued, revocation.reason)?;
        }
        let at = revocation.map(|revocation| revocation.at);
        let reason = revocation.map(|revocation| revocation.reason as i64);
        self.change(
            "UPDATE certificates SET revoked_at = $1, reason = $2 WHERE serial = $3",
            params![at, reason, serial.bytes()],
        )?;
        self.change("DELETE FROM sessions WHERE serial = $1", params![serial.bytes()])?;
        if let Some(lister) = self.listed_by(&issued.issuer)? {
            self.outdate_crl(&lister)?;
        }
        self.outdate_crl(&issued.issuer)
    }

    pub fn put_crl(&mut self, issuer: &str, state: CrlState, der: &[u8]) -> Result<()> {
        self.remove_crl(issuer)?;
        let values = params![issuer, state.version, state.revocations, state.this_update, der];
        self.change("INSERT INTO crls VALUES ($1, $2, $3, $4, $5)", values)
    }

    pub fn remove_crl(&mut self, issuer: &str) -> Result<()> {
        self.change("DELETE FROM crls WHERE issuer = $1", params![issuer])
    }
}
