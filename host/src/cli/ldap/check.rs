//! `kennel ldap check`.

use anyhow::Result;
use clap::Args;

use crate::{
    app::login_check::{self, Progress, StepFailed, Warning},
    base::secret::Secret,
    cli::{exit::NotPassed, local::Local, output::say},
};

#[derive(Args)]
pub struct Check {
    #[command(flatten)]
    local: Local,
    /// The password is asked for, or taken from KENNEL_PASSWORD
    #[arg(long, short)]
    user: String,
    /// `login.authenticator` unless given
    #[arg(long)]
    authenticator: Option<String>,
    /// Leave out the bind as the user
    #[arg(long)]
    no_password: bool,
}

impl Check {
    pub async fn run(self) -> Result<()> {
        let instance = self.local.open().await?;
        let authenticator = self.authenticator.as_deref();
        match login_check::check(&instance, authenticator, &self.user, || self.password(), show_progress).await {
            Ok(warnings) => show_warnings(&warnings),
            Err(error) => {
                let StepFailed { step, why } = error.downcast()?;
                say!("FAIL  {step:<8} {why}")?;
                Err(NotPassed.into())
            }
        }
    }

    fn password(&self) -> Result<Option<Secret>> {
        if self.no_password {
            return Ok(None);
        }
        Ok(Some(Secret::from_user("KENNEL_PASSWORD", &format!("Password of {}", self.user))?))
    }
}

fn show_progress(progress: Progress) -> Result<()> {
    match progress {
        Progress::Passed { step, detail } => say!("ok    {step:<8} {detail}"),
        Progress::PolicyDoesNotLoad(error) => {
            eprintln!("note: the policy's attributes are not checked, as it does not load: {error:#}");
            Ok(())
        }
    }
}

fn show_warnings(warnings: &[Warning]) -> Result<()> {
    for Warning { topic, text } in warnings {
        say!("warn  {topic:<8} {text}")?;
    }
    Ok(())
}
