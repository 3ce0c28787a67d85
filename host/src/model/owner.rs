//! Whose a certificate or a request is.

use serde::{Deserialize, Serialize};

use crate::model::{contract::Name, name::Canonical};

/// A directory entry, as the owner of something.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Owner {
    pub user: String,
    pub dn: String,
    pub directory: String,
    /// The entry's `entryUUID`, `objectGUID` or `nsUniqueId`, after that name and a colon. It stays the same when
    /// the entry is moved, and no later entry gets it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
}

impl Owner {
    /// Whether what was recorded for this owner belongs to `person`. Use it where a match grants something.
    pub fn is(&self, person: &Self) -> bool {
        match &self.id {
            Some(id) => person.id.as_ref() == Some(id),
            None => self.directory == person.directory && self.has_same_dn(person, Name::strict_form),
        }
    }

    /// Whether the two could be one person. Use it where a match refuses something. Two tables in `kennel.toml`
    /// may name one server, so the directory counts for nothing here.
    pub fn may_be(&self, other: &Self) -> bool {
        (self.id.is_some() && self.id == other.id) || self.has_same_dn(other, Name::loose_form)
    }

    fn has_same_dn(&self, other: &Self, form: fn(&Name) -> Canonical) -> bool {
        match (Name::parse(&self.dn), Name::parse(&other.dn)) {
            (Ok(own), Ok(others)) => !own.rdns.is_empty() && form(&own) == form(&others),
            _ => self.dn == other.dn,
        }
    }

    /// False for what was imported, or was asked for with no login.
    pub fn is_known(&self) -> bool {
        !self.directory.is_empty()
    }

    /// Gives it an id that no entry has.
    pub fn mark_as_removed(&mut self) {
        self.id = Some(format!("removed:{}", self.dn));
    }

    pub fn is_removed(&self) -> bool {
        self.id.as_ref().is_some_and(|id| id.starts_with("removed:"))
    }

    /// What a record of this owner's is filed under.
    pub fn key(&self) -> String {
        self.id.clone().unwrap_or_else(|| self.key_by_dn())
    }

    /// All that this person's records may be filed under.
    pub fn keys(&self) -> Vec<String> {
        self.id.iter().cloned().chain([self.key_by_dn()]).collect()
    }

    fn key_by_dn(&self) -> String {
        format!("{}/{}", self.directory, self.dn.to_ascii_lowercase())
    }
}

#[test]
fn an_id_outranks_a_dn() {
    let owner = |directory: &str, dn: &str, id: Option<&str>| Owner {
        user: "joe".into(),
        dn: dn.into(),
        directory: directory.into(),
        id: id.map(String::from),
    };
    let recorded = owner("main", "uid=joe,o=Acme", Some("1"));
    let moved = owner("other", "uid=joe,ou=Sales,o=Acme", Some("1"));
    assert!(recorded.is(&moved) && recorded.may_be(&moved));
    for id in [Some("2"), None] {
        let namesake = owner("main", "uid=joe,o=Acme", id);
        assert!(!recorded.is(&namesake) && recorded.may_be(&namesake));
    }

    let by_dn = owner("main", "uid=zoë,o=Acme", None);
    assert!(by_dn.is(&owner("main", "userid=ZOE\u{308}, O=acme", Some("1"))));
    assert!(!by_dn.is(&owner("other", "uid=zoë,o=Acme", None)));
    assert!(by_dn.may_be(&owner("other", "uid=zoë,o=Acme", None)));
    assert!(!by_dn.may_be(&owner("main", "uid=zoe,o=Acme", None)));
    assert!(!Owner::default().is(&Owner::default()));
}
