//! What `CS.cfg` says: the authenticators, which profiles are in use, and the OCSP URL.

use std::path::Path;

use anyhow::{Result, bail};

use super::{
    Import,
    authenticator::{self, Translated},
    cs_cfg::Keys,
    ledger::DogtagAuthenticator,
    policy_draft::PolicyDraft,
    profiles::{is_login_plugin, profile_path},
};
use crate::base::{files, text, toml_text::quoted};

impl Import<'_> {
    /// With no profiles of Dogtag's, each authenticator gets a plain one, so that it can be used.
    pub(super) fn bring_settings(&mut self, path: &Path, draft: &mut PolicyDraft, has_profiles: bool) -> Result<()> {
        let mut keys = Keys::parse(&files::read_text(path)?);
        let mut instances = keys.take_below("auths.instance.");
        let authorization = keys.take_below("authz.");
        let listed_profiles = keys.take_list("profile.list");
        let ocsp_url = keys.take("ca.defaultOcspUri");
        let has_authentication = !instances.remaining().is_empty() || !authorization.remaining().is_empty();
        if !has_authentication && listed_profiles.is_empty() && ocsp_url.is_none() {
            bail!("{} has no `auths.instance.` or `authz.` keys; is it Dogtag's CS.cfg?", path.display());
        }

        for name in authenticator_names(&instances) {
            self.bring_authenticator(&name, instances.take_below(&format!("{name}.")), draft, has_profiles)?;
        }
        self.report.not_carried.extend(authorization_losses(authorization, self.ledger.has_acls_from_database));
        self.ledger.listed_profiles = (!listed_profiles.is_empty()).then(|| listed_profiles.into_iter().collect());
        if let Some(url) = ocsp_url {
            self.bring_ocsp_url(&url, draft)?;
        }
        Ok(())
    }

    fn bring_authenticator(
        &mut self,
        name: &str,
        keys: Keys,
        draft: &mut PolicyDraft,
        has_profiles: bool,
    ) -> Result<()> {
        let mut facts = DogtagAuthenticator {
            plugin: keys.peek("pluginName").unwrap_or_default(),
            agent_group: keys.peek("agentGroup"),
            subject_pattern: None,
        };
        let config = &self.instance.config;
        let was_imported = self.ledger.authenticators.get(name).is_some_and(|known| known.subject_pattern.is_some());
        let is_taken = config.authenticators.contains_key(name)
            || config.directories.contains_key(name)
            || (!has_profiles && draft.bundle.contains(&profile_path(name)));

        match authenticator::translate(name, keys) {
            Ok(translated) if was_imported || draft.config_text.contains(&translated.tables) => {
                self.report.already_here.push(format!("{name}: an authenticator"));
                facts.subject_pattern = Some(translated.subject_pattern);
            }
            Ok(_) if is_taken || !text::is_plain_name(name) => {
                self.report.not_carried.push(format!("{name}: that name is taken, or is not a plain name"));
            }
            Ok(Translated { tables, subject_pattern, notes }) => {
                draft.config_text += &tables;
                let mut carried = format!("{name}: an authenticator");
                if !has_profiles {
                    draft.bundle.insert(&profile_path(name), plain_profile(name, &subject_pattern).as_bytes())?;
                    carried += &format!(", and a profile with the pattern {subject_pattern}");
                }
                self.report.carried.push(carried);
                self.report.not_carried.extend(notes);
                facts.subject_pattern = Some(subject_pattern);
            }
            // Profiles that name one of these use the instance's own login.
            Err(_) if has_profiles && is_login_plugin(&facts.plugin) => {}
            Err(why) => self.report.not_carried.push(format!("{name}: {why}")),
        }
        self.ledger.authenticators.insert(name.into(), facts);
        Ok(())
    }

    fn bring_ocsp_url(&mut self, url: &str, draft: &mut PolicyDraft) -> Result<()> {
        match self.instance.config.ca.as_ref().and_then(|ca| ca.ocsp_url.as_deref()) {
            Some(own) if own == url => {}
            Some(own) => self.report.not_carried.push(format!("ca.defaultOcspUri: `ca.ocsp_url` stays {own}")),
            None => {
                let mut document: toml_edit::DocumentMut = draft.config_text.parse()?;
                document["ca"]["ocsp_url"] = toml_edit::value(url);
                draft.config_text = document.to_string();
                self.report.carried.push(format!("ca.defaultOcspUri: `ca.ocsp_url` is now {url}"));
            }
        }
        Ok(())
    }
}

fn authenticator_names(instances: &Keys) -> Vec<String> {
    instances.remaining().keys().filter_map(|key| key.strip_suffix(".pluginName")).map(String::from).collect()
}

fn plain_profile(name: &str, pattern: &str) -> String {
    let description = quoted(format!("A personal certificate, by Dogtag's {name}"));
    let authenticator = quoted(name);
    let pattern = quoted(pattern);
    format!(
        r#"description = {description}
authenticator = {authenticator}
acl = 'user="anybody"'
validity = "180d"

[subject]
component = "dnpattern"
config = {pattern}

[extensions]
component = "extensions"
config_file = "extensions/user.conf"
"#
    )
}

/// What is not carried over of the keys below `authz.`.
fn authorization_losses(mut authorization: Keys, has_acls_from_database: bool) -> Vec<String> {
    let mut losses = Vec::new();
    if authorization.take("sourceType").is_some_and(|source| source == "ldap") && !has_acls_from_database {
        losses
            .push("authz: Dogtag reads its ACLs from LDAP, where they may differ from acl.ldif; add --database".into());
    }
    // A matching deny wins in either order, so nothing is lost with this key.
    authorization.take("evaluateOrder");
    for (key, value) in authorization.remaining() {
        let is_other_plugin = key.ends_with(".pluginName") && !value.ends_with("AclAuthz");
        if key.ends_with(".realm") || is_other_plugin {
            losses.push(format!("authz.{key} has no counterpart"));
        }
    }
    losses
}
