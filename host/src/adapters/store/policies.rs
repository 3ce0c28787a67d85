//! Every policy revision, and the order in which they were made active.

use std::{collections::BTreeMap, sync::Arc};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    Db, Page, Paging, Tx,
    sql::{Conditions, Row, json, params},
};
use crate::base::{digest::Digest, error::Result, time::Time};

/// The way by which a revision came in.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Origin {
    Folder,
    Api,
    Rollback,
    Directory,
    /// `kennel policy recover`, or an install.
    Local,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Activation {
    /// Its audit record.
    pub seq: i64,
    pub revision: Digest,
    pub at: Time,
    pub origin: Origin,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub author: Option<String>,
    /// The files that differ from the revision before.
    pub changed: Vec<String>,
}

#[derive(Clone)]
pub struct File {
    pub digest: Digest,
    pub content: Arc<[u8]>,
}

impl Db<'_> {
    pub fn last_activation(&mut self) -> Result<Option<Activation>> {
        self.one("SELECT body FROM activations ORDER BY seq DESC LIMIT 1", &[], Row::json)
    }

    pub fn activations(&mut self, paging: Paging) -> Result<Page<Activation>> {
        self.page("SELECT seq, body FROM activations", Conditions::default(), paging, |_, row| row.json())
    }

    pub fn was_ever_active(&mut self, revision: Digest) -> Result<bool> {
        let sql = "SELECT seq FROM activations WHERE revision = $1 LIMIT 1";
        Ok(self.one(sql, params![&revision.to_string()], Row::int)?.is_some())
    }

    /// At most two of the revisions whose digests start with these hexadecimal digits.
    pub fn revisions_starting(&mut self, digits: &str) -> Result<Vec<Digest>> {
        self.all(
            "SELECT digest FROM revisions WHERE digest LIKE $1 LIMIT 2",
            params![&format!("{digits}%")],
            Row::parsed,
        )
    }

    /// The content of each path.
    pub fn revision(&mut self, digest: Digest) -> Result<Option<BTreeMap<String, Vec<u8>>>> {
        let listing: Option<BTreeMap<String, String>> =
            self.one("SELECT files FROM revisions WHERE digest = $1", params![&digest.to_string()], Row::json)?;
        let Some(listing) = listing else { return Ok(None) };

        let mut files = BTreeMap::new();
        for (path, digest) in listing {
            let content = self.one("SELECT content FROM files WHERE digest = $1", params![&digest], Row::bytes)?;
            files.insert(path, content.unwrap_or_default());
        }
        Ok(Some(files))
    }
}

impl Tx<'_> {
    pub fn add_revision(&mut self, digest: Digest, files: &BTreeMap<String, File>) -> Result<()> {
        for file in files.values() {
            let digest = file.digest.to_string();
            if self.one("SELECT digest FROM files WHERE digest = $1", params![&digest], Row::text)?.is_none() {
                self.change("INSERT INTO files VALUES ($1, $2)", params![&digest, &file.content[..]])?;
            }
        }
        let listing: BTreeMap<_, _> = files.iter().map(|(path, file)| (path, file.digest)).collect();
        self.change(
            "INSERT INTO revisions VALUES ($1, $2) ON CONFLICT DO NOTHING",
            params![&digest.to_string(), &json(&listing)?],
        )
    }

    pub fn add_activation(&mut self, activation: &Activation) -> Result<()> {
        self.change(
            "INSERT INTO activations VALUES ($1, $2, $3)",
            params![activation.seq, &activation.revision.to_string(), &json(activation)?],
        )
    }
}
