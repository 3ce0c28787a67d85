//! Keys that have been revoked as compromised, and the certificates that descend from one.

use std::collections::{HashSet, VecDeque};

use super::{
    Db, Tx,
    certificates::{Issued, revocation},
    error::StoreError,
    imports::UNFINISHED,
    readable,
    sql::{Row, params},
};
use crate::{
    base::{digest::Digest, error::Result, secret},
    model::{revocation::Reason, serial::Serial},
    pki::x509::Certificate,
};

/// A setting that gets a new random value whenever the table changes.
const STAMP: &str = "compromised_keys";
/// How many certificates one search for descendants looks at.
const LONGEST_WALK: usize = 100_000;

/// The writer's copy of the table, which saves a query for each certificate of a group commit.
#[derive(Default)]
pub(super) struct CompromisedKeys {
    stamp: Option<String>,
    digests: HashSet<Digest>,
    is_current: bool,
}

impl CompromisedKeys {
    /// Another node may have added one, so the next use compares the stamp.
    pub fn expire(&mut self) {
        self.is_current = false;
    }
}

/// For a CA's certificate, `cACompromise` is about its own key too.
fn compromises_key(reason: Reason, certificate: &Certificate) -> bool {
    reason == Reason::KeyCompromise || (reason == Reason::CaCompromise && certificate.basic_constraints().ca)
}

/// Fills in the fingerprints and compromised keys of a database of version 1.
pub(super) fn index_keys(db: &mut Db) -> Result<()> {
    let mut last = i64::MIN;
    loop {
        // It names its columns, since those of later versions are not there yet.
        let sql = "SELECT seq, revoked_at, reason, der FROM certificates WHERE seq > $1 ORDER BY seq LIMIT 1000";
        let rows = db.all(sql, params![last], |row| {
            let seq = row.int()?;
            let revocation = revocation(row)?;
            Ok((seq, readable(seq, row.bytes().map(|der| (revocation, der)))))
        })?;
        let Some((newest, _)) = rows.last() else { return Ok(()) };
        last = *newest;
        for (seq, row) in rows {
            let Some((revocation, der)) = row else { continue };
            let Ok(certificate) = Certificate::from_der(&der) else { continue };
            let key = certificate.key.fingerprint();
            db.0.change("UPDATE certificates SET key_digest = $1 WHERE seq = $2", params![&key.0[..], seq])?;
            if revocation.is_some_and(|revocation| compromises_key(revocation.reason, &certificate)) {
                db.add_compromised_key(key)?;
            }
        }
    }
}

/// A certificate whose descendants are looked for. It need not be in the store.
pub struct Ancestor {
    pub serial: Serial,
    pub key: Option<Digest>,
}

impl From<&Issued> for Ancestor {
    fn from(issued: &Issued) -> Self {
        Self { serial: issued.serial.clone(), key: issued.key_digest }
    }
}

pub struct Descendants {
    pub found: Vec<Issued>,
    /// The search stopped at a limit, so there may be more.
    pub is_cut_short: bool,
}

