//! The tables: making them, migrating them, and copying them to another database.

use super::{
    Db, Store,
    error::{StartError, StoreError},
    sql::{Cell, Connection, Param},
    sqlite::{DatabaseFile, Sqlite},
};
use crate::base::error::Result;

struct Migration {
    sql: &'static str,
    /// Works out what the new columns hold for the rows that are there.
    fill: fn(&mut Db) -> Result<()>,
}

/// Step N takes version N to N + 1. A released step never changes.
const MIGRATIONS: [Migration; 4] = [
    Migration { sql: include_str!("schema.sql"), fill: |_| Ok(()) },
    Migration { sql: include_str!("schema-2.sql"), fill: super::compromise::index_keys },
    Migration { sql: include_str!("schema-3.sql"), fill: |_| Ok(()) },
    Migration { sql: include_str!("schema-4.sql"), fill: |_| Ok(()) },
];

pub(super) const VERSION: usize = MIGRATIONS.len();

/// How far opening a database may change its schema.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Opening {
    AsFound,
    Upgrade,
    /// Also makes a schema where there is none.
    Create,
}

struct Table {
    name: &'static str,
    /// Its first column.
    key: &'static str,
    rows_per_copy: usize,
    since_version: usize,
}

const fn table(name: &'static str, key: &'static str) -> Table {
    Table { name, key, rows_per_copy: 1000, since_version: 1 }
}

const TABLES: [Table; 15] = [
    table("meta", "name"),
    table("audit", "seq"),
    table("checkpoints", "seq"),
    table("decisions", "seq"),
    table("certificates", "seq"),
    Table { since_version: 2, ..table("compromised_keys", "key_digest") },
    Table { rows_per_copy: 1, ..table("crls", "issuer") },
    Table { rows_per_copy: 4, ..table("files", "digest") },
    table("revisions", "digest"),
    table("activations", "seq"),
    table("sessions", "token_digest"),
    table("records", "path"),
    Table { since_version: 4, ..table("acme_orders", "seq") },
    Table { since_version: 4, ..table("spent_nonces", "nonce") },
    Table { since_version: 4, ..table("rates", "name") },
];

/// Returns the version that the database then has.
pub(super) fn prepare(connection: &mut dyn Connection, opening: Opening) -> Result<usize, StartError> {
    connection.begin_writing()?;
    let mut db = Db(connection);
    let found: usize = if db.0.has_schema()? { db.setting("schema_version")?.unwrap_or(0) } else { 0 };
    if found == 0 && opening != Opening::Create {
        return Err(StartError::NoSchema);
    }
    if found == 0
        && let Some(encoding) = db.0.narrow_encoding()?
    {
        return Err(StartError::NarrowEncoding(encoding));
    }
    if found > VERSION {
        return Err(StartError::NewerSchema { found, known: VERSION });
    }
    let wanted = if opening == Opening::AsFound { found } else { VERSION };
    if 0 < found && found < wanted {
        if db.0.is_used_by_older_kennel()? {
            return Err(StartError::OlderNodeConnected);
        }
        tracing::warn!("upgrading the database to version {wanted}, which older Kennels cannot open");
    }
    migrate(&mut db, found, wanted)?;
    connection.script("COMMIT")?;
    Ok(wanted)
}

fn migrate(db: &mut Db, from: usize, to: usize) -> Result<()> {
    if from == 0 {
        db.0.script("CREATE TABLE IF NOT EXISTS meta (name TEXT PRIMARY KEY, value TEXT NOT NULL)")?;
    }
    for (step, migration) in MIGRATIONS.iter().enumerate().take(to).skip(from) {
        db.0.script(&db.0.with_types(migration.sql))?;
        (migration.fill)(db)?;
        db.set("schema_version", step + 1)?;
    }
    Ok(())
}

impl Store {
    /// Copies everything as of one moment, while servers go on. The target gets all or nothing.
    pub async fn copy_to(&self, target: &Store) -> Result<()> {
        let target = target.pool.clone();
        let version = self.schema_version;
        self.read(move |Db(source)| copy(*source, &mut *target.connect()?, version)).await
    }

    /// The same, to a new SQLite file that is whole and closed when this returns.
    pub async fn copy_to_file(&self, path: std::path::PathBuf) -> Result<()> {
        let version = self.schema_version;
        self.read(move |Db(source)| {
            Sqlite::create(&path)?;
            let mut target = Sqlite::open(&DatabaseFile::at(&path)?)?;
            target.begin_writing()?;
            migrate(&mut Db(&mut target), 0, version)?;
            target.script("COMMIT")?;

            copy(*source, &mut target, version)?;
            target.script("PRAGMA journal_mode = DELETE")
        })
        .await
    }
}

/// Both databases have that version of the schema.
fn copy(source: &mut dyn Connection, target: &mut dyn Connection, version: usize) -> Result<()> {
    target.begin_writing()?;
    if !target.query("SELECT seq FROM audit LIMIT 1", &[])?.is_empty() {
        return Err(StoreError::TargetInUse.into());
    }
    target.script("DELETE FROM meta")?;
    source.begin_snapshot()?;
    let mut tables = TABLES.iter().filter(|table| table.since_version <= version);
    let copied = tables.try_for_each(|table| copy_table(source, target, table));
    // The source goes back to the pool, so its snapshot ends even if the copy has failed.
    source.script("ROLLBACK")?;
    copied?;
    target.script("COMMIT")
}

fn copy_table(source: &mut dyn Connection, target: &mut dyn Connection, table: &Table) -> Result<()> {
    let Table { name, key, rows_per_copy, .. } = table;
    let mut last: Option<Cell> = None;
    loop {
        let after = if last.is_some() { format!("WHERE {key} > $1") } else { String::new() };
        let sql = format!("SELECT * FROM {name} {after} ORDER BY {key} LIMIT {rows_per_copy}");
        let rows = source.query(&sql, &last.iter().map(Param::from).collect::<Vec<_>>())?;
        if rows.is_empty() {
            return Ok(());
        }
        for row in rows {
            let places: Vec<_> = (1..=row.0.len()).map(|place| format!("${place}")).collect();
            let cells: Vec<_> = row.0.as_slice().iter().map(Param::from).collect();
            target.change(&format!("INSERT INTO {name} VALUES ({})", places.join(", ")), &cells)?;
            last = row.0.as_slice().first().cloned();
        }
        target.flush()?;
    }
}
