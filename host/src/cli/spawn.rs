//! `kennel spawn`.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, ValueEnum};

use super::{local::Local, output::say};
use crate::{app::install::spawn::Settings, model::subsystem::Subsystem};

#[derive(Clone, Copy, ValueEnum)]
#[value(rename_all = "UPPER")]
enum Kind {
    Kra,
    Ocsp,
}

#[derive(Args)]
pub struct Spawn {
    #[arg(long, short, value_enum, ignore_case = true)]
    subsystem: Kind,
    /// pkispawn's override file
    #[arg(long, short)]
    file: PathBuf,
    #[command(flatten)]
    local: Local,
}

impl Spawn {
    pub async fn run(self) -> Result<()> {
        let subsystem = match self.subsystem {
            Kind::Kra => Subsystem::Kra,
            Kind::Ocsp => Subsystem::Ocsp,
        };
        let settings = Settings::read(subsystem, &self.file, &self.local.dir)?;
        for note in &settings.notes {
            eprintln!("note: {note}");
        }

        let report = settings.run_pass().await?;
        say!("{report}")
    }
}
