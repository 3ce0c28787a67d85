//! Searching certificates.

use serde::Deserialize;

use super::{
    Db, Page, Paging,
    certificates::{Issued, Status},
    issuers::stored_name,
    sql::{Conditions, params},
};
use crate::{
    base::{error::Result, limits, time::Time},
    model::{
        issuer::{GenerationId, IssuerOrGeneration},
        owner::Owner,
        serial::Serial,
    },
};

#[derive(Clone, Debug, Default, Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Search {
    /// Text anywhere in the subject, in any case.
    pub subject: Option<String>,
    /// The owner's user name.
    pub user: Option<String>,
    pub profile: Option<String>,
    /// An issuer's name, or one of its generations, such as `default.2`.
    #[param(value_type = Option<String>)]
    pub issuer: Option<IssuerOrGeneration>,
    #[param(inline)]
    pub status: Option<Status>,
    #[param(value_type = Option<String>, format = DateTime)]
    pub expires_before: Option<Time>,
    #[param(value_type = Option<String>, format = DateTime)]
    pub expires_after: Option<Time>,
    #[serde(skip)]
    pub owner: Option<Owner>,
    #[serde(skip)]
    pub more_of_subject: Vec<String>,
    #[serde(skip)]
    pub lowest_serial: Option<Serial>,
    #[serde(skip)]
    pub highest_serial: Option<Serial>,
}

impl Search {
    fn subject_texts(&self) -> impl Iterator<Item = &String> {
        self.subject.iter().chain(&self.more_of_subject)
    }
}

/// A certificate that the database found, and that must still pass the checks that SQL cannot make.
struct Candidate {
    seq: i64,
    issued: Issued,
}

impl Db<'_> {
    pub fn search(&mut self, search: &Search, paging: Paging) -> Result<Page<Issued>> {
        let texts_to_check: Vec<_> = search
            .subject_texts()
            .filter(|text| text.contains(has_case_beyond_ascii))
            .map(|text| lower(text))
            .collect();
        let matches = |Candidate { issued, .. }: &Candidate| {
            texts_to_check.iter().all(|text| lower(&issued.subject).contains(text))
                && search.owner.as_ref().is_none_or(|owner| issued.owner.is(owner))
        };

        let limit = paging.size()?;
        let mut page = self.candidates(search, paging)?;
        let mut found = Vec::new();
        let mut unreadable = Vec::new();
        loop {
            found.extend(page.items.into_iter().filter(matches));
            unreadable.extend(page.unreadable);
            if found.len() >= limit || page.next.is_none() {
                let next = if found.len() > limit { Some(found[limit - 1].seq) } else { page.next };
                let items = found.into_iter().take(limit).map(|candidate| candidate.issued).collect();
                return Ok(Page { items, next, unreadable });
            }
            page = self.candidates(search, Paging { before: page.next, limit: Some(limits::PAGE) })?;
        }
    }

    fn candidates(&mut self, search: &Search, paging: Paging) -> Result<Page<Candidate>> {
        let patterns: Vec<_> = search.subject_texts().map(|text| like_pattern(text)).collect();

        let now = Some(Time::now());
        let issuer = search.issuer.as_ref().map(issuer_condition);

        let mut conditions = Conditions::default();
        for pattern in &patterns {
            conditions.add("lower(subject) LIKE lower(?) ESCAPE '!'", Some(pattern));
        }
        conditions.add("lower(owner) = lower(?)", search.user.as_ref());
        if let Some(Owner { user, id, .. }) = &search.owner {
            let clause = "(owner_id = ? OR (owner_id IS NULL AND lower(owner) = lower(?)))";
            conditions.add_all(clause, params![id.as_ref(), user]);
        }
        conditions.add("profile = ?", search.profile.as_ref());
        if let Some([exact, pattern]) = &issuer {
            conditions.add_all("(issuer = ? OR issuer LIKE ? ESCAPE '!')", params![exact, pattern]);
        }
        conditions.add("not_after < ?", search.expires_before);
        conditions.add("not_after > ?", search.expires_after);
        // With no leading zeros, the longer of two numbers is the greater.
        for (bound, clause) in [
            (&search.lowest_serial, "(length(serial), serial) >= (CAST(? AS BIGINT), ?)"),
            (&search.highest_serial, "(length(serial), serial) <= (CAST(? AS BIGINT), ?)"),
        ] {
            if let Some(serial) = bound {
                conditions.add_all(clause, params![serial.bytes().len() as i64, serial.bytes()]);
            }
        }
        match search.status {
            Some(Status::Valid) => conditions.add("revoked_at IS NULL AND not_after >= ?", now),
            Some(Status::Expired) => conditions.add("revoked_at IS NULL AND not_after < ?", now),
            Some(Status::Revoked) => conditions.require("revoked_at IS NOT NULL"),
            None => {}
        }

        self.page("SELECT * FROM certificates", conditions, paging, |seq, row| {
            Ok(Candidate { seq, issued: Issued::read(row)? })
        })
    }
}

/// A stored name and a pattern, one of which each of the wanted generations matches.
fn issuer_condition(wanted: &IssuerOrGeneration) -> [String; 2] {
    match wanted {
        IssuerOrGeneration::Generation(id) => [stored_name(id), id.to_string().replace('_', "!_")],
        IssuerOrGeneration::Issuer(name) => {
            let first = GenerationId { issuer: name.clone(), number: 1 };
            [stored_name(&first), format!("{}.%", name.as_str().replace('_', "!_"))]
        }
    }
}

fn has_case_beyond_ascii(letter: char) -> bool {
    !letter.is_ascii() && (letter.is_lowercase() || letter.is_uppercase())
}

/// Letter by letter, since `str::to_lowercase` spells a sigma by its place in the word.
fn lower(text: &str) -> String {
    text.chars().flat_map(char::to_lowercase).collect()
}

/// Matches what contains the text. The databases can only be trusted to ignore the case of ASCII, so any other
/// letter becomes a wildcard, and the caller checks it. That is `%`, because under SQL_ASCII `_` stands for one byte.
fn like_pattern(text: &str) -> String {
    let escaped = text.replace('!', "!!").replace('%', "!%").replace('_', "!_").replace('\0', "\u{fffd}");
    format!("%{}%", escaped.replace(has_case_beyond_ascii, "%"))
}
