//! Installing stand-alone services, with plain `openssl` as the external CA.

use super::{Client, Folder, PASSWORD, Server};

/// Writes `DIR.cfg`, the override file for the first pass of `kennel spawn`.
pub fn write_overrides(folder: &Folder, subsystem: &str, dir: &str, more: &str) {
    let passwords = ["admin", "client_database", "client_pkcs12", "ds"]
        .map(|name| format!("pki_{name}_password={PASSWORD}\n"))
        .concat();
    folder.write(&format!("{dir}.cfg"), format!("[DEFAULT]\n{passwords}[{subsystem}]\n{more}\n"));
}

pub fn spawn(subsystem: &str, dir: &str) -> String {
    format!("kennel spawn -s {subsystem} -f {dir}.cfg --dir {dir}")
}

/// Signs each request with `root`, and turns the override file into that of pass two.
pub fn sign_requests(folder: &Folder, dir: &str) {
    folder.run(&format!(
        "for csr in {dir}/csr/*.csr; do
            openssl x509 -req -in $csr -CA root.pem -CAkey root.key -copy_extensions copy -out {dir}/certs/$(basename $csr .csr).crt
        done
        cp root.pem {dir}/certs/chain.pem; echo pki_external_step_two=True >>{dir}.cfg"
    ));
}

pub fn install(folder: &Folder, subsystem: &str, dir: &str, more: &str) {
    write_overrides(folder, subsystem, dir, &format!("pki_standalone=True\n{more}"));
    folder.run(&spawn(subsystem, dir));
    sign_requests(folder, dir);
    folder.run(&spawn(subsystem, dir));
}

pub fn administrator(folder: &Folder, dir: &str, server: &Server) -> Client {
    let certificate = folder.path(&format!("{dir}/system/admin.pem"));
    let key = folder.path(&format!("{dir}/keys/admin.key"));
    server.presenting(&certificate, &key)
}
