//! Finding certificates.

use super::Ca;
use crate::{
    adapters::store::{Page, Paging, certificates::Issued, search::Search},
    base::{error::Result, limits},
    engine::{caller::Caller, policy::rights::LIST_ALL_CERTIFICATES},
    model::{
        contract::{Name, NamePart},
        name::fold,
    },
    pki::x509::received::ReceivedCertificate,
};

/// Values that a subject must have, each in an attribute of the given type.
pub struct SubjectParts {
    pub parts: Vec<NamePart>,
    /// Otherwise a value need only contain the text.
    pub match_exactly: bool,
}

impl SubjectParts {
    fn matches(&self, subject: &Name) -> bool {
        self.parts.iter().all(|part| {
            let wanted = fold(&part.value);
            let mut values = subject.values(&part.kind).map(fold);
            values.any(|value| if self.match_exactly { value == wanted } else { value.contains(&wanted) })
        })
    }

    /// Each value as it would stand in a printed subject, which is what the store can search.
    fn as_printed(&self) -> Vec<String> {
        let printed =
            |part: &NamePart| Name::single(&part.kind, &part.value).to_string().split_off(part.kind.len() + 1);
        self.parts.iter().map(printed).collect()
    }
}

impl Ca {
    /// Those who may not list all certificates get their own.
    pub async fn search(
        &self,
        caller: &Caller,
        mut search: Search,
        only_own: bool,
        paging: Paging,
    ) -> Result<Page<Issued>> {
        if let Some(wanted) = &search.issuer {
            self.issuers.newest_catalog().await.require_issuer(wanted.issuer())?;
        }
        if only_own || !caller.may(LIST_ALL_CERTIFICATES).await? {
            search.owner = Some(caller.identity.owner.clone());
        }
        self.store.read(move |db| db.search(&search, paging)).await
    }

    /// Goes on until it has found `enough`, and may return more.
    pub async fn search_by_subject_parts(
        &self,
        caller: &Caller,
        search: Search,
        subject: &SubjectParts,
        enough: usize,
    ) -> Result<Vec<(ReceivedCertificate, Issued)>> {
        let search = Search { more_of_subject: subject.as_printed(), ..search };
        let mut found = Vec::new();
        let mut before = None;
        while found.len() < enough {
            let page = self.search(caller, search.clone(), false, Paging { before, limit: Some(limits::PAGE) }).await?;
            for issued in page.items {
                // A damaged row is left out, as it is from any list.
                if let Ok(certificate) = ReceivedCertificate::from_der(&issued.der)
                    && subject.matches(&certificate.subject)
                {
                    found.push((certificate, issued));
                }
            }
            before = page.next;
            if before.is_none() {
                break;
            }
        }
        Ok(found)
    }
}
