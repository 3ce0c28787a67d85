//! An instance's folder, and a server that runs from one.

use std::{ops::Deref, process::Child};

use super::{Client, Folder, Postgres, Reply};

#[derive(Clone, Copy, PartialEq)]
pub enum Storage {
    Sqlite,
    Postgres,
}

/// The demo's instance in `ca/`, and a CSR in `any.csr`.
pub struct Instance {
    pub folder: Folder,
    pub csr: String,
    pub database: Option<Postgres>,
}

/// A certificate, and a client that presents it.
pub struct Held {
    pub serial: String,
    pub client: Client,
}

impl Deref for Held {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Deref for Instance {
    type Target = Folder;

    fn deref(&self) -> &Folder {
        &self.folder
    }
}

impl Instance {
    pub fn demo() -> Self {
        let folder = Folder::new();
        folder.run("kennel demo --dir ca --once --password \"$KENNEL_PASSWORD\"");
        Self { csr: folder.csr("any", "-subj /CN=www.acme.com"), folder, database: None }
    }

    /// Moves the instance to this kind of database. Once on PostgreSQL, it takes policy only through the API.
    pub fn on(mut self, storage: Storage) -> Self {
        if storage == Storage::Postgres {
            self.serve().stop();
            let database = Postgres::start();
            self.run(&format!(
                "kennel store migrate --dir ca --url {} --ca {}",
                database.url(),
                database.root().display()
            ));
            self.database = Some(database);
        }
        self
    }

    /// Without the one that the demo has issued to Joe.
    pub fn with_no_certificate(self) -> Self {
        self.sql("DELETE FROM certificates WHERE profile = 'user'");
        self
    }

    /// A copy of the `user` profile, with one change.
    pub fn add_profile(&self, name: &str, old: &str, new: &str) {
        let path = format!("ca/policy/profiles/{name}.toml");
        self.write(&path, self.read("ca/policy/profiles/user.toml"));
        self.replace(&path, old, new);
    }

    /// A profile whose subject or extensions come from another component.
    pub fn add_profile_with(&self, name: &str, section: &str, component: &std::path::Path, config: &str) {
        self.write(&format!("ca/policy/components/{name}.wasm"), std::fs::read(component).unwrap());
        let mut profile: toml::Table = self.read("ca/policy/profiles/user.toml").parse().unwrap();
        profile[section] = toml::toml! { component = name config = config }.into();
        self.write(&format!("ca/policy/profiles/{name}.toml"), profile.to_string());
    }

    pub fn add_user(&self, name: &str, groups: &[&str]) {
        let groups: String = groups.iter().map(|group| format!(" --group '{group}'")).collect();
        self.run(&format!(
            "KENNEL_NEW_PASSWORD=$KENNEL_PASSWORD kennel user add {name} --dir ca --mail {name}@acme.com{groups}"
        ));
    }

    /// Enrols a new key, in `KEY.key`, with the profile `user`.
    #[track_caller]
    pub fn obtain(&self, server: &Server, owner: &Client, key: &str) -> Held {
        let csr = self.csr(key, "-subj /CN=ignored");
        self.hold(server, owner.enroll("user", &csr), key)
    }

    /// Saves the issued certificate as `SERIAL.pem`, and pairs it with the key in `KEY.key`.
    #[track_caller]
    pub fn hold(&self, server: &Server, issued: Reply, key: &str) -> Held {
        let issued = issued.expect(201);
        let serial = issued.text("serial");
        self.write(&format!("{serial}.pem"), issued.text("certificate"));
        let client = server.presenting(&self.path(&format!("{serial}.pem")), &self.path(&format!("{key}.key")));
        Held { serial, client }
    }

    /// An authenticator, and a profile of the same name that uses it.
    pub fn add_authenticator(&self, name: &str, settings: &str) {
        self.append("ca/kennel.toml", &format!("\n[authenticators.{name}]\n{settings}\n"));
        self.add_profile(name, "\"directory\"", &format!("\"{name}\""));
    }

    /// The profile `vetted`, which needs an agent's approval.
    pub fn add_vetted_profile(&self) {
        self.add_profile("vetted", "renewable = true", "renewable = true\napproval = true");
    }

