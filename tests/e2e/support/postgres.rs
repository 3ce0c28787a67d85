//! A PostgreSQL server in a temporary folder, which takes only TLS.

use super::{Folder, eventually, free_port};

pub struct Postgres {
    folder: Folder,
    port: u16,
}

/// Puts PostgreSQL's programs on the path, and defines `as_owner`, because they refuse to run as root.
const PRELUDE: &str = r#"PATH=$(ls -d /usr/lib/postgresql/*/bin | tail -1):$PATH
as_owner() { if [ "$(id -u)" = 0 ]; then HOME=$PWD setpriv --reuid postgres --regid postgres --clear-groups "$@"; else "$@"; fi; }
"#;

impl Postgres {
    pub fn start() -> Self {
        let database = Self { folder: Folder::new(), port: free_port() };
        let folder = &database.folder;

        folder.make_tls_certificates();
        folder.run(&format!("{PRELUDE} [ $(id -u) != 0 ] || chown -R postgres .; as_owner initdb -D data -U kennel -E UTF8 --no-locale --no-sync"));

        let settings = "listen_addresses = '127.0.0.1'\nunix_socket_directories = ''\nssl = on\nshared_buffers = 32MB";
        let tls_files = format!(
            "ssl_cert_file = '{}'\nssl_key_file = '{}'",
            folder.path("tls.pem").display(),
            folder.path("tls.key").display()
        );
        folder.append("data/postgresql.conf", &format!("{settings}\nport = {}\n{tls_files}\n", database.port));
        folder.write("data/pg_hba.conf", "hostssl all,replication all 127.0.0.1/32 trust\n");
        database.resume();
        database
    }

    /// A streaming replica, with the same TLS certificate.
    pub fn standby(&self) -> Self {
        let standby = Self { folder: Folder::new(), port: free_port() };
        standby.folder.run(&format!(
            "{PRELUDE} [ $(id -u) != 0 ] || chown postgres .
            as_owner pg_basebackup -D data -h localhost -p {} -U kennel --write-recovery-conf --checkpoint fast --no-sync",
            self.port
        ));
        standby.folder.append("data/postgresql.conf", &format!("port = {}\n", standby.port));
        standby.resume();
        standby
    }

    /// Waits until this standby has all that `primary` has committed, and then promotes it.
    pub fn take_over_from(&self, primary: &Self) {
        let position = primary.sql("SELECT pg_current_wal_flush_lsn()");
        eventually("the standby has caught up", || {
            self.sql(&format!("SELECT pg_last_wal_replay_lsn() >= '{position}'")) == "t"
        });
        self.sql("SELECT pg_promote()");
    }

    pub fn address(&self) -> String {
        format!("localhost:{}", self.port)
    }

    pub fn url(&self) -> String {
        format!("postgresql://kennel@localhost:{}/postgres", self.port)
    }

    pub fn root(&self) -> std::path::PathBuf {
        self.folder.path("root.pem")
    }

    pub fn sql(&self, statement: &str) -> String {
        self.folder.write("statement.sql", statement);
        self.folder.run(&format!("{PRELUDE} psql -qAt -v ON_ERROR_STOP=1 -f statement.sql {}", self.url()))
    }

    pub fn dump(&self) -> String {
        self.folder.run(&format!("{PRELUDE} pg_dump {}", self.url()))
    }

    pub fn resume(&self) {
        self.folder.run(&format!("{PRELUDE} as_owner pg_ctl -D data -l data/log -w -t 180 start"));
    }

    /// Stops the server at once, as a crash would.
    pub fn halt(&self) {
        self.folder.attempt(&format!("{PRELUDE} as_owner pg_ctl -D data -m immediate -w stop"));
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.halt();
    }
}
