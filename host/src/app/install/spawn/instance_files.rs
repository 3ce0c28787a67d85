//! Writes a stand-alone service's certificates and its `kennel.toml`.

use anyhow::{Context, Result};

use super::{BASE, STORE_PASSWORD_FILE, Settings, Signers, pem};
use crate::{
    app::config,
    base::{
        files::{self, Access},
        toml_text::quoted,
    },
    model::subsystem::Subsystem,
    pki::keys::pkcs12,
    services::domain::certificate_file,
};

impl Settings {
    /// Ends an install. A KRA is made to ask for no fewer than `least_agents` approvals.
    pub(super) fn write_instance(&self, signers: &Signers, least_agents: Option<usize>) -> Result<String> {
        self.write_certificates(signers)?;
        if let Some(password) = &self.store_password {
            files::write(&self.folder.join(STORE_PASSWORD_FILE), password.expose(), Access::Private)?;
        }
        files::create(&self.folder.join(config::FILE), self.config_text(least_agents), Access::Public)?;
        Ok(format!("Installed. Start it with: kennel serve --dir {}", self.folder.display()))
    }

    pub(super) fn write_certificates(&self, signers: &Signers) -> Result<()> {
        for (tag, signer) in signers {
            files::write(&self.folder.join(certificate_file(tag)), pem(signer.chain()), Access::Public)?;
        }
        let server = signers.get("sslserver").context("there is no sslserver certificate")?;
        if !server.certificate().has_alt_names() {
            eprintln!("warning: the sslserver certificate has no subjectAltName, so most clients will refuse it");
        }

        if let (Some(admin), Some(password)) = (signers.get("admin"), &self.admin_pkcs12_password) {
            let archive = pkcs12::write(&[(&self.admin, &*admin.key, admin.chain())], password)?;
            files::write(&self.folder.join("admin.p12"), archive, Access::Private)?;
        }
        let issuers = &server.chain()[1..];
        Ok(files::write(&self.folder.join("ca.pem"), pem(issuers), Access::Public)?)
    }

    fn config_text(&self, least_agents: Option<usize>) -> String {
        let subsystem = self.subsystem.name();
        let service_setting = match self.subsystem {
            Subsystem::Kra => format!("kra.required_agents = {}", self.required_agents.max(least_agents.unwrap_or(1))),
            _ => r#"# ocsp.crl_urls = ["http://ca.example.com/ca.crl"]"#.into(),
        };
        let listen = self.listen;
        let member = quoted(&self.member);
        let more_tables = self.postgres_tables() + &self.keys_table();

        format!(
            r#"# Paths are relative to this file. Restart the server after a change.
format = 1
{subsystem}.standalone=true
{service_setting}

[server]
listen = "{listen}"
# plain_listen = "0.0.0.0:8080"

[domain]
member = {member}
{more_tables}
# Manage it with `kennel user`.
[directories.main]
in_store = true
base = "{BASE}"
groups = {{ base = "ou=groups,{BASE}" }}

[authenticators.directory]
directory = "main"
"#
        )
    }

    /// Empty for an instance on SQLite.
    fn postgres_tables(&self) -> String {
        let Some(url) = &self.store.url else { return String::new() };
        let mut text = format!("\n[policy]\nsource = \"store\"\n\n[store]\nurl = {}\n", quoted(url));
        if let Some(path) = &self.store.password_file {
            text += &format!("password_file = {}\n", quoted(path.to_string_lossy()));
        }
        if let Some(path) = &self.store.ca_file {
            text += &format!("ca_file = {}\n", quoted(path.to_string_lossy()));
        }
        text
    }
}
