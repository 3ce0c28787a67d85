//! Runs a profile over a whole directory, to find who would fail or share a subject. Nothing is issued.

use std::{
    collections::HashMap,
    fs::File,
    io::{BufRead, BufReader, BufWriter, Seek, SeekFrom, Write},
    net::IpAddr,
    path::Path,
    pin::pin,
};

use anyhow::{Result, bail};
use futures_util::{StreamExt, stream};

use super::bundles::read_bundle;
use crate::{
    adapters::{
        directory::{DirectoryError, Found, Query, Reader},
        sandbox::{Run, Sandbox},
    },
    app::local::LocalInstance,
    base::{digest::Digest, text::printable},
    engine::{
        auth::{Authenticator, Located, Logins, Rejection},
        policy::{self, CertificateRequest, Inputs, Issuing, PolicyFailure, Revision, Stages, question::ImaginedCsr},
    },
    model::{contract::Name, identity::Identity, request_context::RequestContext},
    pki::guard::Approved,
};

/// How many entries have their groups looked up at a time.
const CONCURRENT_LOOKUPS: usize = 8;

/// Reported as it happens, since a directory may be larger than memory. Each DN is printable.
pub enum Progress<'a> {
    EntryFound,
    SearchFailed,
    Referral { urls: &'a [String] },
    WouldFail { dn: &'a str, why: &'a str },
    WouldShare { dn: &'a str, subject: &'a Name, other_dn: &'a str },
    WouldBeIssued { dn: &'a str, subject: &'a Name },
}

#[derive(Default)]
pub struct Summary {
    pub entries: u64,
    pub failed: u64,
    pub shared: u64,
    pub referrals: u64,
}

/// One result of the search.
enum Listed {
    Referral(Vec<String>),
    Person { dn: String, identity: Result<Identity, Rejection> },
}

pub struct Previewer {
    revision: Revision,
    logins: Logins,
    issuing: Issuing,
    /// Everyone sends the same request, from the same address.
    request: CertificateRequest,
    address: IpAddr,
}

impl Previewer {
    /// Uses the bundle in the `candidate` folder, or else the policy that the instance's server would run.
    pub async fn load(
        instance: &LocalInstance,
        candidate: Option<&Path>,
        profile: &str,
        inputs: Inputs,
        address: IpAddr,
    ) -> Result<Self> {
        let config = &instance.config;
        let bundle = match (candidate, instance.stored_revision().await?) {
            (Some(folder), _) => read_bundle(folder)?,
            (None, Some(revision)) => policy::stored(&instance.store, revision).await?,
            (None, None) => read_bundle(&config.path(&config.policy.folder))?,
        };
        let revision = policy::compile(&*Sandbox::for_user()?, bundle, &config.instance_facts())?;

        let logins = instance.logins()?;
        let issuing = Issuing::Issuers(config.catalog()?.into());
        let profile = revision.profile(profile)?;
        let key_types = profile.key_types().unwrap_or_default();
        let csr = ImaginedCsr { key: key_types.first().copied().unwrap_or_default(), ..ImaginedCsr::default() };
        let inputs = inputs.checked(profile.inputs())?;
        let request = CertificateRequest { inputs, ..CertificateRequest::new(&profile.name, csr.contents()?) };
        Ok(Self { revision, logins, issuing, request, address })
    }

    /// Previews the entries that match `filter`, which may be empty.
    pub async fn run(&self, filter: &str, report: impl Fn(Progress) -> Result<()>) -> Result<Summary> {
        let authenticator =
            self.logins.authenticator(&self.revision.enabled_profile(&self.request.profile)?.authenticator)?;
        let reader = authenticator.directory.reader();
        let results = reader.search(self.query(authenticator, filter));
        let found = stream::unfold(results, async |mut results| Some((results.next().await?, results)));
        let identified = found.map(|found| self.identify(authenticator, &reader, found));
        let mut listing = pin!(identified.buffered(CONCURRENT_LOOKUPS));

        let mut subjects = SeenSubjects::new()?;
        let mut summary = Summary::default();
        while let Some(listed) = listing.next().await {
            match listed {
                Ok(Listed::Person { dn, identity }) => {
                    summary.entries += 1;
                    report(Progress::EntryFound)?;
                    self.preview_person(&printable(&dn), identity, &mut subjects, &mut summary, &report)?;
                }
                Ok(Listed::Referral(urls)) => {
                    summary.referrals += 1;
                    report(Progress::Referral { urls: &urls })?;
                }
                Err(error) => {
                    report(Progress::SearchFailed)?;
                    return Err(error.into());
                }
            }
        }
        Ok(summary)
    }

    fn query(&self, authenticator: &Authenticator, filter: &str) -> Query {
        let users = format!("(&({}=*){filter})", authenticator.settings.user_attribute);
        let attributes = authenticator.attributes_to_request(&self.revision.attributes);
        Query::below(authenticator.base(), authenticator.with_user_filter(&users), attributes)
    }

    async fn identify(
        &self,
        authenticator: &Authenticator,
        reader: &Reader<'_>,
        found: Result<Found, DirectoryError>,
    ) -> Result<Listed, DirectoryError> {
        match found? {
            Found::Referral(urls) => Ok(Listed::Referral(urls)),
            Found::Entry(entry) => {
                let identity =
                    authenticator.identify(reader, &entry, Located::InListing, &self.revision.attributes).await;
                Ok(Listed::Person { dn: entry.dn, identity })
            }
        }
    }

    fn preview_person(
        &self,
        dn: &str,
        identity: Result<Identity, Rejection>,
        subjects: &mut SeenSubjects,
        summary: &mut Summary,
        report: &impl Fn(Progress) -> Result<()>,
    ) -> Result<()> {
        let drafted = match identity {
            Ok(identity) => self.draft(identity).map_err(|failure| failure.to_string()),
            // An outage says nothing about this entry, and would make all the rest fail.
            Err(Rejection::Directory(error)) if error.is_outage() => bail!(error),
            Err(rejection) => Err(rejection.to_string()),
        };
        let subject = match &drafted {
            Ok(approved) => approved.subject(),
            Err(why) => {
                summary.failed += 1;
                return report(Progress::WouldFail { dn, why });
            }
        };

        match subjects.record(subject, dn)? {
            None => report(Progress::WouldBeIssued { dn, subject }),
            Some(other_dn) => {
                summary.shared += 1;
                report(Progress::WouldShare { dn, subject, other_dn: &other_dn })
            }
        }
    }

    fn draft(&self, identity: Identity) -> Result<Approved, PolicyFailure> {
        let context = RequestContext::new(identity.person, Some(self.address));
        let mut run = Run::default();
        let mut stages = Stages::default();
        self.revision.draft(&mut run, &mut stages, &context, &self.request, &self.issuing)
    }
}

/// Who first got each subject. Only a digest of the subject is in memory; the DNs are lines in a temporary file.
struct SeenSubjects {
    offsets: HashMap<Digest, u64>,
    dns: BufWriter<File>,
    file_length: u64,
}

impl SeenSubjects {
    fn new() -> Result<Self> {
        Ok(Self { offsets: HashMap::new(), dns: BufWriter::new(tempfile::tempfile()?), file_length: 0 })
    }

    /// Returns the DN that has this subject already, if one does. An empty subject names no one, so it is not shared.
    fn record(&mut self, subject: &Name, dn: &str) -> Result<Option<String>> {
        let digest = Digest::of(format!("{:?}", subject.folded()));
        if !subject.rdns.is_empty()
            && let Some(&offset) = self.offsets.get(&digest)
        {
            return self.dn_at(offset).map(Some);
        }

        self.offsets.insert(digest, self.file_length);
        writeln!(self.dns, "{dn}")?;
        self.file_length += dn.len() as u64 + 1;
        Ok(None)
    }

    fn dn_at(&mut self, offset: u64) -> Result<String> {
        let mut line = String::new();
        self.dns.seek(SeekFrom::Start(offset))?;
        BufReader::new(self.dns.get_ref()).read_line(&mut line)?;
        self.dns.seek(SeekFrom::End(0))?;
        Ok(line.trim_end().into())
    }
}
