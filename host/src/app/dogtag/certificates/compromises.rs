//! Finds what this instance has issued to the holder of a key that Dogtag has as compromised.

use std::collections::{BTreeSet, HashSet};

use crate::{
    adapters::store::{Db, Store, certificates::Issued, compromise::Ancestor},
    app::dogtag::merge::Incoming,
    base::{error::Result, time::Time},
    model::revocation::Reason,
};

/// How many descendants of one certificate are named.
const MOST_NAMED: usize = 5;

/// All that the export has, and not only the new ones, so that the advice outlasts an import that is interrupted.
#[derive(Default)]
pub struct Compromises(Vec<Compromise>);

struct Compromise {
    /// It has no key if the export has only the revocation.
    certificate: Ancestor,
    reason: Reason,
}

impl Compromises {
    pub fn note(&mut self, incoming: &Incoming) {
        let issued = &incoming.issued;
        if let Some(revocation) = issued.revocation.filter(|it| it.reason.is_compromise() && !incoming.is_an_issuers())
        {
            self.0.push(Compromise { certificate: issued.into(), reason: revocation.reason });
        }
    }

    /// A line for each key whose descendants have yet to be revoked.
    pub async fn advice(self, store: &Store) -> Result<BTreeSet<String>> {
        let reading = store.read(move |db| {
            let mut advice = BTreeSet::new();
            // Certificates of one key have the same descendants, and thousands may share a key.
            let mut searched_keys = HashSet::new();
            for mut compromise in self.0 {
                let certificate = &mut compromise.certificate;
                if certificate.key.is_none() {
                    certificate.key = db.certificate(&certificate.serial)?.and_then(|stored| stored.key_digest);
                }
                if certificate.key.is_none_or(|key| searched_keys.insert(key)) {
                    advice.extend(compromise.advice(db)?);
                }
            }
            Ok(advice)
        });
        reading.await
    }
}

impl Compromise {
    fn advice(self, db: &mut Db) -> Result<Option<String>> {
        let serial = self.certificate.serial.clone();
        let now = Time::now();
        let is_wanted = |issued: &Issued| issued.is_from_policy() && issued.is_open_to_compromise(now);
        let descendants = db.descendants(self.certificate, MOST_NAMED, is_wanted)?;
        if descendants.found.is_empty() {
            return Ok(None);
        }

        let mut named: Vec<_> = descendants.found.iter().map(|issued| format!("0x{}", issued.serial)).collect();
        named.sort();
        let more = if descendants.is_cut_short { " and more" } else { "" };
        Ok(Some(format!(
            "0x{serial} is compromised, and whoever has its key may have got {}{more} from this instance; \
             run `kennel cert revoke {serial} --reason {} --with-descendants`",
            named.join(", "),
            self.reason.name()
        )))
    }
}
