//! The first reading of an export. It finds out whether the file is whole, and keeps all but the certificates.

use std::collections::{BTreeMap, HashMap};

use anyhow::{Result, bail};
use jiff::tz::TimeZone;

use super::{
    CertificateRecord, Export, LocalClock, is_certificate_record,
    record::{prefixed_number, recorded_revocation},
};
use crate::{
    adapters::{
        directory::{Entry, ldif_stream::ExportedEntry},
        store::imports::Extent,
    },
    app::dogtag::{Progress, report::Omissions},
    base::text,
    model::{contract::Name, name::Canonical, oid},
    pki::x509::{Certificate, Signed},
};

/// How many certificates of CAs, and how many issuers' names, are kept.
const MOST_CAS: usize = 10_000;

#[derive(Default)]
pub struct Survey {
    /// The text of each profile, by its name.
    pub profiles: BTreeMap<String, Vec<u8>>,
    /// Each as a line of LDIF.
    pub acls: Vec<String>,
    pub users: Vec<Entry>,
    pub groups: Vec<Entry>,
    pub authorities: Vec<Authority>,
    pub issuing_points: Vec<IssuingPoint>,
    pub ca_certificates: Vec<CaCertificate>,
    /// How many certificates were issued under each name, which is in DER.
    pub issuer_names: HashMap<Vec<u8>, usize>,
    records: usize,
    revoked: usize,
    pub invalidity_dates: usize,
    /// Where the last entry starts, if no blank line follows it.
    pub unterminated_at: Option<String>,
    pub clock: LocalClock,
    pub pending_requests: usize,
    /// Of entries other than certificate records.
    pub omissions: Omissions,
}

/// A lightweight sub-CA.
pub struct Authority {
    pub subject: Name,
    pub is_enabled: bool,
}

pub struct IssuingPoint {
    pub name: String,
    /// Of complete and delta CRLs alike.
    pub last_number: i64,
    pub crl: Option<Vec<u8>>,
}

pub struct CaCertificate {
    pub certificate: Certificate,
    pub is_revoked: bool,
}

struct Surveyor<'a> {
    export: &'a Export,
    survey: Survey,
    /// The DN below which the CA keeps its data. FreeIPA's KRA has users and ACLs of its own in the same export.
    base: Option<Canonical>,
    /// These wait until the base is known.
    subsystem_entries: Vec<ExportedEntry>,
    is_dogtags: bool,
}

impl Survey {
    pub fn extent(&self) -> Extent {
        let crl_number = self.issuing_points.iter().map(|point| point.last_number).max().unwrap_or(0);
        Extent { records: self.records, revoked: self.revoked, crl_number }
    }

    pub fn authority(&self, subject: &Name) -> Option<&Authority> {
        self.authorities.iter().find(|authority| authority.subject.loose_form() == subject.loose_form())
    }

    pub fn is_revoked(&self, ca_certificate: &Certificate) -> bool {
        self.ca_certificates.iter().any(|ca| ca.is_revoked && ca.certificate.der == ca_certificate.der)
    }

    pub fn of(export: &Export, zone: Option<TimeZone>, on_progress: &dyn Fn(Progress)) -> Result<Self> {
        let survey = Self { clock: LocalClock::in_zone(zone), ..Self::default() };
        let mut surveyor = Surveyor { export, survey, base: None, subsystem_entries: Vec::new(), is_dogtags: false };
        let mut reader = export.read("Checking the export", on_progress)?;
        while let Some(exported) = reader.next_entry()? {
            if exported.is_unterminated {
                require_whole(&exported, export)?;
                surveyor.survey.unterminated_at = Some(export.place(exported.line));
            }
            surveyor.take(exported)?;
        }
        surveyor.finish()
    }
}

/// The last entry of a file that ends with no blank line.
fn require_whole(exported: &ExportedEntry, export: &Export) -> Result<()> {
    let ExportedEntry { entry, damage, line, .. } = exported;
    let is_whole = if is_certificate_record(entry) {
        CertificateRecord::read(exported).is_ok() && recorded_revocation(entry).is_none_or(|it| it.at.is_some())
    } else {
        let has_whole_crl = entry.values("certificateRevocationList").iter().all(|der| Signed::parse(der).is_ok());
        damage.is_none() && has_whole_crl && entry.texts("objectClass").any(|class| !class.eq_ignore_ascii_case("top"))
    };
    let place = export.place(*line);
    if !is_whole {
        bail!("{place}: the export is cut short: it ends in the middle of the entry that starts on this line");
    }

    Ok(())
}

