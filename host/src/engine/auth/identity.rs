//! From a directory entry to an identity: a user name, attributes and groups.

use std::sync::Arc;

use super::{Authenticator, Kind, Rejection, attributes, error::SearchTarget};
use crate::{
    adapters::directory::{Entry, GroupIndex, Member, Query, Reader, entry_id, is_same_dn},
    base::error::Error,
    model::{contract::Name, identity::Identity, name::fold, owner::Owner, person::Person},
};

type Result<T> = std::result::Result<T, Rejection>;

/// How an entry was found, which says how far its user name is known to be its own.
#[derive(Clone, Copy)]
pub enum Located<'a> {
    /// This name leads to it and to no other.
    ByName(&'a str),
    /// Nothing is known of its names.
    ByOwnerOrCertificate,
    /// It is for a report, which grants nothing.
    InListing,
    /// The same, and it is known that none of its attributes is hidden.
    InCensus(&'a GroupIndex),
    /// It is a portal's applicant's, whose name is checked separately.
    NotYetAdded,
}

impl Authenticator {
    pub async fn identify(
        &self,
        reader: &Reader<'_>,
        entry: &Entry,
        located: Located<'_>,
        declared: &[String],
    ) -> Result<Identity> {
        let dn = entry.name().map_err(Error::internal)?;
        let schema = self.directory.schema().await?;

        let user_attribute = &self.settings.user_attribute;
        let names: Vec<_> = entry.all_texts(user_attribute, &schema).collect();
        let user = self.user_name(entry, &dn, &names, located).await?.to_owned();
        let other_names = names.into_iter().filter(|name| *name != user).map(String::from).collect();

        let exists = !matches!(located, Located::NotYetAdded);
        let copied: Vec<_> = self.copied_attributes(declared).map(String::as_str).collect();
        let mut matching = attributes::matching(entry, &copied, &schema, &self.pin_attributes);
        if exists && !matches!(located, Located::InCensus(_)) {
            for name in reader.hidden_attributes(entry, &copied).await? {
                matching.entry(name.to_ascii_lowercase()).or_default().is_hidden = true;
            }
        }

        let member = Member { entry, user: &user, user_attribute, exists };
        let groups = match located {
            Located::InCensus(index) => reader.indexed_groups(index, &member).await?,
            _ => reader.groups(&member).await?,
        };

        let directory = self.settings.directory.clone();
        let owner = Owner { user: user.clone(), dn: entry.dn.clone(), directory, id: entry_id::of(entry) };
        let attributes = attributes::values(entry, &copied);
        let person = Person { user, dn, groups, authenticator: self.name.clone(), attributes, other_names, matching };
        Ok(Identity { person: Arc::new(person), owner, certificate: None, session: None })
    }

    /// An entry has one name, whichever of several was typed: the one in its DN, or else the first. A name that
    /// another entry has too is passed over. Otherwise anyone who can add a value to their own entry could take it.
    async fn user_name<'a>(
        &self,
        entry: &Entry,
        dn: &Name,
        names: &[&'a str],
        located: Located<'_>,
    ) -> Result<&'a str> {
        let (in_rdn, others): (Vec<&str>, Vec<&str>) = names.iter().partition(|name| is_in_rdn(name, dn));
        for name in in_rdn.into_iter().chain(others) {
            let needs_no_check = match located {
                Located::ByName(typed) => typed.trim().eq_ignore_ascii_case(name),
                Located::ByOwnerOrCertificate => false,
                Located::InListing | Located::InCensus(_) | Located::NotYetAdded => true,
            };
            if needs_no_check || self.leads_only_to(name, &entry.dn).await? {
                return Ok(name);
            }
        }

        let dn = entry.dn.clone();
        let attribute = self.settings.user_attribute.clone();
        if names.is_empty() {
            return Err(Rejection::NoUserName { dn, attribute });
        }
        Err(Rejection::Ambiguous(SearchTarget::EachUserName { attribute, dn }))
    }

    async fn leads_only_to(&self, user: &str, dn: &str) -> Result<bool> {
        if self.settings.kind == Kind::DirectBind && is_same_dn(&self.dn_for(user), dn) {
            return Ok(true);
        }

        let query = self.by_name(user, Query::NO_ATTRIBUTES.map(String::from).into());
        match self.find_one(&self.directory.reader(), query).await {
            Ok(found) => Ok(is_same_dn(&found.dn, dn)),
            Err(Rejection::Ambiguous(_) | Rejection::Unknown(_)) => Ok(false),
            Err(error) => Err(error),
        }
    }
}

/// Whether the name is a value of the DN's first RDN.
fn is_in_rdn(name: &str, dn: &Name) -> bool {
    let Some(rdn) = dn.rdns.first() else { return false };
    rdn.iter().any(|part| fold(&part.value) == fold(name))
}
