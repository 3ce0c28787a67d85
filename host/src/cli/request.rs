//! `kennel request`.

use anyhow::Result;
use clap::{Args, Subcommand};

use super::{
    output::{requester, say, table},
    remote::{Remote, pages, query},
    replies::warn_of_left_out,
};
use crate::{
    app::client::escaped,
    http::rest::requests::{AgentComment, RequestInfo},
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

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Self::List { status, mine, limit, remote } => {
                let query = query([("status", Some(status.name().into())), ("mine", Some(mine.to_string()))]);
                let found = pages(&remote.connect()?, &format!("/v1/requests{query}"), limit)?;
                remote.show(found.as_slice(), show_requests)
            }
            Self::Get { id, remote } => {
                let request = remote.connect()?.get(&format!("/v1/requests/{}", escaped(id)))?;
                remote.show(&request, show_request)
            }
            Self::Approve(closing) => closing.send("approve"),
            Self::Reject(closing) => closing.send("reject"),
            Self::Cancel(closing) => closing.send("cancel"),
        }
    }
}

impl Closing {
    fn send(self, action: &str) -> Result<()> {
        let path = format!("/v1/requests/{}/{action}", escaped(self.id));
        let request = self.remote.connect()?.post(&path, &AgentComment { comment: self.comment })?;
        self.remote.show(&request, show_request)
    }
}

fn show_requests(requests: &[RequestInfo]) -> Result<()> {
    table(["id", "made", "by", "profile", "subject", "names", "validity", "purposes"], requests.iter().map(row))
}

fn row(request: &RequestInfo) -> [String; 8] {
    [
        request.id.clone(),
        request.created.to_string(),
        requester(&request.user).into(),
        request.profile.clone(),
        request.subject.clone(),
        request.alt_names.clone().unwrap_or_default(),
        request.draft.as_ref().map(|draft| draft.validity.to_string()).unwrap_or_default(),
        purposes(request).into(),
    ]
}

fn purposes(request: &RequestInfo) -> &str {
    let Some(draft) = &request.draft else { return "" };
    match draft.extensions.iter().find(|extension| extension.name == "extendedKeyUsage") {
        Some(extension) => &extension.value,
        None => "any",
    }
}

fn show_request(request: &RequestInfo) -> Result<()> {
    let closed = match &request.closed {
        Some(closed) => format!(" (by {} at {}) {}", closed.by, closed.at, closed.comment),
        None => String::new(),
    };
    say!("{}: {}{}", request.subject, request.status.name(), closed.trim_end())?;

    if request.status == Status::Pending
        && let Some(draft) = &request.draft
    {
        say!("Asked by    {}", requester(&request.user))?;
        if let Some(serial) = &request.renews {
            say!("Renews      {serial}")?;
        }
        for (name, value) in &request.inputs.0 {
            say!("Input       {name} = {value:?}")?;
        }
        say!("Profile     {}", request.profile)?;
        say!("Valid       for {}", draft.validity)?;
        say!("Key         {}", draft.key)?;
        say!("Extensions")?;
        for extension in &draft.extensions {
            say!("  {} = {}", extension.name, extension.value)?;
        }
        warn_of_left_out(&draft.left_out);
    }
    if let Some(serial) = &request.serial {
        say!("Fetch it with: kennel cert get {serial}")?;
    }
    Ok(())
}
