//! A made-up Dogtag CA, and an instance that has its key.

use super::{Client, Folder, Instance, Reply, Server};

pub const IMPORT: &str =
    "kennel import dogtag --dir ca --cfg dogtag/CS.cfg --profiles dogtag/profiles --database dogtag/ca.ldif";
pub const KEYS: &str = "--keys dogtag/vpn-ca.key --keys dogtag/earlier-ca.key";

impl Folder {
    /// `tests/clients/dogtag_export.py` says what the folder `dogtag` then holds.
    pub fn make_dogtag_export(&self) {
        self.run("python $REPOSITORY/tests/clients/dogtag_export.py dogtag");
    }
}

impl Instance {
    /// It has never run, and nothing has been imported.
    pub fn with_dogtags_key() -> Self {
        let folder = Folder::new();
        folder.make_dogtag_export();
        folder.run("kennel init --dir ca --import-cert dogtag/ca.pem --import-key dogtag/ca.key --domain example.com");
        Self { csr: folder.csr("any", "-subj /CN=app.example.com"), folder, database: None }
    }

    pub fn moved_from_dogtag() -> Self {
        let ca = Self::with_dogtags_key();
        ca.run(&format!("{IMPORT} {KEYS}"));
        ca
    }

    /// Presents one of the export's certificates.
    pub fn dogtag_holder(&self, server: &Server, name: &str) -> Client {
        server.presenting(&self.path(&format!("dogtag/{name}.pem")), &self.path(&format!("dogtag/{name}.key")))
    }

    pub fn admit_anonymous_requests(&self, most: usize) {
        self.replace("ca/kennel.toml", "[ca]\n", &format!("[ca]\nmax_anonymous_requests = {most}\n"));
    }
}

impl Client {
    /// As Dogtag's clients ask. The serial number is in hexadecimal.
    pub fn renew_by_serial(&self, profile: &str, serial: &str) -> Reply {
        self.send("POST", "/ca/ee/ca/profileSubmit", format!("profileId={profile}&renewal=true&serial_num=0x{serial}"))
    }
}