impl Db<'_> {
    pub fn is_key_compromised(&mut self, key: Digest) -> Result<bool> {
        let sql = "SELECT key_digest FROM compromised_keys WHERE key_digest = $1";
        Ok(self.one(sql, params![&key.0[..]], Row::bytes)?.is_some())
    }

    /// Whether the certificate is revoked, or its key is compromised. One that is not in the store has not ended.
    /// It fails for one whose revocation an import may have yet to bring.
    pub fn has_ended(&mut self, serial: &Serial) -> Result<bool> {
        let sql = "SELECT revoked_at, reason,
                (SELECT count(*) FROM compromised_keys WHERE compromised_keys.key_digest = certificates.key_digest),
                (SELECT count(*) FROM meta WHERE name = $2 AND revision = '')
            FROM certificates WHERE serial = $1";
        let has_ended = self.one(sql, params![serial.bytes(), UNFINISHED], |row| {
            let is_revoked = revocation(row)?.is_some();
            let is_key_compromised = row.int()? > 0;
            let is_in_doubt = row.int()? > 0;
            let has_ended = is_revoked || is_key_compromised;
            if is_in_doubt && !has_ended {
                return Err(StoreError::ImportUnfinished.into());
            }
            Ok(has_ended)
        })?;
        Ok(has_ended.unwrap_or(false))
    }

    /// Also ends the sessions that were opened with any certificate for the key.
    fn add_compromised_key(&mut self, key: Digest) -> Result<()> {
        self.0.change("INSERT INTO compromised_keys VALUES ($1) ON CONFLICT DO NOTHING", params![&key.0[..]])?;
        let sql = "DELETE FROM sessions WHERE serial IN (SELECT serial FROM certificates WHERE key_digest = $1)";
        self.0.change(sql, params![&key.0[..]])?;
        self.set(STAMP, hex::encode(secret::random::<16>()))
    }

    /// What the holder of a certificate's key could have got with it: certificates for the same key, renewals,
    /// those requested on a login with it, and so on from each of these. It gives at most `most` of those that
    /// `is_wanted`.
    pub fn descendants(
        &mut self,
        root: Ancestor,
        most: usize,
        is_wanted: impl Fn(&Issued) -> bool,
    ) -> Result<Descendants> {
        let mut found = Vec::new();
        let mut seen = HashSet::from([root.serial.clone()]);
        let mut seen_keys = HashSet::new();
        let mut queue = VecDeque::from([root]);
        while let Some(Ancestor { serial, key }) = queue.pop_front() {
            let mut next = self.certificates_where("renewed_from", serial.bytes())?;
            next.extend(self.certificates_where("login_serial", serial.bytes())?);
            if let Some(key) = key
                && seen_keys.insert(key)
            {
                next.extend(self.certificates_where("key_digest", &key.0)?);
            }
            for issued in next {
                if !seen.insert(issued.serial.clone()) {
                    continue;
                }
                queue.push_back(Ancestor::from(&issued));
                let is_wanted = is_wanted(&issued);
                if seen.len() > LONGEST_WALK || (is_wanted && found.len() == most) {
                    return Ok(Descendants { found, is_cut_short: true });
                }
                if is_wanted {
                    found.push(issued);
                }
            }
        }
        Ok(Descendants { found, is_cut_short: false })
    }

    fn certificates_where(&mut self, column: &str, value: &[u8]) -> Result<Vec<Issued>> {
        let sql = format!("SELECT * FROM certificates WHERE {column} = $1 LIMIT {}", LONGEST_WALK + 1);
        self.all(&sql, params![value], Issued::read_with_seq)
    }
}

impl Tx<'_> {
    pub fn is_key_compromised(&mut self, key: Digest) -> Result<bool> {
        if !self.compromised_keys.is_current {
            let stamp = self.setting(STAMP)?;
            if stamp != self.compromised_keys.stamp {
                let digests = self.all("SELECT key_digest FROM compromised_keys", &[], Row::digest)?;
                self.compromised_keys.digests = digests.into_iter().collect();
                self.compromised_keys.stamp = stamp;
            }
            self.compromised_keys.is_current = true;
        }
        Ok(self.compromised_keys.digests.contains(&key))
    }

    pub(super) fn note_compromise(&mut self, issued: &Issued, reason: Reason) -> Result<()> {
        // A certificate whose stored bytes are damaged can still be revoked.
        let is_compromised = match Certificate::from_der(&issued.der) {
            Ok(certificate) => compromises_key(reason, &certificate),
            Err(_) => reason == Reason::KeyCompromise,
        };
        if is_compromised && let Some(key) = issued.key_digest {
            self.add_compromised_key(key)?;
            self.compromised_keys.expire();
        }
        Ok(())
    }
}
