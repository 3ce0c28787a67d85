//! Login sessions. Only a digest of each token is kept.

use serde::{Serialize, de::DeserializeOwned};

use super::{
    Db, Tx,
    sql::{Row, json, params},
};
use crate::{digest::Digest, error::Result, time::Time, x509::Serial};

impl Db<'_> {
    pub fn session<T: DeserializeOwned>(&mut self, token: Digest) -> Result<Option<T>> {
        self.one(
            "SELECT body FROM sessions WHERE token_digest = $1 AND expires > $2",
            params![&token.0[..], Time::now()],
            Row::json,
        )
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
        self.change("DELETE FROM sessions WHERE expires <= $1", params![Time::now()])?;
        self.change(
            "INSERT INTO sessions VALUES ($1, $2, $3, $4)",
            params![&token.0[..], expires, serial.map(Serial::bytes), &json(body)?],
        )
    }

    pub fn remove_session(&mut self, token: Digest) -> Result<()> {
        self.change("DELETE FROM sessions WHERE token_digest = $1", params![&token.0[..]])
    }
}
