//! Searching a directory with the access rights of one bind, and finding out what those rights hide.

use std::collections::HashSet;

use ldap3::Ldap;

use super::{Backend, Directory, DirectoryError, Entry, Found, Query, Result, Results, pool::Lease, results::Sink};

/// Searches as the service account, or, where there is none, as the user who has just bound.
pub struct Reader<'a> {
    pub(super) directory: &'a Directory,
    /// The connection that the user has bound, if searches are to go over it.
    pub(super) user_lease: Option<Lease>,
}

impl Reader<'_> {
    pub fn directory(&self) -> &Directory {
        self.directory
    }

    pub fn is_bound_as_user(&self) -> bool {
        self.user_lease.is_some()
    }

    pub fn search(&self, query: Query) -> Results {
        let backend = self.directory.backend.clone();
        let user_connection = self.user_lease.as_ref().map(|lease| lease.connection.ldap.clone());
        let (mut sink, results) = Results::channel(&query.sort);

        tokio::spawn(async move {
            if let Err(error) = backend.search(user_connection, &query, &mut sink).await {
                sink.send(Err(error)).await;
            }
            sink.finish().await;
        });
        results
    }

    /// Whether the entry at `dn` can be seen to match the filter.
    pub async fn sees(&self, dn: &str, filter: &str) -> Result<bool> {
        let query = Query { filter: filter.into(), ..Query::entry(dn, Query::NO_ATTRIBUTES) };
        match self.search(query).entries().await {
            Ok(entries) => Ok(!entries.is_empty()),
            Err(DirectoryError::Refused(..)) => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// Those that did not come with the entry, and that the server could have hidden.
    pub async fn missing_attributes<'a>(&self, entry: &Entry, attributes: &[&'a str]) -> Result<Vec<&'a str>> {
        if self.directory.is_embedded() {
            return Ok(Vec::new());
        }
        let schema = self.directory.schema().await?;
        let was_returned =
            |name: &str| entry.attributes.iter().any(|(held, values)| !values.is_empty() && schema.covers(name, held));
        Ok(attributes.iter().copied().filter(|name| !was_returned(name) && !schema.lacks(name)).collect())
    }

    /// The DNs of the entries that match `filter`, and can be seen to have none of the attributes.
    pub async fn lacking_all(&self, base: &str, filter: &str, attributes: &[&str]) -> Result<HashSet<String>> {
        let each_absent: String = attributes.iter().map(|name| absence_filter(name)).collect();
        match self.search(Query::below(base, format!("(&{filter}{each_absent})"), Query::NO_ATTRIBUTES)).entries().await
        {
            Ok(entries) => Ok(entries.into_iter().map(|entry| entry.dn).collect()),
            Err(DirectoryError::Refused(..) | DirectoryError::Limit(_)) => Ok(HashSet::new()),
            Err(error) => Err(error),
        }
    }

    /// Of the attributes that did not come with the entry, those that it may have all the same.
    ///
    /// A filter about an attribute that may not be searched is Undefined, and so is its negation (RFC 4511,
    /// 4.5.1.7). So `(!(name=*))` matches only where the attribute is really absent.
    pub async fn hidden_attributes<'a>(&self, entry: &Entry, attributes: &[&'a str]) -> Result<Vec<&'a str>> {
        let missing = self.missing_attributes(entry, attributes).await?;
        if missing.is_empty() {
            return Ok(Vec::new());
        }

        // Most often all of them are really absent, and one search shows that.
        let each_absent: String = missing.iter().map(|name| absence_filter(name)).collect();
        if self.sees(&entry.dn, &format!("(&{each_absent})")).await? {
            return Ok(Vec::new());
        }
        if missing.len() == 1 {
            return Ok(missing);
        }

        let mut hidden = Vec::new();
        for name in missing {
            if !self.sees(&entry.dn, &absence_filter(name)).await? {
                hidden.push(name);
            }
        }
        Ok(hidden)
    }
}

impl Drop for Reader<'_> {
    fn drop(&mut self) {
        // It goes back to the pool for binds, where the next user's bind replaces this one's.
        if let Some(lease) = self.user_lease.take() {
            lease.release();
        }
    }
}

impl Backend {
    async fn search(&self, user_connection: Option<Ldap>, query: &Query, sink: &mut Sink) -> Result<()> {
        match self {
            Self::Ldap(server) => server.search(user_connection, query, sink).await,
            Self::Embedded(embedded) => {
                for entry in embedded.search(query)? {
                    sink.send(Ok(Found::Entry(entry))).await;
                }
                Ok(())
            }
        }
    }
}

fn absence_filter(attribute: &str) -> String {
    format!("(!({attribute}=*))")
}
