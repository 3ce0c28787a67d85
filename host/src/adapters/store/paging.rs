//! Lists that are given a page at a time.

use serde::{Deserialize, Serialize};

use super::{
    Db,
    error::StoreError,
    sql::{Conditions, Param, Row},
};
use crate::base::{error::Result, limits};

const USUAL_SIZE: usize = 50;

/// Which part of a list to give. Lists have the newest first.
#[derive(Clone, Copy, Debug, Default, Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Paging {
    /// The `next` of the page before.
    pub before: Option<i64>,
    /// Fifty unless given.
    #[param(minimum = 1, maximum = 1000)]
    pub limit: Option<usize>,
}

/// Part of a list, newest first.
#[derive(Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// Pass it as `before` for the next page. Absent on the last.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next: Option<i64>,
    /// The numbers of stored rows that are damaged, and so are left out.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unreadable: Vec<i64>,
}

impl Paging {
    pub(super) fn size(&self) -> Result<usize> {
        let limit = self.limit.unwrap_or(USUAL_SIZE);
        if !(1..=limits::PAGE).contains(&limit) {
            return Err(StoreError::BadPageSize.into());
        }
        Ok(limit)
    }
}

/// Logs a row that cannot be read, so that a list can go on without it.
pub(super) fn readable<T>(seq: i64, row: Result<T>) -> Option<T> {
    row.inspect_err(|error| tracing::error!(seq, "a stored row is left out: {error}")).ok()
}

impl<T> Page<T> {
    pub fn map<U>(self, convert: impl FnMut(T) -> U) -> Page<U> {
        Page { items: self.items.into_iter().map(convert).collect(), next: self.next, unreadable: self.unreadable }
    }
}

impl Db<'_> {
    /// `select` names `seq` as its first column, and `read` gets the others.
    pub(super) fn page<T>(
        &mut self,
        select: &str,
        mut conditions: Conditions,
        paging: Paging,
        read: impl Fn(i64, &mut Row) -> Result<T>,
    ) -> Result<Page<T>> {
        let limit = paging.size()?;
        conditions.add("seq < ?", paging.before);
        let sql = format!("{select} {} ORDER BY seq DESC LIMIT ${}", conditions.sql(), conditions.params.len() + 1);
        // One row more than was asked for tells whether there is a next page.
        conditions.params.push(Param::Int(limit as i64 + 1));
        let mut rows = self.all(&sql, &conditions.params, |row| {
            let seq = row.int()?;
            Ok((seq, read(seq, row)))
        })?;

        let next = if rows.len() > limit { Some(rows[limit - 1].0) } else { None };
        rows.truncate(limit);
        let mut page = Page { items: Vec::new(), next, unreadable: Vec::new() };
        for (seq, row) in rows {
            match readable(seq, row) {
                Some(item) => page.items.push(item),
                None => page.unreadable.push(seq),
            }
        }
        Ok(page)
    }
}
