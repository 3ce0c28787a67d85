//! Lightweight sub-CAs and the CA's other keys. Each that is given becomes a generation of an issuer.

use std::path::PathBuf;

use anyhow::{Context, Result};

use super::{Import, Mode, export::Survey};
use crate::{
    app::{
        ca_files::{ExistingCa, read_all_keys},
        issuers::{Adoption, IssuerEditor},
    },
    base::time::Time,
    engine::issuers::{Catalog, Generation},
    model::{contract::Name, event::Event, issuer::IssuerName},
    pki::{
        keys::PrivateKey,
        x509::{Certificate, pool::CertificatePool},
    },
};

const LONGEST_STEM: usize = 56;

/// A CA's key from `--keys`.
pub struct GivenKey {
    key: PrivateKey,
    pub certificate: Certificate,
    /// Those in its file, and every CA's in the export.
    certificates: CertificatePool,
}

/// Where a key belongs.
struct Placement {
    issuer: IssuerName,
    /// Why it is to sign only its CRL and OCSP.
    stopped_because: Option<&'static str>,
}

/// Oldest first, so that a parent comes before its children. Dogtag's PKCS #12 has other keys too, which are passed over.
pub fn read_keys(paths: &[PathBuf], survey: &Survey) -> Result<Vec<GivenKey>> {
    let mut given = Vec::new();
    for path in paths {
        let (keys, beside) = read_all_keys(path)?;
        let in_export = survey.ca_certificates.iter().map(|ca| &ca.certificate);
        let usable: Vec<_> = beside.usable.iter().chain(in_export).cloned().collect();
        let count = given.len();
        for key in keys {
            let certificates = CertificatePool { usable: usable.clone(), passed_over: Vec::new() };
            let own = certificates.with_key(key.public(), Time::now()).into_iter().find(|it| it.is_ca()).cloned();
            given.extend(own.map(|certificate| GivenKey { key, certificate, certificates }));
        }
        given.get(count).with_context(|| {
            format!("{} has no key of a CA whose certificate is in it or in the export", path.display())
        })?;
    }
    given.sort_by_key(|given| (!given.certificate.is_self_issued(), given.certificate.not_before));
    Ok(given)
}

impl Import<'_> {
    pub(super) async fn bring_authorities(
        &mut self,
        keys: Vec<GivenKey>,
        survey: &Survey,
        editor: &mut IssuerEditor,
    ) -> Result<()> {
        for GivenKey { key, certificate, certificates } in keys {
            let subject = &certificate.subject;
            if let Some(generation) = editor.catalog.with_key(key.public()) {
                self.report.already_here.push(format!("{subject}: the issuer {}", generation.id));
                continue;
            }
            let Some(Placement { issuer, stopped_because }) = place(&certificate, survey, &editor.catalog) else {
                self.report
                    .not_carried
                    .push(format!("{subject}: its key is given, but it has issued nothing in the export"));
                continue;
            };
            let ca = ExistingCa { key: Some(key), certificates };
            let adoption = match editor.prepare_adoption(&issuer, ca, stopped_because.is_some()) {
                Ok(adoption) => adoption,
                Err(why) => {
                    self.report.not_carried.push(format!("{subject}: {why:#}"));
                    continue;
                }
            };

            let role =
                stopped_because.map(|why| format!(", for its CRL and OCSP only, since {why}")).unwrap_or_default();
            self.report.carried.push(format!("{subject}: the issuer {}{role}", adoption.id()));
            self.change_issuer(adoption, survey, editor).await?;
        }

        let catalog = editor.catalog.clone();
        for generation in catalog.generations().filter(|it| !it.is_status_only && it.end.is_none()) {
            if let Some(why) = why_stopped(generation, &catalog, survey) {
                self.report.carried.push(format!("{}: it now signs its CRL and OCSP only, since {why}", generation.id));
                self.change_issuer(editor.prepare_stop(&generation.id)?, survey, editor).await?;
            }
        }

        for authority in &survey.authorities {
            if issuer_named(&authority.subject, &editor.catalog).is_none() {
                let subject = &authority.subject;
                self.report.not_carried.push(format!("{subject}: a lightweight sub-CA; give its key with --keys"));
            }
        }
        Ok(())
    }

    async fn change_issuer(&self, change: Adoption, survey: &Survey, editor: &mut IssuerEditor) -> Result<()> {
        if self.mode == Mode::DryRun {
            return editor.imagine(change);
        }
        // Its own certificate is stored with it, and is not yet known to be unrevoked.
        let event = Event::new("import", change.id());
        let extent = survey.extent();
        self.instance.store.write(move |tx| tx.audit(&event).and_then(|_| tx.begin_import(extent))).await?;
        editor.adopt(change).await
    }
}

/// Why Dogtag would no longer issue under this CA's certificate.
fn stopped_in_dogtag(certificate: &Certificate, survey: &Survey) -> Option<&'static str> {
    if survey.is_revoked(certificate) {
        return Some("its certificate is revoked");
    }
    survey.authority(&certificate.subject).filter(|authority| !authority.is_enabled).map(|_| "it is disabled in Dogtag")
}

/// A root's own record decides nothing, since no one above it has revoked it.
fn why_stopped(generation: &Generation, catalog: &Catalog, survey: &Survey) -> Option<&'static str> {
    let mut subordinates = catalog.ancestry(generation).filter(|it| it.parent.is_some());
    let own_reason = stopped_in_dogtag(subordinates.next()?.certificate(), survey);
    let is_revoked = |above: &Generation| survey.is_revoked(above.certificate());
    own_reason.or_else(|| subordinates.any(is_revoked).then_some("a certificate above it is revoked"))
}

fn issuer_named<'a>(subject: &Name, catalog: &'a Catalog) -> Option<&'a IssuerName> {
    let same = catalog.generations().find(|it| it.certificate().subject.loose_form() == subject.loose_form());
    same.map(|generation| &generation.id.issuer)
}

fn place(certificate: &Certificate, survey: &Survey, catalog: &Catalog) -> Option<Placement> {
    let subject = &certificate.subject;
    let mut stopped_because = stopped_in_dogtag(certificate, survey);
    let issuer = match (issuer_named(subject, catalog), survey.authority(subject)) {
        (Some(issuer), _) => {
            let present = catalog.present(issuer, Time::now()).ok();
            if present.is_some_and(|present| present.certificate().not_before >= certificate.not_before) {
                stopped_because = Some("it is an earlier key");
            }
            issuer.clone()
        }
        (None, Some(_)) => unused_name(subject, catalog),
        (None, None) if survey.issuer_names.contains_key(&certificate.subject_der) => {
            stopped_because = Some("it is an earlier key");
            IssuerName::default()
        }
        (None, None) => return None,
    };
    Some(Placement { issuer, stopped_because })
}

/// `CN=VPN CA,O=Acme` gives `vpn-ca`.
fn unused_name(subject: &Name, catalog: &Catalog) -> IssuerName {
    let common_name = subject.values("CN").next().unwrap_or_default().to_ascii_lowercase();
    let words: Vec<_> =
        common_name.split(|it: char| !it.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let stem: String =
        if words.is_empty() { "sub-ca".into() } else { words.join("-").chars().take(LONGEST_STEM).collect() };

    let candidates = std::iter::once(stem.clone()).chain((2..).map(|number| format!("{stem}-{number}")));
    let mut names = candidates.filter_map(|name| name.parse().ok());
    names.find(|name| catalog.require_issuer(name).is_err()).unwrap_or_default()
}
