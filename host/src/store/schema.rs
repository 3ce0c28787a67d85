//! The tables: making them, migrating them, and copying them to another database.

use anyhow::bail;

use super::{
    Db, Store,
    sql::{Cell, Connection, Param, unavailable},
    sqlite::Sqlite,
};
use crate::error::{Code, Result};

struct Migration {
    sql: &'static str,
    /// Works out what the new columns hold for the rows that are there.
    fill: fn(&mut Db) -> Result<()>,
}

/// Step N takes version N to N + 1. A released step never changes.
const MIGRATIONS: [Migration; 2] = [
    Migration { sql: include_str!("schema.sql"), fill: |_| Ok(()) },
    Migration { sql: include_str!("schema-2.sql"), fill: super::compromise::index_keys },
];

/// What to do with a database that has no schema.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum IfEmpty {
    Create,
    Refuse,
}

/// Each with its key, which is its first column, and how many rows to copy at a time.
const TABLES: [(&str, &str, usize); 12] = [
    ("meta", "name", 1000),
    ("audit", "seq", 1000),
    ("checkpoints", "seq", 1000),
    ("decisions", "seq", 1000),
    ("certificates", "seq", 1000),
    ("compromised_keys", "key_digest", 1000),
    ("crls", "issuer", 1),
    ("files", "digest", 4),
    ("revisions", "digest", 1000),
    ("activations", "seq", 1000),
    ("sessions", "token_digest", 1000),
    ("records", "path", 1000),
];

pub(super) fn migrate(connection: &mut dyn Connection, if_empty: IfEmpty) -> anyhow::Result<()> {
    connection.begin_writing()?;
    let mut db = Db(connection);
    let version: usize = if db.0.has_schema()? { db.setting("schema_version")?.unwrap_or(0) } else { 0 };
    if version == 0 {
        if if_empty == IfEmpty::Refuse {
            bail!("it is empty, or is not Kennel's; if it has been lost, restore it from a backup");
        }
        db.0.script("CREATE TABLE IF NOT EXISTS meta (name TEXT PRIMARY KEY, value TEXT NOT NULL)")?;
    }
    if version > MIGRATIONS.len() {
        bail!(
            "it has schema version {version}, and this Kennel knows only up to {}; use a newer one",
            MIGRATIONS.len()
        );
    }
    for (step, migration) in MIGRATIONS.iter().enumerate().skip(version) {
        if version > 0 {
            tracing::warn!("upgrading the database to version {}, which older Kennels cannot open", step + 1);
        }
        db.0.script(&db.0.with_types(migration.sql))?;
        (migration.fill)(&mut db)?;
        db.set("schema_version", step + 1)?;
    }
    Ok(connection.script("COMMIT")?)
}

impl Store {
    /// Copies everything as of one moment, while servers go on. The target gets all or nothing.
    pub async fn copy_to(&self, target: &Store) -> Result<()> {
        let target = target.shared.clone();
        self.read(move |Db(source)| copy(*source, &mut *target.connect()?)).await
    }

    /// The same, to a new SQLite file that is whole and closed when this returns.
    pub async fn copy_to_file(&self, path: std::path::PathBuf) -> Result<()> {
        self.read(move |Db(source)| {
            let open = || {
                Sqlite::create(&path)
                    .and_then(|()| Sqlite::open(&path))
                    .and_then(|mut it| migrate(&mut it, IfEmpty::Create).map(|()| it))
            };
            let mut target = open().map_err(unavailable)?;
            copy(*source, &mut target).and_then(|()| target.script("PRAGMA journal_mode = DELETE"))
        })
        .await
    }
}

fn copy(source: &mut dyn Connection, target: &mut dyn Connection) -> Result<()> {
    target.begin_writing()?;
    if !target.query("SELECT seq FROM audit LIMIT 1", &[])?.is_empty() {
        return Err(Code::Conflict.because("the target database is in use already, and is left as it is"));
    }
    target.script("DELETE FROM meta")?;
    source.begin_snapshot()?;
    let copied = TABLES.into_iter().try_for_each(|table| copy_table(source, target, table));
    source.script("ROLLBACK").and(copied).and_then(|()| target.script("COMMIT"))
}

fn copy_table(
    source: &mut dyn Connection,
    target: &mut dyn Connection,
    (table, key, page): (&str, &str, usize),
) -> Result<()> {
    let mut last: Option<Cell> = None;
    loop {
        let after = if last.is_some() { format!("WHERE {key} > $1") } else { String::new() };
        let sql = format!("SELECT * FROM {table} {after} ORDER BY {key} LIMIT {page}");
        let rows = source.query(&sql, &last.iter().map(Param::from).collect::<Vec<_>>())?;
        if rows.is_empty() {
            return Ok(());
        }
        for row in rows {
            let places: Vec<_> = (1..=row.0.len()).map(|place| format!("${place}")).collect();
            let cells: Vec<_> = row.0.as_slice().iter().map(Param::from).collect();
            target.change(&format!("INSERT INTO {table} VALUES ({})", places.join(", ")), &cells)?;
            last = row.0.as_slice().first().cloned();
        }
        target.flush()?;
    }
}
