//! Certificates, their revocations, and CRLs.

use serde::{Deserialize, Serialize};

use super::{
    Db, Page, Paging, Tx,
    sql::{Cell, Conditions, Row, params},
};
use crate::{
    base::{digest::Digest, error::Result, time::Time},
    model::{
        owner::Owner,
        revocation::{Reason, Revocation},
        serial::Serial,
    },
};

const REVOCATIONS: &str = "revocations";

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
    /// Empty for the server's own certificates, as are the profile and the owner.
    pub revision: String,
    pub owner: Owner,
    pub issued_at: Time,
    pub not_after: Time,
    pub revocation: Option<Revocation>,
    pub der: Vec<u8>,
    /// The fingerprint of its key. Absent only where the stored certificate is damaged.
    pub key_digest: Option<Digest>,
    pub lineage: Lineage,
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

    pub(super) fn read(_: i64, row: &mut Row) -> Result<Self> {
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
        };
        issued.owner.id = row.optional_text()?;
        issued.key_digest = row.optional_bytes()?.and_then(|bytes| bytes.try_into().ok()).map(Digest);
        issued.lineage.renews = row.optional_bytes()?.as_deref().map(Serial::new);
        issued.lineage.login = row.optional_bytes()?.as_deref().map(Serial::new);
        Ok(issued)
    }
}

fn has_case_beyond_ascii(letter: char) -> bool {
    !letter.is_ascii() && (letter.is_lowercase() || letter.is_uppercase())
}

