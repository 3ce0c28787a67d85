//! Dogtag's ACLs, from its database or from `acl.ldif`.

use std::path::Path;

use anyhow::{Context, Result};

use super::{Import, export::Survey, policy_draft::PolicyDraft};
use crate::{
    adapters::sandbox::Policy,
    base::{
        digest::Digest,
        files,
        problem::Problems,
        text::{self, counted},
    },
    engine::policy::{
        self, InstanceFacts,
        source::{ConfigText, MANIFEST, Source},
    },
    model::contract::{Acl, AclChange},
};

const ACL_FILE: &str = "dogtag-acls.ldif";

pub enum DogtagAcls {
    File(Source),
    /// Each as a line of LDIF.
    Database(Vec<String>),
}

/// A text of ACLs, with the component that reads and edits it.
struct AclText<'a> {
    authorizer: &'a Policy,
    source: Source,
}

impl AclText<'_> {
    fn list(&self) -> Result<Vec<Acl>> {
        Ok(self.authorizer.list_acls(&self.source.text)?.map_err(|diagnostics| self.config().problems(diagnostics))?)
    }

    fn put(&mut self, acl: Acl) -> Result<()> {
        let edited = self.authorizer.edit_acls(&self.source.text, &AclChange::Put(acl))?;
        self.source.text = edited.map_err(|diagnostics| self.config().problems(diagnostics))?;
        Ok(())
    }

    fn config(&self) -> ConfigText {
        ConfigText::whole(self.source.clone())
    }
}

impl Import<'_> {
    /// Dogtag enforces those in its database. The file is only what it started with.
    pub(super) fn find_acls(&mut self, file: Option<&Path>, survey: &Survey) -> Result<Option<DogtagAcls>> {
        self.ledger.has_acls_from_database |= !survey.acls.is_empty();
        match file {
            Some(path) if self.ledger.has_acls_from_database => {
                self.report.not_carried.push(format!("{}: the database's ACLs are the live ones", path.display()));
            }
            Some(path) => {
                let source = Source { path: path.display().to_string(), text: files::read_text(path)? };
                return Ok(Some(DogtagAcls::File(source)));
            }
            None => {}
        }
        Ok((!survey.acls.is_empty()).then(|| DogtagAcls::Database(survey.acls.clone())))
    }

    pub(super) fn bring_acls(&mut self, acls: DogtagAcls, draft: &mut PolicyDraft) -> Result<()> {
        let current = policy::compile(&draft.sandbox, draft.bundle.clone(), &InstanceFacts::default())?;
        let own_file = current.acl_file.context("the instance's authorizer has no `config_file`")?;
        let authorizer = &current.authorizer;
        let own_text = draft.bundle.text(&own_file).unwrap_or_default();
        let own = AclText { authorizer, source: Source { path: own_file, text: own_text } };
        let source = match acls {
            DogtagAcls::File(source) => source,
            DogtagAcls::Database(lines) => self.readable_acls(&lines, authorizer)?,
        };
        let dogtags = AclText { authorizer, source };

        let merged = if self.ledger.acls.is_empty() {
            self.replace_acls(&own, dogtags)?
        } else {
            self.update_acls(own, &dogtags)?
        };
        if merged.path == ACL_FILE {
            let mut manifest: toml_edit::DocumentMut = draft.bundle.text(MANIFEST).unwrap_or_default().parse()?;
            if manifest["authorizer"]["config_file"].as_str() != Some(ACL_FILE) {
                manifest["authorizer"]["config_file"] = toml_edit::value(ACL_FILE);
                draft.bundle.insert(MANIFEST, manifest.to_string().as_bytes())?;
            }
        }
        if draft.bundle.text(&merged.path).as_ref() != Some(&merged.text) {
            draft.bundle.insert(&merged.path, merged.text.as_bytes())?;
        }
        Ok(())
    }

    /// One that cannot be read is reported, and leaves its resource with the ACL that it has here, or with none.
    fn readable_acls(&mut self, lines: &[String], authorizer: &Policy) -> Result<Source> {
        let mut text = String::from("dn: cn=aclResources\n");
        for line in lines {
            let alone = Source { path: "an ACL in the database".into(), text: format!("dn: cn=aclResources\n{line}") };
            match (AclText { authorizer, source: alone }).list() {
                Ok(_) => text += line,
                Err(error) => {
                    let problems = error.downcast::<Problems>()?;
                    let why = problems.0.first().map(|problem| problem.message.clone()).unwrap_or_default();
                    let acl = text::shortened(line.trim_end(), 100);
                    self.report.not_carried.push(format!("{acl} cannot be read: {why}"));
                }
            }
        }
        Ok(Source { path: "the ACLs in the database".into(), text })
    }

    /// At first, Dogtag's ACLs replace the instance's. Those for resources that only Kennel has are kept.
    fn replace_acls(&mut self, own: &AclText, mut dogtags: AclText) -> Result<Source> {
        let own_file = &own.source.path;
        let imported = dogtags.list()?;
        for own in own.list()? {
            match imported.iter().find(|acl| acl.resource == own.resource) {
                Some(replacement) if loses_a_deny(&own, replacement) => self.report.to_do.push(format!(
                    "{}: Dogtag's ACL replaces Kennel's, which had a deny; compare it with {own_file}",
                    own.resource
                )),
                Some(_) => {}
                None => dogtags.put(own)?,
            }
        }
        self.ledger.acls = imported.iter().map(|acl| (acl.resource.clone(), digest_of(acl))).collect();
        let count = counted(imported.len(), "ACL");
        self.report.carried.push(format!("{count}, into {ACL_FILE}, which is now used in place of {own_file}"));
        Ok(Source { path: ACL_FILE.into(), ..dogtags.source })
    }

    /// Later, an ACL comes only if Dogtag has changed it and the operator has not.
    fn update_acls(&mut self, mut own: AclText, dogtags: &AclText) -> Result<Source> {
        let own_acls = own.list()?;
        let mut unchanged = 0;
        for acl in dogtags.list()? {
            let resource = acl.resource.clone();
            let theirs = digest_of(&acl);
            let ours = own_acls.iter().find(|own| own.resource == resource).map(digest_of);
            let before = self.ledger.acls.get(&resource).copied();
            if before == Some(theirs) || ours == Some(theirs) {
                unchanged += 1;
            } else if ours == before {
                own.put(acl)?;
                self.report.carried.push(format!("{resource}: a new or changed ACL, into {}", own.source.path));
            } else {
                self.report.not_carried.push(format!("{resource}: its ACL has changed in Dogtag, and here too"));
                continue;
            }
            self.ledger.acls.insert(resource, theirs);
        }
        if unchanged > 0 {
            self.report.already_here.push(counted(unchanged, "ACL"));
        }
        Ok(own.source)
    }
}

fn digest_of(acl: &Acl) -> Digest {
    Digest::of_parts([acl.rights.join(","), acl.entries.join(";")])
}

fn loses_a_deny(old: &Acl, new: &Acl) -> bool {
    old.entries.iter().any(|entry| entry.starts_with("deny") && !new.entries.contains(entry))
}
