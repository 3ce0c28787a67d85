//! Login sessions. Only a digest of each token is kept.

use serde::{Serialize, de::DeserializeOwned};

use super::{
    Db, Tx,
    sql::{Row, json, params},
};
use crate::{
    base::{digest::Digest, error::Result, time::Time},
    model::serial::Serial,
};

impl Db<'_> {
    /// One that ends after `latest_expiry` was opened while the clock was fast, and does not count.
    pub fn session<T: DeserializeOwned>(&mut self, token: Digest, latest_expiry: Time) -> Result<Option<T>> {
        self.one(
            "SELECT body FROM sessions WHERE token_digest = $1 AND expires > $2 AND expires <= $3",
            params![&token.0[..], Time::now(), latest_expiry],
            Row::json,
        )
    }

    pub fn is_session_open(&mut self, token: Digest) -> Result<bool> {
        let sql = "SELECT expires FROM sessions WHERE token_digest = $1 AND expires > $2";
        Ok(self.one(sql, params![&token.0[..], Time::now()], Row::int)?.is_some())
    }
}

impl Tx<'_> {
    /// `serial` is that of the certificate that opened it.
    pub fn add_session(
        &mut self,
        token: Digest,
        expires: Time,
        serial: Option<&Serial>,
        body: &impl Serialize,
    ) -> Result<()> {
        self.change(
            "INSERT INTO sessions VALUES ($1, $2, $3, $4)",
            params![&token.0[..], expires, serial.map(Serial::bytes), &json(body)?],
        )
    }

    pub fn forget_sessions(&mut self, expired_by: Time) -> Result<()> {
        self.change("DELETE FROM sessions WHERE expires <= $1", params![expired_by])
    }

    pub fn remove_session(&mut self, token: Digest) -> Result<()> {
        self.change("DELETE FROM sessions WHERE token_digest = $1", params![&token.0[..]])
    }
}
