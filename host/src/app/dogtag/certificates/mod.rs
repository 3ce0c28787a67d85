//! The second reading of an export, which brings its certificates in batches.

mod compromises;
mod tally;
mod verify;

use std::{collections::HashSet, hash::BuildHasher, mem, sync::Arc};

use anyhow::Result;
use rayon::prelude::*;

use super::{
    Import, Mode,
    crls::StoredCrls,
    export::{Export, Survey, is_certificate_record},
    merge::{self, Incoming, Outcome},
};
use crate::{
    adapters::{
        directory::ldif_stream::ExportedEntry,
        store::{Store, imports::Extent},
    },
    engine::issuers::Catalog,
    model::{issuer::GenerationId, serial::Serial},
};
use compromises::Compromises;
use tally::Tally;
use verify::{Rejected, Verifier, only_listed};

pub use verify::Signers;

/// Each batch is one transaction. A larger one syncs the disk less often, and keeps a server waiting longer.
const BATCH: usize = 10_000;
/// So that a batch of very large certificates stays small too.
const BATCH_BYTES: usize = 24 << 20;

/// The serial numbers that have come, as hashes of eight bytes, which keeps a million of them small.
#[derive(Default)]
struct Seen(HashSet<u64>);

impl Seen {
    fn insert(&mut self, serial: &Serial) -> bool {
        self.0.insert(self.0.hasher().hash_one(serial))
    }
}

struct Loader<'a> {
    store: &'a Store,
    mode: Mode,
    extent: Extent,
    verifier: Verifier<'a>,
    seen: Seen,
    tally: Tally<'a>,
    compromises: Compromises,
    /// These wait until the end, so that a bad record cannot take the place of a good one.
    revocations_of_rejected: Vec<Incoming>,
}

impl Import<'_> {
    /// Returns the generation whose CRL is to follow Dogtag's.
    pub(super) async fn bring_certificates(
        &mut self,
        export: &Export,
        survey: &Survey,
        catalog: &Catalog,
        crls: &StoredCrls<'_>,
    ) -> Result<GenerationId> {
        let mut loader = Loader {
            store: &self.instance.store,
            mode: self.mode,
            extent: survey.extent(),
            verifier: Verifier { catalog, signers: Signers::of(catalog), crls, clock: &survey.clock },
            seen: Seen::default(),
            tally: Tally::new(export),
            compromises: Compromises::default(),
            revocations_of_rejected: Vec::new(),
        };
        let mut reader = export.read("Importing certificates", self.on_progress)?;
        let mut batch = Vec::new();
        let mut bytes = 0;
        while let Some(exported) = reader.next_entry()? {
            if is_certificate_record(&exported.entry) {
                bytes += exported.entry.values("userCertificate").iter().map(Vec::len).sum::<usize>();
                batch.push(exported);
            }
            if batch.len() == BATCH || bytes > BATCH_BYTES {
                loader.load_records(mem::take(&mut batch)).await?;
                bytes = 0;
            }
        }
        loader.load_records(batch).await?;
        loader.load_bare_revocations().await?;
        loader.tally.add_to(&mut self.report);
        self.report.to_do.extend(loader.compromises.advice(&self.instance.store).await?);

        let signer_of_crl = crls.verified.first().map(|crl| crl.signer.id.clone());
        let known = self.instance.store.lookup(|db| db.master_crl_signer()).await?;
        let latest = || loader.tally.latest_issuer(catalog, survey);
        Ok(signer_of_crl.or(known).or_else(latest).unwrap_or_else(GenerationId::original))
    }
}

impl Loader<'_> {
    async fn load_records(&mut self, records: Vec<ExportedEntry>) -> Result<()> {
        let verifier = &self.verifier;
        let verdicts: Vec<_> = records.into_par_iter().map(|exported| verifier.verify(&exported)).collect();

        let mut batch = Vec::new();
        let mut repeats = Vec::new();
        for verdict in verdicts {
            match verdict {
                Ok(incoming) if self.seen.insert(&incoming.issued.serial) => batch.push(incoming),
                Ok(repeat) => repeats.push(repeat),
                Err(Rejected { line, reason, detail, revocation }) => {
                    self.tally.reject(line, &reason, &detail);
                    self.revocations_of_rejected.extend(revocation.map(|incoming| *incoming));
                }
            }
        }
        self.load(batch).await?;
        self.load_repeats(repeats).await
    }

    /// A conflict in replication leaves two records of one certificate, and either may have the revocation.
    async fn load_repeats(&mut self, mut repeats: Vec<Incoming>) -> Result<()> {
        for repeat in &repeats {
            self.tally.repeat(repeat);
            self.compromises.note(repeat);
        }
        while self.mode == Mode::Write && !repeats.is_empty() {
            let mut serials = HashSet::new();
            let distinct: Vec<_> = repeats.extract_if(.., |it| serials.insert(it.issued.serial.clone())).collect();
            let extent = self.extent;
            self.store.write(move |tx| merge::merge(&distinct, extent, tx)).await?;
        }
        Ok(())
    }

    /// Those of rejected records, and then those that only a CRL has.
    async fn load_bare_revocations(&mut self) -> Result<()> {
        let crls = self.verifier.crls;
        let listed = crls.verified.iter().flat_map(|crl| {
            crl.entries.iter().map(|(digits, revocation)| only_listed(crl.signer, Serial::new(digits), *revocation))
        });
        let mut batch = Vec::new();
        for incoming in mem::take(&mut self.revocations_of_rejected).into_iter().chain(listed) {
            if self.seen.insert(&incoming.issued.serial) {
                batch.push(incoming);
            }
            if batch.len() == BATCH {
                self.load(mem::take(&mut batch)).await?;
            }
        }
        self.load(batch).await
    }

    async fn load(&mut self, batch: Vec<Incoming>) -> Result<()> {
        let batch = Arc::new(batch);
        let shared = batch.clone();
        let extent = self.extent;
        let outcomes = match self.mode {
            Mode::Write => self.store.write(move |tx| merge::merge(&shared, extent, tx)).await?,
            Mode::DryRun => self.store.read(move |db| merge::foresee(&shared, db)).await?,
        };
        for (incoming, outcome) in batch.iter().zip(outcomes) {
            self.tally.count(incoming, outcome);
            if outcome != Outcome::SerialTaken {
                self.compromises.note(incoming);
            }
        }
        Ok(())
    }
}
