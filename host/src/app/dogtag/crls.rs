//! Dogtag's last CRLs, which have the true times of revocations, and its CRL numbers.

use anyhow::Result;

use super::{
    Import, Mode, Report,
    export::{IssuingPoint, Survey},
};
use crate::{
    adapters::store::{Db, Tx, certificates::CrlState, issuers::stored_name},
    base::{error, time::Time},
    engine::issuers::{Catalog, Generation},
    model::{event::Event, issuer::GenerationId, revocation::Revocation, serial::Serial},
    pki::x509::crl::Crl,
};

pub struct StoredCrls<'a> {
    /// Those whose signatures have been checked, with `MasterCRL` first.
    pub verified: Vec<VerifiedCrl<'a>>,
    /// `None` if the export has no issuing point.
    last_number: Option<i64>,
}

pub struct VerifiedCrl<'a> {
    pub signer: &'a Generation,
    this_update: Time,
    /// Sorted by their serial numbers' bytes.
    pub entries: Vec<(&'a [u8], Revocation)>,
}

impl<'a> StoredCrls<'a> {
    pub fn verify(survey: &'a Survey, catalog: &'a Catalog, report: &mut Report) -> Self {
        let mut points: Vec<_> = survey.issuing_points.iter().collect();
        points.sort_by_key(|point| !point.name.eq_ignore_ascii_case("MasterCRL"));
        let mut crls = Self { verified: Vec::new(), last_number: points.iter().map(|point| point.last_number).max() };
        if points.is_empty() {
            let advice = "the export has no CRL issuing point; if Dogtag has published CRLs, \
                          import a whole export before you switch, or CRL numbers will go back";
            report.to_do.push(advice.into());
        }
        for IssuingPoint { name, .. } in points.iter().skip(1) {
            report.not_carried.push(format!("{name}: a further CRL issuing point; its URL now gives the whole CRL"));
        }
        for IssuingPoint { name, crl, .. } in points {
            if let Some(Err(why)) = crl.as_ref().map(|der| crls.add(der, catalog)) {
                report.not_carried.push(format!("{name}: its last CRL, so times come from the records alone: {why}"));
            }
        }
        crls
    }

    fn add(&mut self, der: &'a [u8], catalog: &'a Catalog) -> Result<()> {
        let crl = Crl::parse(der)?;
        let has_signed = |generation: &&Generation| {
            let certificate = generation.certificate();
            certificate.subject.folded() == crl.issuer.folded() && crl.signed.was_made_by(&certificate.key)
        };
        let Some(signer) = catalog.generations().find(has_signed) else { anyhow::bail!("no key here has signed it") };
        let number = crl.number.as_ref().and_then(|number| i64::try_from(number).ok());
        self.last_number = self.last_number.max(number.filter(|number| *number < i64::MAX / 2));

        let mut entries = Vec::new();
        crl.each_entry(|digits, revocation| {
            let start = digits.iter().take_while(|digit| **digit == 0).count();
            entries.push((&digits[start..], revocation));
        })?;
        entries.sort_unstable_by_key(|(digits, _)| *digits);
        self.verified.push(VerifiedCrl { signer, this_update: crl.this_update, entries });
        Ok(())
    }

    /// A CRL speaks for every key that has its signer's name.
    pub fn entry(&self, issuer: &Generation, serial: &Serial) -> Option<Revocation> {
        self.verified.iter().filter(|crl| have_one_name(crl.signer, issuer)).find_map(|crl| {
            let position = crl.entries.binary_search_by_key(&serial.bytes(), |(digits, _)| *digits).ok()?;
            Some(crl.entries[position].1)
        })
    }
}

fn have_one_name(left: &Generation, right: &Generation) -> bool {
    left.id == right.id || left.certificate().subject_der == right.certificate().subject_der
}

/// How this instance goes on from Dogtag's CRL.
#[derive(Clone)]
struct Succession {
    master: GenerationId,
    offline: Vec<GenerationId>,
    /// The other keys of the same name. Their certificates point to the master's CRL.
    namesakes: Vec<GenerationId>,
    last_number: i64,
    last_update: Time,
}

impl Succession {
    /// The state that makes a generation's next CRL follow Dogtag's last. `None` if it will anyway.
    fn state_to_set(&self, id: &GenerationId, db: &mut Db) -> error::Result<Option<CrlState>> {
        let own = db.crl_state(&stored_name(id))?;
        let is_ahead = |own: CrlState| {
            let is_unpublished = own.revocations < 0;
            own.version > self.last_number || (own.version == self.last_number && is_unpublished)
        };
        if self.last_number == 0 || own.is_some_and(|own| is_ahead(own) || self.offline.contains(id)) {
            return Ok(None);
        }
        let this_update = own.map_or(self.last_update, |own| own.this_update.min(self.last_update));
        Ok(Some(CrlState { version: self.last_number, revocations: -1, this_update }))
    }

    fn apply(&self, tx: &mut Tx) -> error::Result<()> {
        let master = &self.master;
        for id in self.namesakes.iter().chain([master]) {
            if let Some(state) = self.state_to_set(id, tx)? {
                tx.audit(&Event::new("import", id).detail(format!("the last CRL number is {}", state.version)))?;
                tx.put_crl(&stored_name(id), state, &[])?;
            }
        }
        if tx.master_crl_signer()?.as_ref() != Some(master) {
            tx.audit(&Event::new("import", master).detail("its CRL is served at Dogtag's URLs"))?;
            tx.set_master_crl_signer(master)?;
        }
        for namesake in &self.namesakes {
            if tx.listed_by(namesake)?.as_ref() != Some(master) {
                tx.audit(&Event::new("import", namesake).detail(format!("the CRL of {master} lists its revocations")))?;
                tx.set_listed_by(namesake, master)?;
            }
        }
        Ok(())
    }
}

impl Import<'_> {
    pub(super) async fn bring_crl_numbers(
        &mut self,
        crls: &StoredCrls<'_>,
        master: &GenerationId,
        catalog: &Catalog,
    ) -> Result<()> {
        let generation = catalog.get(master)?;
        let namesakes = catalog.generations().filter(|other| other.id != *master && have_one_name(other, generation));
        let succession = Succession {
            master: master.clone(),
            offline: catalog.generations().filter(|it| it.is_offline).map(|it| it.id.clone()).collect(),
            namesakes: namesakes.map(|namesake| namesake.id.clone()).collect(),
            last_number: crls.last_number.unwrap_or(0),
            last_update: crls.verified.first().map_or(Time::NEVER, |crl| crl.this_update).min(Time::now()),
        };

        let asking = succession.clone();
        if let Some(state) = self.instance.store.lookup(move |db| asking.state_to_set(&asking.master, db)).await? {
            self.report.carried.push(format!("CRL numbers: the next CRL of {master} is number {}", state.version + 1));
        }
        if self.mode == Mode::Write {
            self.instance.store.write(move |tx| succession.apply(tx)).await?;
        }
        Ok(())
    }
}
