//! `kennel policy preview`.

use std::{net::IpAddr, path::PathBuf};

use anyhow::Result;
use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};

use crate::{
    app::policy::preview::{Previewer, Progress, Summary},
    base::text::printable,
    cli::{
        exit::verdict,
        local::Local,
        output::say,
        values::{inputs, name_and_value},
    },
};

#[derive(Args)]
pub struct Preview {
    #[command(flatten)]
    local: Local,
    #[arg(long, default_value = "user")]
    profile: String,
    /// A bundle's folder, in place of the instance's policy
    #[arg(long, value_name = "FOLDER")]
    candidate: Option<PathBuf>,
    /// Only the entries that match this LDAP filter
    #[arg(long)]
    filter: Option<String>,
    /// The address that the requests come from
    #[arg(long, default_value = "127.0.0.1")]
    ip: IpAddr,
    /// Fills in one of the profile's input fields for everyone; repeat it for more
    #[arg(long = "input", value_name = "NAME=VALUE", value_parser = name_and_value)]
    inputs: Vec<(String, String)>,
    /// Also print each subject that would be issued
    #[arg(long)]
    all: bool,
}

impl Preview {
    pub async fn run(self) -> Result<()> {
        let inputs = inputs(&self.inputs)?;
        let instance = self.local.open().await?;
        let previewer = Previewer::load(&instance, self.candidate.as_deref(), &self.profile, inputs, self.ip).await?;

        let style = ProgressStyle::with_template("{spinner} {human_pos} entries, {per_sec} {msg}")?;
        let bar = ProgressBar::no_length().with_style(style);
        let filter = self.filter.as_deref().unwrap_or_default();
        let summary = previewer.run(filter, |progress| self.show_progress(progress, &bar)).await?;
        bar.finish_and_clear();

        let Summary { entries, failed, shared, referrals } = summary;
        eprintln!(
            "Of {entries} entries, {failed} would fail and {shared} would share a subject; \
             {referrals} referrals were not followed."
        );
        verdict(failed == 0 && shared == 0)
    }

    fn show_progress(&self, progress: Progress, bar: &ProgressBar) -> Result<()> {
        match progress {
            Progress::EntryFound => bar.inc(1),
            Progress::SearchFailed => bar.abandon(),
            Progress::Referral { urls } => bar.suspend(|| say!("referral\t{}", urls.join(" ")))?,
            Progress::WouldFail { dn, why } => bar.suspend(|| say!("fails\t{dn}\t{}", printable(why)))?,
            Progress::WouldShare { dn, subject, other_dn } => {
                bar.suspend(|| say!("shares\t{dn}\t{subject}\twith {other_dn}"))?;
            }
            Progress::WouldBeIssued { dn, subject } => {
                if self.all {
                    bar.suspend(|| say!("ok\t{dn}\t{subject}"))?;
                }
            }
        }
        Ok(())
    }
}
