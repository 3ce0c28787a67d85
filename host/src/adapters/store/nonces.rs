//! The nonces that a cluster's nodes have accepted.

use super::{
    Tx,
    sql::{Row, params},
};
use crate::base::{error::Result, time::Time};

impl Tx<'_> {
    /// Returns false if it was spent before.
    pub fn spend_nonce(&mut self, nonce: &[u8], expires: Time) -> Result<bool> {
        let sql = "INSERT INTO spent_nonces VALUES ($1, $2) ON CONFLICT (nonce) DO NOTHING RETURNING expires";
        Ok(self.one(sql, params![nonce, expires], Row::int)?.is_some())
    }

    pub fn forget_nonces(&mut self, expired_by: Time) -> Result<()> {
        self.change("DELETE FROM spent_nonces WHERE expires <= $1", params![expired_by])
    }
}