    /// Moves it to PostgreSQL, and makes the folder `second` for another node.
    pub fn into_cluster(self) -> Self {
        let cluster = self.on(Storage::Postgres);
        cluster.run("cp -r ca second && rm -r second/data second/policy second/directory.ldif");
        cluster
    }

    /// All that the database holds, as text.
    pub fn stored(&self) -> String {
        match &self.database {
            Some(database) => database.dump(),
            None => self.run("cat ca/data/kennel.db*"),
        }
    }

    pub fn configure_server(&self, settings: &str) {
        self.replace("ca/kennel.toml", "[server]\n", &format!("[server]\n{settings}\n"));
    }

    pub fn serve(&self) -> Server {
        Server::start(&self.folder, "ca")
    }

    /// Starts a server whose wall clock is off by `offset`. Its monotonic clock stays true, as when someone sets the time.
    pub fn serve_at(&self, dir: &str, offset: &str) -> Server {
        let library = self.run("ls /usr/lib/*/faketime/libfaketimeMT.so.1");
        let clock = format!("LD_PRELOAD={library} FAKETIME={offset} FAKETIME_DONT_FAKE_MONOTONIC=1 NO_FAKE_STAT=1");
        Server::launch(self, dir, &format!("{clock} exec kennel serve --dir {dir} --listen 127.0.0.1:0"))
    }

    /// `rows` is a table, and may have a `WHERE` clause.
    pub fn count(&self, rows: &str) -> i64 {
        let query = format!("SELECT count(*) FROM {rows}");
        match &self.database {
            Some(database) => database.sql(&query).parse().unwrap(),
            None => {
                let connection = rusqlite::Connection::open(self.path("ca/data/kennel.db")).unwrap();
                connection.query_row(&query, [], |row| row.get(0)).unwrap()
            }
        }
    }

    /// Changes the database behind Kennel's back.
    pub fn sql(&self, statement: &str) {
        match &self.database {
            Some(database) => {
                database.sql(statement);
            }
            None => {
                let connection = rusqlite::Connection::open(self.path("ca/data/kennel.db")).unwrap();
                connection.execute_batch(statement).unwrap();
            }
        }
    }
}

/// A running `kennel`, which is killed when this is dropped. It derefs to a client that has no credentials.
pub struct Server {
    child: Child,
    client: Client,
    log: std::path::PathBuf,
}

impl Deref for Server {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Server {
    pub fn start(folder: &Folder, dir: &str) -> Self {
        Self::launch(folder, dir, &format!("exec kennel serve --dir {dir} --listen 127.0.0.1:0"))
    }

    pub fn launch(folder: &Folder, dir: &str, script: &str) -> Self {
        let url_file = folder.path(&format!("{dir}/data/url"));
        let log = folder.path(&format!("{dir}.log"));
        std::fs::remove_file(&url_file).ok();

        let output = std::fs::File::create(&log).unwrap();
        let mut child = folder
            .command(script)
            .env("KENNEL_LOG", "info,kennel::http::routes=debug")
            .stdout(output.try_clone().unwrap())
            .stderr(output)
            .spawn()
            .unwrap();

        // There is no deadline, because an interpreter's component takes minutes to compile in a debug build.
        while !url_file.exists() {
            assert!(
                child.try_wait().unwrap().is_none(),
                "the server exited: {}",
                std::fs::read_to_string(&log).unwrap()
            );
            std::thread::sleep(std::time::Duration::from_millis(20));
        }

        let url = std::fs::read_to_string(url_file).unwrap();
        let root = folder.bytes(&format!("{dir}/ca.pem"));
        Self { child, client: Client::new(url.trim(), root), log }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn address(&self) -> &str {
        self.url.split_once("://").unwrap().1
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap()
    }

    pub fn signal(&self, name: &str) {
        assert!(
            std::process::Command::new("bash")
                .args(["-c", &format!("kill -{name} {}", self.id())])
                .status()
                .unwrap()
                .success()
        );
    }

    pub fn stop(mut self) {
        self.signal("TERM");
        assert!(self.child.wait().unwrap().success(), "{}", self.log());
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
        if std::thread::panicking() {
            eprintln!("{}", self.log().lines().rev().take(12).collect::<Vec<_>>().join("\n"));
        }
    }
}
