//! `kennel demo`.

use std::{net::SocketAddr, path::PathBuf};

use anyhow::{Result, ensure};
use clap::Args;

use super::{output::say, values::socket};
use crate::{
    app::{install::demo, server::Server},
    base::secret::Secret,
    pki::x509::description::Description,
};

#[derive(Args)]
pub struct Demo {
    /// Where to keep the instance
    #[arg(long, default_value = "kennel-demo")]
    dir: PathBuf,
    /// 127.0.0.1:8443 unless given
    #[arg(long, value_name = "ADDR", value_parser = socket)]
    listen: Option<SocketAddr>,
    /// The password of joesmith and admin; a random one unless given
    #[arg(long)]
    password: Option<Secret>,
    /// Exit after the first certificate
    #[arg(long)]
    once: bool,
}

impl Demo {
    pub async fn run(self) -> Result<()> {
        let password = self.password.clone().unwrap_or_else(|| Secret::generate(16));
        ensure!(!password.expose().is_empty(), "the password may not be empty");
        if !self.dir.exists() {
            eprintln!("Making a CA in {}, and compiling its policies. Later starts are quick.", self.dir.display());
        }
        let config = demo::prepare(&self.dir, &password).await?;
        let server = Server::start(config, self.address()).await?;

        if let Err(error) = self.enroll(&server.url, &password) {
            if self.once {
                server.stop().await?;
                return Err(error);
            }
            eprintln!("joesmith could not enrol: {error:#}");
        }
        if self.password.is_some() {
            say!("\nThe users joesmith and admin have the password that you gave")?;
        } else {
            say!("\nThe users joesmith and admin have the password {}", password.expose())?;
        }

        if self.once {
            return server.stop().await;
        }
        self.show_things_to_try(&server.url)?;
        server.run().await
    }

    /// No one else connects to a demo that exits at once, so it takes any free port.
    fn address(&self) -> Option<SocketAddr> {
        if self.listen.is_none() && self.once { Some(([127, 0, 0, 1], 0).into()) } else { self.listen }
    }

    fn enroll(&self, url: &str, password: &Secret) -> Result<()> {
        let certificate = demo::enroll_joesmith(&self.dir, url, password)?;
        let path = self.dir.join(demo::CERTIFICATE_FILE);
        say!("Enrolled joesmith, and saved {}\n\n{}", path.display(), Description::of(&certificate))
    }

    fn show_things_to_try(&self, url: &str) -> Result<()> {
        let program = std::env::args().next().unwrap_or("kennel".into());
        let dir = self.dir.display();
        say!(
            "\nKennel is serving {url} until you press Ctrl-C. In another terminal, try:\n
  openssl verify -CAfile {dir}/ca.pem {dir}/joesmith.pem\n
  # Change how people are named while the server runs, and enrol again
  sed -i 's/OU=$attr.ou.2/OU=Kennel Club/' {dir}/policy/profiles/user.toml && sleep 2
  {program} enroll --dir {dir} --user joesmith\n
  # See each stage of that decision, then undo the change
  {program} policy explain --dir {dir} --user admin --for joesmith --profile user
  {program} policy rollback --dir {dir} --user admin\n
The console is at {url}/ (its certificate chains to {dir}/ca.pem)."
        )
    }
}
