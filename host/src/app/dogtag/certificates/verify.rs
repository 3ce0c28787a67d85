//! From a record of the export to a certificate of one of the issuers here, with its true revocation.

use std::collections::HashMap;

use crate::{
    adapters::{
        directory::ldif_stream::ExportedEntry,
        store::certificates::{Issued, Lineage},
    },
    app::dogtag::{
        crls::StoredCrls,
        export::{CertificateRecord, LocalClock, RecordedRevocation, Sighting, decimal_serial, recorded_revocation},
        merge::{Doubt, Incoming},
    },
    base::{
        text,
        time::{Period, Time},
    },
    engine::issuers::{Catalog, Generation},
    model::{
        contract::Name,
        name::Canonical,
        owner::Owner,
        revocation::{Reason, Revocation},
        serial::Serial,
    },
    pki::x509::{PublicKey, received::ReceivedCertificate},
};

/// For a certificate whose record names no profile.
const NO_PROFILE: &str = "imported";

/// The keys here, by their subjects. The newest of each name is first.
pub struct Signers<'a>(HashMap<Canonical, Vec<&'a Generation>>);

impl<'a> Signers<'a> {
    pub fn of(catalog: &'a Catalog) -> Self {
        let mut by_name: HashMap<_, Vec<_>> = HashMap::new();
        for generation in catalog.by_precedence(Time::now()) {
            by_name.entry(generation.certificate().subject.folded()).or_default().push(generation);
        }
        Self(by_name)
    }

    fn named(&self, name: &Name) -> &[&'a Generation] {
        self.0.get(&name.folded()).map_or(&[], Vec::as_slice)
    }

    pub fn signer_of(&self, certificate: &ReceivedCertificate) -> Option<&'a Generation> {
        self.named(&certificate.issuer).iter().copied().find(|it| certificate.was_signed_by(&it.certificate().key))
    }
}

pub struct Verifier<'a> {
    pub catalog: &'a Catalog,
    pub signers: Signers<'a>,
    pub crls: &'a StoredCrls<'a>,
    pub clock: &'a LocalClock,
}

/// A record whose certificate does not come.
pub struct Rejected {
    pub line: usize,
    /// It follows a count of records.
    pub reason: String,
    pub detail: String,
    /// If it is revoked under the name of an issuer here, that issuer's CRL must go on listing it.
    pub revocation: Option<Box<Incoming>>,
}

