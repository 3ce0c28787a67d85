//! Examining every valid certificate. It changes nothing.

use std::{
    collections::{HashMap, HashSet},
    sync::{Arc, atomic::Ordering::Relaxed},
};

use futures_util::future::join_all;

use super::examine::{Examined, Verdict};
use crate::{
    adapters::{directory::DirectoryError, store::certificates::Issued},
    base::error::{Error, Result},
    engine::policy::Revision,
    model::{drift::DriftMark, serial::Serial},
    services::review::{
        Reviews,
        holdings::Holdings,
        item::{Finding, Item},
        running::Report,
        scan::{GROUP_SOURCES, Population, Scan, full_cause},
    },
};

/// How many owners are looked for at a time. A directory has connections for logins too.
const LOOKUPS_AT_ONCE: usize = 6;

/// What acting on a survey needs, besides its findings.
#[derive(Default)]
pub(super) struct Survey {
    /// As they were at the start.
    pub marks: HashMap<Serial, DriftMark>,
    /// Those of the marked certificates that hold again.
    pub cleared: Vec<Serial>,
    /// The number of each certificate whose owner has moved, with the new DN.
    pub moves: Vec<(i64, String)>,
    pub count_by_profile: HashMap<String, u64>,
}

impl Examined {
    pub(super) fn into_finding(self) -> Option<Finding> {
        let Verdict::Drifted { cause, detail, changes } = self.verdict else { return None };
        let issued = self.held.issued;
        Some(Finding {
            held: issued.revocation.is_some(),
            serial: issued.serial,
            subject: issued.subject,
            user: issued.owner.user,
            profile: issued.profile,
            not_after: issued.not_after,
            cause,
            detail,
            changes,
        })
    }
}

impl Survey {
    async fn record(&mut self, report: &mut Report, examined: Examined) -> Result<()> {
        report.progress.done.fetch_add(1, Relaxed);
        let Issued { serial, owner, .. } = &examined.held.issued;
        if let Some(dn) = examined.seen_at.as_ref().filter(|dn| owner.id.is_some() && **dn != owner.dn) {
            self.moves.push((examined.held.seq, dn.clone()));
        }
        match &examined.verdict {
            Verdict::Holds if self.marks.contains_key(serial) => self.cleared.push(serial.clone()),
            Verdict::Unknown(reason) => report.summary.add_unknown(1, reason, serial),
            _ => {}
        }
        let Some(finding) = examined.into_finding() else { return Ok(()) };
        report.summary.found += 1;
        *report.summary.causes.entry(finding.cause).or_default() += 1;
        report.add(Item::Drift(finding)).await
    }
}

impl Reviews {
    pub(super) async fn survey(&self, revision: &Arc<Revision>, report: &mut Report) -> Result<Survey> {
        let marks = self.store.read(|db| db.every::<DriftMark>()).await?;
        let held: HashSet<_> = marks.iter().filter(|mark| mark.is_held).map(|mark| mark.serial.clone()).collect();
        let mut survey = Survey::default();
        survey.marks.extend(marks.into_iter().map(|mark| (mark.serial.clone(), mark)));

        'sources: for source in GROUP_SOURCES {
            report.clear();
            survey.cleared.clear();
            let all = self.holdings(revision, &held).await?;
            survey.count_by_profile = all.count_by_profile;
            report.summary.certificates = all.count;
            report.summary.ownerless = all.ownerless.len() as u64;
            report.progress.total.store(all.count - report.summary.ownerless, Relaxed);
            for serial in all.stranded {
                report.summary.add_unknown(1, "no authenticator has the owner's directory any more", serial);
            }

            for (authenticator, holdings) in all.by_authenticator {
                let population = Population { authenticator: &authenticator, attributes: &revision.attributes, source };
                if !self.survey_people(revision, population, holdings, &mut survey, report).await? {
                    continue 'sources;
                }
            }
            break;
        }
        report.flush().await?;
        Ok(survey)
    }

    /// Returns false if it must start over with another source of groups.
    async fn survey_people(
        &self,
        revision: &Arc<Revision>,
        population: Population<'_>,
        holdings: Holdings,
        survey: &mut Survey,
        report: &mut Report,
    ) -> Result<bool> {
        let authenticator = self.logins.authenticator(population.authenticator)?;
        let examiner = self.examiner(revision, authenticator).await;
        let expected = report.progress.done.load(Relaxed) + holdings.len();

        let surveying = async {
            let mut scan = Scan::start(self, population, examiner.clone()).await?;
            scan.holdings = holdings;
            let mut doubtful = Vec::new();
            while let Some(outcomes) = scan.next().await? {
                for examined in outcomes.into_iter().flatten() {
                    if examined.needs_a_closer_look() {
                        doubtful.push(examined.held.seq);
                    } else {
                        survey.record(report, examined).await?;
                    }
                }
            }
            if scan.is_void() {
                return Ok(false);
            }
            report.summary.people += scan.people;

            let gap = scan.gap();
            // These owners were not listed, which is no proof that they have gone.
            doubtful.extend(scan.holdings.unclaimed());
            for batch in doubtful.chunks(LOOKUPS_AT_ONCE) {
                let batch = batch.to_vec();
                let certificates = self.store.read(move |db| db.held_at(&batch)).await?;
                let lookups = certificates
                    .into_iter()
                    .map(|it| examiner.clone().examine_alone(authenticator, it, gap.as_deref()));
                for examined in join_all(lookups).await {
                    survey.record(report, examined?).await?;
                }
            }
            Ok::<_, Error>(true)
        };

        match surveying.await {
            Err(outage) if outage.cause::<DirectoryError>().is_some() => {
                let left = expected.saturating_sub(report.progress.done.fetch_max(expected, Relaxed));
                report.summary.add_unknown(left, &full_cause(&outage), &authenticator.settings.directory);
                Ok(true)
            }
            outcome => outcome,
        }
    }
}
