//! `kennel policy preview`.

use std::{
    collections::HashMap,
    io::{BufRead, BufReader, BufWriter, Seek, SeekFrom, Write},
    net::IpAddr,
    path::PathBuf,
};

use anyhow::{Result, bail};
use clap::Args;
use futures_util::{StreamExt, stream};
use indicatif::{ProgressBar, ProgressStyle};

use crate::cli::{Local, output::say, policy::bundle::read_bundle, verdict};
use crate::{
    adapters::{
        directory::{DirectoryError, Found, Query},
        sandbox::{Run, Sandbox},
    },
    base::digest::Digest,
    engine::{
        auth::{Located, Rejection},
        policy::{self, PolicySource, Stages, question::ImaginedCsr},
    },
    model::request_context::RequestContext,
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
    /// Also print each subject that would be issued
    #[arg(long)]
    all: bool,
}

impl Preview {
    pub async fn run(self) -> Result<()> {
        let (config, store) = self.local.open().await?;
        let bundle = match (&self.candidate, store.lookup(|db| db.last_activation()).await?) {
            (Some(folder), _) => read_bundle(folder)?,
            (None, Some(last)) if config.policy.source == PolicySource::Store || config.policy.acls.is_some() => {
                policy::stored(&store, last.revision).await?
            }
            _ => read_bundle(&config.path(&config.policy.folder))?,
        };
        let revision = policy::compile(&*Sandbox::for_user()?, bundle, &config.instance_facts())?;
        let (logins, issuing, wish) =
            (config.open_logins(&store)?, config.issuing()?.0, ImaginedCsr::default().contents()?);
        let authenticator = logins.authenticator(&revision.profile(&self.profile)?.authenticator)?;
        let filter = authenticator.narrowed(&format!(
            "(&({}=*){})",
            authenticator.settings.user_attribute,
            self.filter.unwrap_or_default()
        ));
        let (reader, attributes) = (authenticator.directory.reader(), &revision.attributes);
        let results = reader.search(Query::below(authenticator.base(), filter, authenticator.requested(attributes)));
        let identify = async |found: Result<Found, DirectoryError>| match found? {
            Found::Referral(urls) => anyhow::Ok(Err(urls)),
            Found::Entry(entry) => {
                Ok(Ok((authenticator.identify(&reader, &entry, Located::InListing, attributes).await, entry.dn)))
            }
        };
        let found = stream::unfold(results, async |mut results| Some((results.next().await?, results)));
        let mut people = std::pin::pin!(found.map(identify).buffered(8));
        let bar = ProgressBar::no_length()
            .with_style(ProgressStyle::with_template("{spinner} {human_pos} entries, {per_sec} {msg}")?);
        // Only a digest of each subject is in memory. Whose it was is in a file, at the offset.
        let (mut owners, mut offsets, mut end) =
            (BufWriter::new(tempfile::tempfile()?), HashMap::<Digest, u64>::new(), 0);
        let (mut failed, mut shared, mut referrals) = (0, 0, 0);
        while let Some(next) = people.next().await {
            let (identity, dn) = match next.inspect_err(|_| bar.abandon())? {
                Ok(person) => person,
                Err(urls) => {
                    referrals += 1;
                    bar.suspend(|| say!("referral\t{}", urls.join(" ")))?;
                    continue;
                }
            };
            bar.inc(1);
            let (dn, drafted) = (
                crate::base::text::printable(&dn),
                match identity {
                    Err(Rejection::Directory(down @ (DirectoryError::Unavailable(_) | DirectoryError::Busy))) => {
                        bail!(down)
                    }
                    Err(rejection) => Err(rejection.to_string()),
                    Ok(identity) => {
                        let context = RequestContext::new(identity.person, Some(self.ip));
                        revision
                            .draft(
                                &mut Run::default(),
                                &mut Stages::default(),
                                &context,
                                &self.profile,
                                &wish,
                                &issuing,
                            )
                            .map_err(|stop| stop.to_string())
                    }
                },
            );
            let subject = match &drafted {
                Ok(approved) => approved.subject(),
                Err(why) => {
                    failed += 1;
                    bar.suspend(|| say!("fails\t{dn}\t{}", crate::base::text::printable(why)))?;
                    continue;
                }
            };
            let first = *offsets.entry(Digest::of(format!("{:?}", subject.folded()))).or_insert(end);
            if first == end || subject.rdns.is_empty() {
                end += writeln!(owners, "{dn}").map(|()| dn.len() as u64 + 1)?;
                self.all.then(|| bar.suspend(|| say!("ok\t{dn}\t{subject}"))).transpose()?;
                continue;
            }
            let mut other = String::new();
            owners.seek(SeekFrom::Start(first)).and_then(|_| BufReader::new(owners.get_ref()).read_line(&mut other))?;
            owners.seek(SeekFrom::End(0))?;
            shared += 1;
            bar.suspend(|| say!("shares\t{dn}\t{subject}\twith {}", other.trim_end()))?;
        }
        bar.finish_and_clear();
        eprintln!(
            "Of {} entries, {failed} would fail and {shared} would share a subject; {referrals} referrals were not followed.",
            bar.position()
        );
        verdict(failed + shared == 0)
    }
}