/// A damaged time or reason still counts as a revocation, and does not keep the CRL from being made.
fn revocation(row: &mut Row) -> Result<Option<Revocation>> {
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

#[derive(Clone, Debug, Default, Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Search {
    /// Text anywhere in the subject, in any case.
    pub subject: Option<String>,
    /// The owner's user name.
    pub user: Option<String>,
    pub profile: Option<String>,
    #[param(inline)]
    pub status: Option<Status>,
    #[param(value_type = Option<String>, format = DateTime)]
    pub expires_before: Option<Time>,
    #[param(value_type = Option<String>, format = DateTime)]
    pub expires_after: Option<Time>,
    #[serde(skip)]
    pub owner: Option<Owner>,
    #[serde(skip)]
    pub more_of_subject: Vec<String>,
    #[serde(skip)]
    pub serials: (Option<Serial>, Option<Serial>),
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

impl Db<'_> {
    pub fn certificate(&mut self, serial: &Serial) -> Result<Option<Issued>> {
        self.one("SELECT * FROM certificates WHERE serial = $1", params![serial.bytes()], |row| {
            Issued::read(row.int()?, row)
        })
    }

    /// `None` if it was never issued.
    pub fn revocation(&mut self, serial: &Serial) -> Result<Option<Option<Revocation>>> {
        self.one("SELECT revoked_at, reason FROM certificates WHERE serial = $1", params![serial.bytes()], revocation)
    }

    pub fn search(&mut self, search: &Search, paging: Paging) -> Result<Page<Issued>> {
        let lower = |text: &str| text.chars().flat_map(char::to_lowercase).collect::<String>();
        let texts = search.subject.iter().chain(&search.more_of_subject);
        let to_check: Vec<_> = texts.filter(|text| text.contains(has_case_beyond_ascii)).map(|it| lower(it)).collect();
        let matches = |(_, issued): &(i64, Issued)| {
            to_check.iter().all(|text| lower(&issued.subject).contains(text))
                && search.owner.as_ref().is_none_or(|person| issued.owner.is(person))
        };
        let limit = paging.size()?;
        let mut page = self.candidates(search, paging)?;
        let mut found = Vec::new();
        let mut unreadable = Vec::new();
        loop {
            found.extend(page.items.into_iter().filter(matches));
            unreadable.extend(page.unreadable);
            if found.len() >= limit || page.next.is_none() {
                let next = if found.len() > limit { Some(found[limit - 1].0) } else { page.next };
                let items = found.into_iter().take(limit).map(|(_, issued)| issued).collect();
                return Ok(Page { items, next, unreadable });
            }
            page = self.candidates(search, Paging { before: page.next, limit: Some(crate::base::limits::PAGE) })?;
        }
    }

    /// The databases fold only ASCII for sure, so here any character stands in for another letter.
    fn candidates(&mut self, search: &Search, paging: Paging) -> Result<Page<(i64, Issued)>> {
        let contained = |text: &String| {
            let escaped = text.replace('!', "!!").replace('%', "!%").replace('_', "!_").replace('\0', "\u{fffd}");
            format!("%{}%", escaped.replace(has_case_beyond_ascii, "_"))
        };
        let patterns: Vec<_> = search.subject.iter().chain(&search.more_of_subject).map(contained).collect();
        let (mut conditions, now) = (Conditions::default(), Some(Time::now()));
        for pattern in &patterns {
            conditions.add("lower(subject) LIKE lower(?) ESCAPE '!'", Some(pattern));
        }
        conditions.add("lower(owner) = lower(?)", search.user.as_ref());
        if let Some(Owner { user, id, .. }) = &search.owner {
            let clause = "(owner_id = ? OR (owner_id IS NULL AND lower(owner) = lower(?)))";
            conditions.add_all(clause, params![id.as_ref(), user]);
        }
        conditions.add("profile = ?", search.profile.as_ref());
        conditions.add("not_after < ?", search.expires_before);
        conditions.add("not_after > ?", search.expires_after);
        // Every serial number has sixteen bytes, so they compare as numbers do.
        let padded = |serial: &Serial| match serial.bytes().len() {
            length @ ..=16 => [&[0; 16][length..], serial.bytes()].concat(),
            _ => vec![0xff; 16],
        };
        let (from, to) = (search.serials.0.as_ref().map(padded), search.serials.1.as_ref().map(padded));
        conditions.add("serial >= ?", from.as_deref());
        conditions.add("serial <= ?", to.as_deref());
        match search.status {
            Some(Status::Valid) => conditions.add("revoked_at IS NULL AND not_after >= ?", now),
            Some(Status::Expired) => conditions.add("revoked_at IS NULL AND not_after < ?", now),
            Some(Status::Revoked) => conditions.require("revoked_at IS NOT NULL"),
            None => {}
        }
        self.page("SELECT * FROM certificates", conditions, paging, |seq, row| Ok((seq, Issued::read(seq, row)?)))
    }

    /// Visits each revoked certificate that had not expired by `since`.
    pub fn each_revoked(
        &mut self,
        since: Time,
        mut visit: impl FnMut(&Serial, Revocation) -> Result<()>,
    ) -> Result<()> {
        let sql = "SELECT seq, serial, revoked_at, reason FROM certificates
            WHERE revoked_at IS NOT NULL AND seq > $1 AND not_after >= $2 ORDER BY seq LIMIT 5000";
        let mut last = 0;
        loop {
            let rows = self
                .all(sql, params![last, since], |row| Ok((row.int()?, Serial::new(&row.bytes()?), revocation(row)?)))?;
            let Some((seq, ..)) = rows.last() else { return Ok(()) };
            last = *seq;
            rows.iter().try_for_each(|(_, serial, revocation)| {
                revocation.map_or(Ok(()), |revocation| visit(serial, revocation))
            })?;
        }
    }

    /// How many times a certificate's status has changed.
    pub fn revocation_count(&mut self) -> Result<i64> {
        Ok(self.setting(REVOCATIONS)?.unwrap_or(0))
    }

    pub fn crl_state(&mut self, issuer: &str) -> Result<Option<CrlState>> {
        self.one("SELECT version, revocations, this_update FROM crls WHERE issuer = $1", params![issuer], |row| {
            Ok(CrlState { version: row.int()?, revocations: row.int()?, this_update: row.time()? })
        })
    }

    /// With its version.
    pub fn crl(&mut self, issuer: &str) -> Result<Option<(i64, Vec<u8>)>> {
        self.one("SELECT version, der FROM crls WHERE issuer = $1", params![issuer], |row| {
            Ok((row.int()?, row.bytes()?))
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
                $12, $13, $14, $15)",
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
            ],
        )
    }

    /// Also ends the sessions that were opened with the certificate.
    pub fn set_revocation(&mut self, issued: &Issued, revocation: Option<Revocation>) -> Result<()> {
        let serial = &issued.serial;

        if let Some(revocation) = revocation {
            self.note_compromise(issued, revocation.reason)?;
        }
        let (at, reason) = revocation.map(|revocation| (revocation.at, revocation.reason as i64)).unzip();
        self.change(
            "UPDATE certificates SET revoked_at = $1, reason = $2 WHERE serial = $3",
            params![at, reason, serial.bytes()],
        )?;
        self.change("DELETE FROM sessions WHERE serial = $1", params![serial.bytes()])?;
        let count = self.revocation_count()?;
        self.set(REVOCATIONS, count + 1)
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
