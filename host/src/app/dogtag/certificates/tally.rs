//! Counts what becomes of the export's certificates, for the report.

use std::collections::BTreeMap;

use crate::{
    app::dogtag::{
        Report,
        export::{Export, Survey},
        merge::{Doubt, Incoming, Outcome},
        report::Omissions,
    },
    base::{text::counted, time::Time},
    engine::issuers::Catalog,
    model::{issuer::GenerationId, serial::Serial},
};

pub struct Tally<'a> {
    export: &'a Export,
    by_issuer: BTreeMap<GenerationId, Counts>,
    omissions: Omissions,
    held_only_here: Vec<Serial>,
    estimated_times: usize,
}

#[derive(Default)]
struct Counts {
    added: usize,
    added_revoked: usize,
    added_on_hold: usize,
    bare_revocations: usize,
    revoked_since: usize,
    unchanged: usize,
    last_issued_at: Option<Time>,
}

impl<'a> Tally<'a> {
    pub fn new(export: &'a Export) -> Self {
        Self {
            export,
            by_issuer: BTreeMap::new(),
            omissions: Omissions::default(),
            held_only_here: Vec::new(),
            estimated_times: 0,
        }
    }

    pub fn reject(&mut self, line: usize, reason: &str, detail: &str) {
        self.omissions.add(reason, || format!("{}: {detail}", self.export.place(line)));
    }

    pub fn repeat(&mut self, incoming: &Incoming) {
        self.omit(incoming, "with the serial number of an earlier record; a revocation in either counts");
    }

    fn omit(&mut self, incoming: &Incoming, reason: &str) {
        let place = || incoming.line.map_or("the last CRL".into(), |line| self.export.place(line));
        self.omissions.add(reason, || format!("{}: serial number 0x{}", place(), incoming.issued.serial));
    }

    fn note_doubt(&mut self, incoming: &Incoming, doubt: Doubt) {
        match doubt {
            Doubt::TimeZone => self.estimated_times += 1,
            Doubt::NoTime => {
                self.omit(incoming, "whose time of revocation is unreadable or yet to come; it is now today")
            }
            Doubt::UnknownReason => {
                self.omit(incoming, "whose reason for revocation is not one of RFC 5280's; it now has none")
            }
            Doubt::MarkedUnrevoked => {
                self.omit(incoming, "marked as unrevoked, with a revInfo or a CRL entry; each is revoked")
            }
        }
    }

    pub fn count(&mut self, incoming: &Incoming, outcome: Outcome) {
        let issued = &incoming.issued;
        let is_bare = issued.der.is_empty();
        if let (Some(doubt), Outcome::Added | Outcome::Revoked) = (incoming.doubt, outcome) {
            self.note_doubt(incoming, doubt);
        }
        let counts = self.by_issuer.entry(issued.issuer.clone()).or_default();
        if !is_bare {
            counts.last_issued_at = counts.last_issued_at.max(Some(issued.issued_at));
        }
        match outcome {
            Outcome::StaysOnHold => self.held_only_here.push(issued.serial.clone()),
            Outcome::SerialTaken if issued.revocation.is_some() => {
                self.omit(incoming, "revoked, with the serial number of another certificate here; no CRL lists them")
            }
            Outcome::SerialTaken => self.omit(incoming, "with the serial number of another certificate here"),
            Outcome::StaysRevoked => self.omit(incoming, "that Dogtag has as unrevoked; each stays revoked here"),
            // An issuer's own certificate is reported with its key.
            _ if incoming.is_an_issuers() => {}
            Outcome::Added if is_bare => counts.bare_revocations += 1,
            Outcome::Added => {
                counts.added += 1;
                counts.added_on_hold += usize::from(issued.revocation.is_some_and(|it| it.is_hold()));
                counts.added_revoked += usize::from(issued.revocation.is_some_and(|it| !it.is_hold()));
            }
            Outcome::Revoked => counts.revoked_since += 1,
            Outcome::Unchanged => counts.unchanged += usize::from(!is_bare),
        }
    }

    /// The generation that issued last, of those that are not sub-CAs.
    pub fn latest_issuer(&self, catalog: &Catalog, survey: &Survey) -> Option<GenerationId> {
        let is_sub_ca = |id| catalog.get(id).is_ok_and(|it| survey.authority(&it.certificate().subject).is_some());
        let others = self.by_issuer.iter().filter(|(id, _)| !is_sub_ca(id));
        others.max_by_key(|(_, counts)| counts.last_issued_at).map(|(id, _)| id.clone())
    }

    pub fn add_to(&self, report: &mut Report) {
        for (id, counts) in &self.by_issuer {
            let Counts { added, added_revoked, added_on_hold, bare_revocations, revoked_since, unchanged, .. } =
                *counts;
            if added > 0 {
                let certificates = counted(added, "certificate");
                report
                    .carried
                    .push(format!("{certificates} of {id}: {added_revoked} revoked, {added_on_hold} on hold"));
            }
            if revoked_since > 0 {
                let revocations = counted(revoked_since, "revocation");
                report.carried.push(format!("{revocations} of certificates of {id} that were here already"));
            }
            if bare_revocations > 0 {
                let revocations = counted(bare_revocations, "revocation");
                report.carried.push(format!("{revocations} of {id} whose certificate is missing or did not come"));
            }
            if unchanged > 0 {
                report.already_here.push(format!("{} of {id}", counted(unchanged, "certificate")));
            }
        }
        report.not_carried.extend(self.omissions.lines("certificate record"));
        if self.estimated_times > 0 {
            let revocations = counted(self.estimated_times, "revocation");
            report.to_do.push(format!(
                "the time of {revocations} may be off by summer time; a first import with --time-zone is exact"
            ));
        }
        let to_release = |serial| {
            format!("0x{serial} is on hold here and not in Dogtag; to release it, run `kennel cert release {serial}`")
        };
        report.to_do.extend(self.held_only_here.iter().map(to_release));
    }
}
