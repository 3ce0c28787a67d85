//! `kennel request`.

use anyhow::Result;
use clap::{Args, Subcommand};

use super::{
    output::{say, table},
    remote::{Remote, pages, query},
};
use crate::{
    app::client::escaped,
    http::rest::requests::{Remark, RequestInfo},
    services::ca::requests::Status,
};

#[derive(Subcommand)]
pub enum Command {
    /// List requests
    List {
        #[arg(long, value_enum, default_value = "pending")]
        status: Status,
        /// Only your own
        #[arg(long)]
        mine: bool,
        #[arg(long, default_value_t = 50)]
        limit: usize,
        #[command(flatten)]
        remote: Remote,
    },
    /// Show all that an approval would certify, or what became of a request
    Get {
        id: String,
        #[command(flatten)]
        remote: Remote,
    },
    /// Approve someone else's request, and issue its certificate
    Approve(Closing),
    /// Refuse a request
    Reject(Closing),
    /// Withdraw a request
    Cancel(Closing),
}

#[derive(Args)]
pub struct Closing {
    id: String,
    #[arg(long, default_value = "")]
    comment: String,
    #[command(flatten)]
    remote: Remote,
}

fn purposes(request: &RequestInfo) -> &str {
    let Some(draft) = &request.draft else { return "" };
    draft
        .extensions
        .iter()
        .find(|extension| extension.name == "extendedKeyUsage")
        .map_or("any", |extension| &extension.value)
}

fn outcome(request: &RequestInfo) -> Result<()> {
    let closed = request
        .closed
        .as_ref()
        .map_or(String::new(), |closed| format!(" (by {} at {}) {}", closed.by, closed.at, closed.comment));
    say!("{}: {}{}", request.subject, request.status.name(), closed.trim_end())?;
    if let Some(draft) = request.draft.as_ref().filter(|_| request.status == Status::Pending) {
        say!(
            "Asked by    {}\nProfile     {}\nValid       for {}\nKey         {}\nExtensions",
            request.user,
            request.profile,
            draft.validity,
            draft.key
        )?;
        draft.extensions.iter().try_for_each(|extension| say!("  {} = {}", extension.name, extension.value))?;
    }
    request.serial.iter().try_for_each(|serial| say!("Fetch it with: kennel cert get {serial}"))
}

impl Command {
    pub fn run(self) -> Result<()> {
        let (action, Closing { id, comment, remote }) = match self {
            Self::List { status, mine, limit, remote } => {
                let query = query([("status", Some(status.name().into())), ("mine", Some(mine.to_string()))]);
                let found: Vec<RequestInfo> = pages(&remote.connect()?, &format!("/v1/requests{query}"), limit)?;
                let row = |it: &RequestInfo| {
                    [
                        it.id.clone(),
                        it.created.to_string(),
                        it.user.clone(),
                        it.profile.clone(),
                        it.subject.clone(),
                        it.alt_names.clone().unwrap_or_default(),
                        it.draft.as_ref().map_or(String::new(), |draft| draft.validity.to_string()),
                        purposes(it).into(),
                    ]
                };
                return remote.show(&found, |found| {
                    table(
                        ["id", "made", "by", "profile", "subject", "names", "validity", "purposes"],
                        found.iter().map(row),
                    )
                });
            }
            Self::Get { id, remote } => {
                return remote.show(&remote.connect()?.get(&format!("/v1/requests/{}", escaped(id)))?, outcome);
            }
            Self::Approve(closing) => ("approve", closing),
            Self::Reject(closing) => ("reject", closing),
            Self::Cancel(closing) => ("cancel", closing),
        };
        remote.show(
            &remote.connect()?.post(&format!("/v1/requests/{}/{action}", escaped(id)), &Remark { comment })?,
            outcome,
        )
    }
}
