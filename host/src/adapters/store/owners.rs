//! The owners of what is stored.

use super::{
    Db, Tx, readable,
    records::Record,
    sql::{Row, params},
};
use crate::{base::error::Result, model::owner::Owner};

/// A record that belongs to directory entries.
pub trait Owned: Record + Send + 'static {
    fn change_owners(&mut self, change: impl Fn(&mut Owner));
    fn owners(&self) -> Vec<Owner>;
}

fn read_owner(row: &mut Row) -> Result<Owner> {
    Ok(Owner { user: row.text()?, dn: row.text()?, directory: row.text()?, id: row.optional_text()? })
}

impl Db<'_> {
    /// The owners of the next thousand certificates, each with the certificate's number.
    pub fn owners_after(&mut self, seq: i64) -> Result<Vec<(i64, Owner)>> {
        let sql = "SELECT seq, owner, owner_dn, directory, owner_id FROM certificates
            WHERE seq > $1 ORDER BY seq LIMIT 1000";
        self.all(sql, params![seq], |row| {
            let seq = row.int()?;
            // The default is no one's, so a damaged row is left as it is.
            Ok((seq, readable(seq, read_owner(row)).unwrap_or_default()))
        })
    }
}

impl Tx<'_> {
    pub fn set_owner_id(&mut self, seq: i64, id: Option<&String>) -> Result<()> {
        self.change("UPDATE certificates SET owner_id = $1 WHERE seq = $2", params![id, seq])
    }

    pub fn set_owner_dn(&mut self, seq: i64, dn: &str) -> Result<()> {
        self.change("UPDATE certificates SET owner_dn = $1 WHERE seq = $2", params![dn, seq])
    }

    /// Gives an id that no entry has to the certificates that know their owner only by this DN.
    pub fn disown(&mut self, directory: &str, dn: &str) -> Result<()> {
        let sql = "UPDATE certificates SET owner_id = 'removed:' || owner_dn
            WHERE owner_id IS NULL AND directory = $1 AND lower(owner_dn) = lower($2)";
        self.change(sql, params![directory, dn])
    }
}
