//! `kennel status`.

use anyhow::Result;
use clap::Args;

use super::{
    exit::verdict,
    output::{say, table},
    remote::Remote,
};
use crate::{base::text::variant_name, services::expiry::Outlook};

#[derive(Args)]
pub struct Status {
    #[command(flatten)]
    remote: Remote,
}

impl Status {
    /// It exits with 1 if there is a warning.
    pub fn run(self) -> Result<()> {
        let outlook: Outlook = self.remote.anonymous()?.get("/v1/status")?;
        self.remote.show(&outlook, show)?;
        verdict(outlook.warnings.is_empty())
    }
}

fn show(outlook: &Outlook) -> Result<()> {
    let rows = outlook.expiring.iter().map(|it| [variant_name(&it.kind), it.name.clone(), it.expires_at.to_string()]);
    table(["kind", "name", "expires"], rows)?;
    if outlook.warnings.is_empty() {
        return say!("Nothing needs attention.");
    }
    outlook.warnings.iter().try_for_each(|warning| say!("WARNING: {warning}"))
}