impl Surveyor<'_> {
    fn take(&mut self, exported: ExportedEntry) -> Result<()> {
        let entry = &exported.entry;
        if is_certificate_record(entry) {
            self.note_base(entry);
            self.take_certificate(&exported);
            return Ok(());
        }
        // The entry that won the conflict is in the export too.
        if !entry.values("nsds5ReplConflict").is_empty() {
            return Ok(());
        }

        if entry.has_class("request") {
            let is_pending = entry.text("requestState").is_some_and(|state| state.eq_ignore_ascii_case("pending"));
            self.survey.pending_requests += usize::from(is_pending);
        } else if entry.has_class("crlIssuingPointRecord") {
            self.note_base(entry);
            self.take_issuing_point(exported)?;
        } else if let Some(damage) = &exported.damage {
            self.omit("that cannot be read", &exported, &damage.to_string());
        } else if entry.has_class("certProfile") {
            self.take_profile(&exported);
        } else if entry.has_class("authority") {
            self.take_authority(&exported);
        } else if ["cmsuser", "inetOrgPerson", "groupOfUniqueNames", "CertACLS"].iter().any(|it| entry.has_class(it)) {
            self.is_dogtags |= entry.has_class("cmsuser") || entry.has_class("CertACLS");
            self.subsystem_entries.push(exported);
        } else if entry.values("objectClass").is_empty() {
            self.omit("that cannot be read", &exported, "it has no objectClass");
        }
        Ok(())
    }

    fn omit(&mut self, reason: &str, exported: &ExportedEntry, why: &str) {
        let describe =
            || format!("{}: {}: {why}", self.export.place(exported.line), text::shortened(&exported.entry.dn, 200));
        self.survey.omissions.add(reason, describe);
    }

    /// The entry is at `cn=…,ou=…,ou=ca,BASE`.
    fn note_base(&mut self, entry: &Entry) {
        self.is_dogtags = true;
        if self.base.is_none() {
            self.base = base_of(entry, 3);
        }
    }

    /// A bad one is reported by the second reading.
    fn take_certificate(&mut self, exported: &ExportedEntry) {
        let survey = &mut self.survey;
        let revocation = recorded_revocation(&exported.entry);
        survey.records += 1;
        survey.revoked += usize::from(revocation.is_some());
        survey.invalidity_dates += usize::from(revocation.as_ref().is_some_and(|it| it.has_invalidity_date));

        let Ok(CertificateRecord { certificate, clock, .. }) = CertificateRecord::read(exported) else { return };
        if let Some(sighting) = clock {
            survey.clock.add(sighting);
        }
        if let Some(count) = survey.issuer_names.get_mut(&certificate.issuer_der) {
            *count += 1;
        } else if survey.issuer_names.len() < MOST_CAS {
            survey.issuer_names.insert(certificate.issuer_der.clone(), 1);
        }
        let may_be_ca = certificate.extensions.iter().any(|extension| extension.oid == oid::BASIC_CONSTRAINTS);
        if may_be_ca
            && survey.ca_certificates.len() < MOST_CAS
            && let Ok(certificate) = certificate.into_usable()
            && certificate.is_ca()
        {
            survey.ca_certificates.push(CaCertificate { certificate, is_revoked: revocation.is_some() });
        }
    }

    /// A number that cannot be read ends the import, since a CRL could then go back.
    fn take_issuing_point(&mut self, exported: ExportedEntry) -> Result<()> {
        if let Some(damage) = &exported.damage {
            self.omit("that cannot be read in full", &exported, &damage.to_string());
        }
        let ExportedEntry { mut entry, line, .. } = exported;
        let mut last_number = 0;
        for attribute in ["crlNumber", "deltaNumber"] {
            match entry.text(attribute).map(prefixed_number) {
                Some(Some(number)) if number < i64::MAX / 2 => last_number = last_number.max(number),
                Some(Some(_)) => {
                    bail!("{}: the {attribute} of this CRL issuing point is too large", self.export.place(line))
                }
                None if attribute == "deltaNumber" => {}
                _ => bail!("{}: the {attribute} of this CRL issuing point cannot be read", self.export.place(line)),
            }
        }
        let name = entry.text("cn").unwrap_or("MasterCRL").into();
        let crl = entry.values_mut("certificateRevocationList").pop().filter(|der| !der.is_empty());
        self.survey.issuing_points.push(IssuingPoint { name, last_number, crl });
        Ok(())
    }

    fn take_profile(&mut self, exported: &ExportedEntry) {
        self.is_dogtags = true;
        match (exported.entry.text("cn"), exported.entry.values("certProfileConfig").first()) {
            (Some(name), Some(cfg)) => drop(self.survey.profiles.insert(name.into(), cfg.clone())),
            _ => self.omit("that cannot be read", exported, "it lacks cn or certProfileConfig"),
        }
    }

    /// The one with no parent is the CA itself.
    fn take_authority(&mut self, exported: &ExportedEntry) {
        let entry = &exported.entry;
        if entry.text("authorityParentID").or(entry.text("authorityParentDN")).is_none() {
            return;
        }
        let is_enabled = entry.text("authorityEnabled").is_some_and(|flag| flag.eq_ignore_ascii_case("true"));
        match entry.text("authorityDN").map(Name::parse) {
            Some(Ok(subject)) => self.survey.authorities.push(Authority { subject, is_enabled }),
            _ => self.omit("that cannot be read", exported, "its authorityDN is missing, or is not a DN"),
        }
    }

    fn finish(mut self) -> Result<Survey> {
        if !self.is_dogtags {
            bail!("{}: there are no certificates, CRLs, profiles, ACLs or users of a Dogtag CA", self.export.place(1));
        }
        for exported in std::mem::take(&mut self.subsystem_entries) {
            let holds_acls = exported.entry.has_class("CertACLS");
            let base = base_of(&exported.entry, if holds_acls { 1 } else { 2 });
            if self.base.is_some() && base != self.base {
                self.omit("outside the CA's own part of the database", &exported, "it may be a KRA's");
            } else if holds_acls {
                self.survey.acls.extend(exported.entry.values("resourceACLS").iter().map(|acl| acl_line(acl)));
            } else if exported.entry.has_class("groupOfUniqueNames") {
                self.survey.groups.push(exported.entry);
            } else {
                self.survey.users.push(exported.entry);
            }
        }
        Ok(self.survey)
    }
}

/// The DN that is so many levels above an entry.
fn base_of(entry: &Entry, levels: usize) -> Option<Canonical> {
    Some(entry.name().ok()?.folded().get(levels..)?.into())
}

/// An ACL is one line, and what is not ASCII may stay as it is in a policy's file.
fn acl_line(value: &[u8]) -> String {
    format!("resourceACLS: {}\n", text::decode_utf8_or_latin1(value).trim().replace(['\n', '\r'], " "))
}
