//! `kennel serve`.

use std::net::SocketAddr;

use anyhow::Result;
use clap::Args;

use super::{local::Local, values::socket};
use crate::app::server::Server;

#[derive(Args)]
pub struct Serve {
    #[command(flatten)]
    local: Local,
    /// In place of `server.listen`
    #[arg(long, value_name = "ADDR", value_parser = socket)]
    listen: Option<SocketAddr>,
}

impl Serve {
    pub async fn run(self) -> Result<()> {
        let server = Server::start(self.local.config()?, self.listen).await?;
        server.run().await
    }
}
