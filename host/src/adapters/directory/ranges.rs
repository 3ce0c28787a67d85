//! Range retrieval. Active Directory gives a long attribute a piece at a time, as `member;range=0-1499`.

use ldap3::Ldap;
use tokio::time::timeout;

use super::{
    DirectoryError, Entry, Limit, Result,
    pool::Server,
    response::{read_entry, require_success},
};

/// Some of the values of an attribute.
struct Range {
    /// The attribute's name without the `range` option.
    attribute: String,
    /// The index of the last of these values. The final range has none, as it ends with `*`.
    last: Option<usize>,
    values: Vec<Vec<u8>>,
}

impl Range {
    /// Takes the first attribute that has a `range` option out of the entry.
    fn take_from(entry: &mut Entry) -> Option<Self> {
        for (position, (description, _)) in entry.attributes.iter().enumerate() {
            let lower_case = description.to_ascii_lowercase();
            let Some((name, bounds)) = lower_case.split_once(";range=") else { continue };

            let attribute = description[..name.len()].to_owned();
            let last = bounds.split('-').nth(1).and_then(|last| last.parse().ok());
            let (_, values) = entry.attributes.remove(position);
            return Some(Self { attribute, last, values });
        }
        None
    }
}

impl Server {
    /// Replaces each attribute that has come as a range by the whole attribute.
    pub async fn complete_ranges(&self, ldap: &mut Ldap, entry: &mut Entry) -> Result<()> {
        while let Some(mut so_far) = Range::take_from(entry) {
            while let Some(last) = so_far.last {
                let next = self.read_range_after(ldap, &entry.dn, &so_far.attribute, last).await?;
                so_far.values.extend(next.values);
                so_far.last = next.last;
            }
            entry.values_mut(&so_far.attribute).extend(so_far.values);
        }
        Ok(())
    }

    async fn read_range_after(&self, ldap: &mut Ldap, dn: &str, attribute: &str, last: usize) -> Result<Range> {
        let wanted = [format!("{attribute};range={}-*", last + 1)];
        let searching = ldap.search(dn, ldap3::Scope::Base, "(objectClass=*)", wanted);
        let ldap3::SearchResult(mut found, result) = self.require_answer(timeout(self.timeout(), searching).await)?;
        require_success(result)?;

        let mut entry = match found.pop() {
            Some(message) => read_entry(message)?,
            None => Entry::default(),
        };
        // A range that gets no further than the one before it would be asked for again without end.
        match Range::take_from(&mut entry) {
            Some(range) if range.last.is_none_or(|new_last| new_last > last) => Ok(range),
            _ => Err(DirectoryError::Limit(Limit::Range)),
        }
    }
}
