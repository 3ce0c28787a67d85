//! The certificates that people hold, for the reviews that go through all of them.

use std::net::IpAddr;

use super::{
    Db,
    certificates::{Issued, revocation},
    records::Record,
    sql::{Param, Row, params},
};
use crate::{
    base::{error::Result, time::Time},
    model::{drift::DriftMark, owner::Owner, revocation::Reason, serial::Serial},
};

/// A certificate without its content.
pub struct Holding {
    pub seq: i64,
    pub serial: Serial,
    pub profile: String,
    pub owner: Owner,
    pub is_on_hold: bool,
}

#[derive(Clone)]
pub struct Held {
    /// The audit record of its issuance.
    pub seq: i64,
    pub issued: Issued,
    /// Where that request came from.
    pub address: Option<IpAddr>,
}

const SELECT_HELD: &str =
    "SELECT audit.address, certificates.* FROM certificates LEFT JOIN audit ON audit.seq = certificates.seq";

impl Held {
    fn read(row: &mut Row) -> Result<Self> {
        let address = row.optional_text()?.and_then(|text| text.parse().ok());
        Ok(Self { address, seq: row.int()?, issued: Issued::read(row)? })
    }
}

impl Record for DriftMark {
    const KIND: &'static str = "drift";

    fn id(&self) -> String {
        self.serial.to_string()
    }
}

impl Db<'_> {
    /// The next few thousand that are valid or on hold, oldest first. The instance's own are left out.
    pub fn holdings_after(&mut self, seq: i64, now: Time) -> Result<Vec<Holding>> {
        let sql = "SELECT seq, serial, profile, owner, owner_dn, directory, owner_id, revoked_at, reason
            FROM certificates WHERE seq > $1 AND not_after >= $2 AND (profile <> '' OR owner <> '')
            AND (revoked_at IS NULL OR reason = $3) ORDER BY seq LIMIT 2000";
        self.all(sql, params![seq, now, Reason::CertificateHold as i64], |row| {
            Ok(Holding {
                seq: row.int()?,
                serial: Serial::new(&row.bytes()?),
                profile: row.text()?,
                owner: Owner { user: row.text()?, dn: row.text()?, directory: row.text()?, id: row.optional_text()? },
                is_on_hold: revocation(row)?.is_some(),
            })
        })
    }

    /// In any order.
    pub fn held_at(&mut self, seqs: &[i64]) -> Result<Vec<Held>> {
        // Each statement has the same number of places, so that it is prepared only once.
        const PLACES: usize = 50;
        let places: Vec<_> = (1..=PLACES).map(|place| format!("${place}")).collect();
        let sql = format!("{SELECT_HELD} WHERE certificates.seq IN ({})", places.join(", "));
        let mut all = Vec::new();
        for some in seqs.chunks(PLACES) {
            let values: Vec<_> = some.iter().copied().cycle().take(PLACES).map(Param::from).collect();
            all.extend(self.all(&sql, &values, Held::read)?);
        }
        Ok(all)
    }

    pub fn held(&mut self, serial: &Serial) -> Result<Option<Held>> {
        self.one(&format!("{SELECT_HELD} WHERE serial = $1"), params![serial.bytes()], Held::read)
    }
}
