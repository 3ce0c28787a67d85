//! The order in which the contents of Dogtag's database come in.

use std::path::PathBuf;

use anyhow::Result;

use super::{
    Import, Mode,
    crls::StoredCrls,
    export::{Export, Survey},
};
use crate::{app::issuers::IssuerEditor, base::text::counted, model::event::Event};

impl Import<'_> {
    pub(super) async fn bring_database(&mut self, export: &Export, survey: &Survey, keys: &[PathBuf]) -> Result<()> {
        let mut editor = IssuerEditor::open(&self.instance.config.folder).await?;
        let logins = self.instance.logins()?;
        let keys = super::authorities::read_keys(keys, survey)?;
        super::certificates::require_own_issuer(&editor.catalog, &keys, survey)?;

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
