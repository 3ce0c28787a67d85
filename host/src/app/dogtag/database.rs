//! The order in which the contents of Dogtag's database come in.

use std::{collections::HashSet, path::PathBuf};

use anyhow::{Result, bail};

use super::{
    Import, Mode,
    authorities::{GivenKey, read_keys},
    crls::StoredCrls,
    export::{Export, Survey},
};
use crate::{
    app::issuers::IssuerEditor,
    base::text::{self, counted},
    engine::issuers::Catalog,
    model::{contract::Name, event::Event, issuer::GenerationId},
};

impl Import<'_> {
    pub(super) async fn bring_database(&mut self, export: &Export, survey: &Survey, keys: &[PathBuf]) -> Result<()> {
        let mut editor = IssuerEditor::open(&self.instance.config.folder).await?;
        let logins = self.instance.logins()?;
        let keys = read_keys(keys, survey)?;
        let extent = survey.extent();
        let store = &self.instance.store;
        if !store.lookup(move |db| db.can_finish_import(extent)).await? {
            bail!(
                "an earlier import has not ended, and this export may lack its revocations; \
                 first run that import again, with the same export or a newer one"
            );
        }
        let master = store.lookup(|db| db.master_crl_signer()).await?;
        require_own_issuer(&editor.catalog, master.as_ref(), &keys, survey)?;
        self.report.contents = Some(describe(survey, &editor.catalog, &keys));

        if self.mode == Mode::Write {
            editor.begin_audit().await?;
        }
        self.bring_authorities(keys, survey, &mut editor).await?;
        let catalog = editor.catalog.clone();
        drop(editor);

        let crls = StoredCrls::verify(survey, &catalog, &mut self.report);
        let master = self.bring_certificates(export, survey, &catalog, &crls).await?;
        self.bring_crl_numbers(&crls, &master, &catalog).await?;
        self.bring_users(survey, &catalog, logins.main()).await?;
        if self.mode == Mode::Write {
            self.end_import().await?;
        }

        self.ledger.has_database = true;
        self.report.not_carried.extend(survey.omissions.lines("record"));
        if survey.invalidity_dates > 0 {
            let revocations = counted(survey.invalidity_dates, "revocation");
            self.report.not_carried.push(format!("the invalidity date of {revocations}, since Kennel keeps none"));
        }
        if let Some(place) = &survey.unterminated_at {
            self.report
                .to_do
                .push(format!("make sure that the export is whole: no blank line ends its last entry, at {place}"));
        }
        if survey.pending_requests > 0 {
            let requests = counted(survey.pending_requests, "pending request");
            self.report.not_carried.push(format!("{requests}; decide each in Dogtag, or have it submitted again"));
        }
        Ok(())
    }

    async fn end_import(&self) -> Result<()> {
        let ending = self.instance.store.write(|tx| {
            if tx.is_import_unfinished()? {
                tx.audit(&Event::new("import", "dogtag").detail("the export has been read to its end"))?;
                tx.end_import()?;
            }
            Ok(())
        });
        Ok(ending.await?)
    }
}

/// So that the operator can compare it with Dogtag's own count.
fn describe(survey: &Survey, catalog: &Catalog, keys: &[GivenKey]) -> String {
    let has_key = |key| catalog.with_key(key).is_some() || keys.iter().any(|given| given.certificate.key == *key);
    let of_issuers = survey.ca_certificates.iter().filter(|ca| has_key(&ca.certificate.key)).count();
    let extent = survey.extent();
    format!(
        "The export has {}: {} revoked or on hold, and {of_issuers} of the issuers themselves.",
        counted(extent.records, "certificate record"),
        extent.revoked
    )
}

/// Refuses the export of a stranger, whose users and ACLs would come without its certificates. Also that of a second
/// Dogtag CA, whose serial numbers and CRL URLs are those of the first.
fn require_own_issuer(
    catalog: &Catalog,
    master: Option<&GenerationId>,
    keys: &[GivenKey],
    survey: &Survey,
) -> Result<()> {
    let names = survey.issuer_names.iter().filter_map(|(der, count)| Some((Name::from_der(der).ok()?, *count)));
    let names: Vec<_> = names.collect();
    let main = names.iter().max_by_key(|(name, count)| (survey.authority(name).is_none(), *count));
    let Some((main, _)) = main else { return Ok(()) };
    let main = text::shortened(&main.to_string(), 200);
    let is_any_among = |own: HashSet<_>| names.iter().any(|(name, _)| own.contains(&name.folded()));

    if let Some(master) = master {
        let subjects = catalog.generations_of(&master.issuer).map(|it| it.certificate().subject.folded());
        if !is_any_among(subjects.collect()) {
            bail!(
                "the export is of {main}, and this instance has taken over another Dogtag CA; give each its own instance"
            );
        }
    }
    let own = catalog.generations().map(|it| it.certificate()).chain(keys.iter().map(|key| &key.certificate));
    if !is_any_among(own.map(|certificate| certificate.subject.folded()).collect()) {
        bail!(
            "the export is of {main}, which is no issuer here; make the instance with that CA's key, by \
             `kennel init --import-pkcs12`, or add it with `kennel issuer add`"
        );
    }
    Ok(())
}
