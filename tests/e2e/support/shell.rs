//! A temporary folder, and commands run in it as a user would type them.

use std::{
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// Where Cargo has put `kennel`, beside or above this program.
fn binaries() -> PathBuf {
    let this_program = std::env::current_exe().unwrap();
    let mut folders = this_program.ancestors().skip(1);
    folders.find(|folder| folder.join("kennel").is_file()).unwrap().into()
}

pub fn target() -> PathBuf {
    binaries().parent().unwrap().into()
}

pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&self.bytes(name)).into()
    }

    pub fn bytes(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    pub fn append(&self, name: &str, text: &str) {
        self.write(name, self.read(name) + text);
    }

    #[track_caller]
    pub fn replace(&self, name: &str, old: &str, new: &str) {
        assert!(self.read(name).contains(old), "{name} does not have {old:?}");
        self.write(name, self.read(name).replacen(old, new, 1));
    }

    pub fn command(&self, script: &str) -> Command {
        let path = format!(
            "{}:{}:{}:/usr/sbin",
            binaries().display(),
            target().join("python/bin").display(),
            std::env::var("PATH").unwrap()
        );
        let mut command = Command::new("bash");
        command.args(["-e", "-o", "pipefail", "-c", script]).current_dir(self.0.path()).stdin(Stdio::null());
        command.env("PATH", path);
        command.env("KENNEL_CACHE_DIR", target().join("tmp/compiled"));
        command.env("KENNEL_PASSWORD", super::PASSWORD);
        command.env("REPOSITORY", repository());
        command.env("SOFTHSM2_CONF", self.path("softhsm.conf"));
        command.env("no_proxy", "*");
        command
    }

    /// Runs a script that may fail. Returns its exit status, standard output and standard error.
    pub fn attempt(&self, script: &str) -> (i32, String, String) {
        let output = self.command(script).output().unwrap();
        let status = output.status.code().unwrap_or(-1);
        let out = String::from_utf8_lossy(&output.stdout).into();
        let err = String::from_utf8_lossy(&output.stderr).into();
        (status, out, err)
    }

    /// Runs a script that must succeed. Returns its standard output, trimmed.
    #[track_caller]
    pub fn run(&self, script: &str) -> String {
        let (status, out, err) = self.attempt(script);
        assert_eq!(status, 0, "{script}\n{out}\n{err}");
        out.trim().into()
    }

    /// Runs a script that must exit with `status`. Returns all that it printed.
    #[track_caller]
    pub fn fail(&self, status: i32, script: &str) -> String {
        let (found, out, err) = self.attempt(script);
        assert_eq!(found, status, "{script}\n{out}\n{err}");
        out + &err
    }

    /// A CSR by OpenSSL, for a P-256 key in `NAME.key`.
    pub fn csr(&self, name: &str, options: &str) -> String {
        self.run(&format!("openssl req -new -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key -out {name}.csr {options}"));
        self.read(&format!("{name}.csr"))
    }

    /// Builds `tests/shims/NAME.c` as `NAME.so`.
    pub fn shim(&self, name: &str) -> PathBuf {
        self.run(&format!("cc -shared -fPIC -o {name}.so \"$REPOSITORY/tests/shims/{name}.c\""));
        self.path(&format!("{name}.so"))
    }

    /// A SoftHSM token called `kennel`, whose PIN is in the file `pin`.
    pub fn make_token(&self) {
        self.write("softhsm.conf", format!("directories.tokendir = {}\n", self.path("tokens").display()));
        self.run("mkdir tokens; echo 123456 >pin; softhsm2-util --init-token --free --label kennel --pin 123456 --so-pin 654321");
    }

    /// `root.pem`, and `tls.pem` for localhost, each with its key.
    pub fn make_tls_certificates(&self) {
        self.csr("tls", "-subj /CN=localhost -addext subjectAltName=DNS:localhost");
        self.make_root("root");
        self.run(
            "openssl x509 -req -in tls.csr -CA root.pem -CAkey root.key -copy_extensions copy -days 900 -out tls.pem",
        );
    }

    pub fn make_root(&self, name: &str) {
        self.run(&format!("openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key -out {name}.pem -subj '/CN=External {name}' -days 900 -addext keyUsage=critical,keyCertSign,cRLSign"));
    }
}