impl Verifier<'_> {
    pub fn verify(&self, exported: &ExportedEntry) -> Result<Incoming, Rejected> {
        let line = exported.line;
        let recorded = recorded_revocation(&exported.entry);
        let record = CertificateRecord::read(exported).map_err(|why| Rejected {
            line,
            reason: "that cannot be read".into(),
            detail: format!("{}: {why}", text::shortened(&exported.entry.dn, 200)),
            revocation: self.revocation_in_damaged(exported, recorded.as_ref()).map(Box::new),
        })?;
        let CertificateRecord { certificate, not_before, not_after, profile, clock } = record;
        let serial = certificate.serial.clone();

        let Some(signer) = self.signers.signer_of(&certificate) else {
            let namesake = self.signers.named(&certificate.issuer).first();
            let issuer = text::shortened(&certificate.issuer.to_string(), 200);
            let reason = match namesake {
                Some(_) => {
                    format!(
                        "with a signature that no key here of {issuer} has made; --keys takes an earlier key that has not expired"
                    )
                }
                None => format!("issued by {issuer}, whose key is not here"),
            };
            let revocation = namesake.zip(recorded.as_ref()).map(|(namesake, recorded)| {
                let mut incoming = self.only_revocation(namesake, serial.clone(), recorded, clock, line);
                incoming.issued.not_after = not_after;
                Box::new(incoming)
            });
            return Err(Rejected { line, reason, detail: format!("serial number 0x{serial}"), revocation });
        };

        let key = PublicKey::from_der(&certificate.key_info).ok();
        let is_an_issuers = key.as_ref().is_some_and(|key| self.catalog.with_key(key).is_some());
        let (revocation, doubt) = match (&recorded, self.crls.entry(signer, &serial)) {
            (Some(recorded), listed) => {
                let (revocation, doubt) = self.true_revocation(recorded, listed, clock);
                (Some(revocation), doubt)
            }
            // A hold has been released since. Anything else cannot have been.
            (None, Some(listed)) if !listed.is_hold() => (Some(listed), Some(Doubt::MarkedUnrevoked)),
            (None, _) => (None, None),
        };
        let issued = Issued {
            subject: certificate.subject.to_string(),
            profile: if is_an_issuers { String::new() } else { profile.unwrap_or(NO_PROFILE.into()) },
            issued_at: not_before,
            not_after,
            der: certificate.der,
            key_digest: key.map(|key| key.fingerprint()),
            ..bare(signer, serial, revocation)
        };
        Ok(Incoming { hold_date: hold_date(revocation, recorded.as_ref()), issued, line: Some(line), doubt })
    }

    /// The record is newer than the CRL, so it has the reason. The CRL has the time in UTC.
    fn true_revocation(
        &self,
        recorded: &RecordedRevocation,
        listed: Option<Revocation>,
        clock: Option<Sighting>,
    ) -> (Revocation, Option<Doubt>) {
        let listed_reason = listed.filter(|it| !it.is_hold()).map(|it| it.reason);
        let reason = recorded.code.map(Reason::from_code).or(listed_reason).unwrap_or_default();
        let is_same_event = |listed: &Revocation| {
            let is_same_moment = recorded.at.is_none_or(|local| local.seen_at(listed.at).is_some());
            is_same_moment || !listed.is_hold()
        };
        let converted = recorded.at.map(|local| self.clock.to_utc(local, clock));
        let (at, doubt) = match (listed.filter(is_same_event), converted) {
            (Some(listed), _) => (listed.at, None),
            (None, Some(time)) if time.utc <= Time::now() + Period::days(1) => {
                (time.utc, time.is_estimate.then_some(Doubt::TimeZone))
            }
            (None, _) => (Time::now(), Some(Doubt::NoTime)),
        };

        let has_unknown_reason = recorded.code.is_some_and(|code| code != u64::from(reason.code()));
        let doubt = recorded
            .is_marked_unrevoked
            .then_some(Doubt::MarkedUnrevoked)
            .or(has_unknown_reason.then_some(Doubt::UnknownReason))
            .or(doubt);
        (Revocation { at, reason }, doubt)
    }

    fn revocation_in_damaged(
        &self,
        exported: &ExportedEntry,
        recorded: Option<&RecordedRevocation>,
    ) -> Option<Incoming> {
        let entry = &exported.entry;
        let serial = decimal_serial(entry.text("cn").or_else(|| entry.text("serialno")?.get(2..))?)?;
        let issuer = match entry.text("issuerName") {
            Some(name) => *self.signers.named(&Name::parse(name).ok()?).first()?,
            // Only records from before there were sub-CAs lack it.
            None => self.catalog.present(&Default::default(), Time::now()).ok()?,
        };
        Some(self.only_revocation(issuer, serial, recorded?, None, exported.line))
    }

    fn only_revocation(
        &self,
        issuer: &Generation,
        serial: Serial,
        recorded: &RecordedRevocation,
        clock: Option<Sighting>,
        line: usize,
    ) -> Incoming {
        let (revocation, doubt) = self.true_revocation(recorded, self.crls.entry(issuer, &serial), clock);
        let hold_date = hold_date(Some(revocation), Some(recorded));
        Incoming { issued: bare(issuer, serial, Some(revocation)), hold_date, line: Some(line), doubt }
    }
}

/// An entry of a CRL that has no record.
pub fn only_listed(issuer: &Generation, serial: Serial, revocation: Revocation) -> Incoming {
    let hold_date = revocation.is_hold().then(|| revocation.at.to_string());
    Incoming { issued: bare(issuer, serial, Some(revocation)), hold_date, line: None, doubt: None }
}

fn hold_date(revocation: Option<Revocation>, recorded: Option<&RecordedRevocation>) -> Option<String> {
    revocation.filter(|revocation| revocation.is_hold())?;
    Some(recorded?.at.map(|local| Time(local.0).to_string()).unwrap_or_default())
}

/// A row with no certificate. It has no owner: `issuedBy` is often an agent.
fn bare(issuer: &Generation, serial: Serial, revocation: Option<Revocation>) -> Issued {
    Issued {
        serial,
        subject: String::new(),
        profile: String::new(),
        revision: String::new(),
        owner: Owner::default(),
        issued_at: revocation.map_or(Time(0), |revocation| revocation.at),
        not_after: Time::NEVER,
        revocation,
        der: Vec::new(),
        key_digest: None,
        lineage: Lineage::default(),
        issuer: issuer.id.clone(),
    }
}
