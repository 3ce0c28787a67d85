//! Carrying a Dogtag CA's directory authenticators and ACLs over to an instance.

mod authenticator;
mod cs_cfg;

use std::path::Path;

use anyhow::{Context, Result, bail};

use crate::{
    adapters::sandbox::Sandbox,
    app::config::{self, Config},
    base::{
        files::{self, Access},
        problem::Problems,
        text,
        toml_text::quoted,
    },
    engine::policy::{
        self, Bundle, InstanceFacts, PolicySource,
        source::{ConfigText, MANIFEST, Source},
    },
    model::contract::{Acl, AclChange},
};
use cs_cfg::Keys;

const ACL_FILE: &str = "dogtag-acls.ldif";

#[derive(Default)]
pub struct Report {
    pub carried: Vec<String>,
    pub not_carried: Vec<String>,
}

/// Nothing is written unless the result loads.
pub fn import(config: &Config, cs_cfg: &Path, acls: Option<&Path>) -> Result<Report> {
    if config.policy.source != PolicySource::Folder || config.ca.is_none() {
        bail!("the import goes into a CA whose policy is in a folder");
    }
    let mut keys = Keys::parse(&files::read_text(cs_cfg)?);
    let mut instances = keys.take_below("auths.instance.");
    let authorization = keys.take_below("authz.");
    if instances.remaining().is_empty() && authorization.remaining().is_empty() {
        bail!("{} has no `auths.instance.` or `authz.` keys; is it Dogtag's CS.cfg?", cs_cfg.display());
    }

    let folder = config.path(&config.policy.folder);
    let before = Bundle::read(&folder)?;
    let mut config_text = files::read_text(&config.path(config::FILE))?;
    let mut bundle = before.clone();
    let mut report = Report::default();
    for name in authenticator_names(&instances) {
        match authenticator::translate(&name, instances.take_below(&format!("{name}."))) {
            Ok(_) if is_taken(&name, config, &before) || !text::is_plain_name(&name) => {
                report.not_carried.push(format!("{name}: that name is taken, or is not a plain name"));
            }
            Ok(translated) => {
                let pattern = translated.subject_pattern;
                config_text += &translated.tables;
                bundle = bundle.with(&profile_path(&name), profile(&name, &pattern))?;
                report.carried.push(format!("{name}: an authenticator, and a profile with the pattern {pattern}"));
                report.not_carried.extend(translated.notes);
            }
            Err(why) => report.not_carried.push(format!("{name}: {why}")),
        }
    }
    report.not_carried.extend(other_losses(authorization));

    let sandbox = Sandbox::for_user()?;
    if let Some(path) = acls {
        bundle = with_acls(&sandbox, bundle, path, &mut report)?;
    }
    let instance_facts = Config::parse(&config.folder, &config_text)?.instance_facts();
    let revision = policy::check(&sandbox, bundle, &instance_facts)?;

    files::write(&config.path(config::FILE), config_text, Access::Public)?;
    write_changes(&folder, &before, &revision.bundle)?;
    Ok(report)
}

fn authenticator_names(instances: &Keys) -> Vec<String> {
    instances.remaining().keys().filter_map(|key| key.strip_suffix(".pluginName")).map(String::from).collect()
}

/// An imported authenticator gives its name to a directory and a profile too.
fn is_taken(name: &str, config: &Config, bundle: &Bundle) -> bool {
    config.authenticators.contains_key(name)
        || config.directories.contains_key(name)
        || bundle.files().contains_key(&profile_path(name))
}

fn profile_path(name: &str) -> String {
    format!("profiles/{name}.toml")
}

fn profile(name: &str, pattern: &str) -> String {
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

/// What is not carried over of the keys below `authz.`, and what never is.
fn other_losses(mut authorization: Keys) -> Vec<String> {
    let mut losses = Vec::new();
    if authorization.take("sourceType").is_some_and(|source| source == "ldap") {
        losses.push(
            "authz: Dogtag reads its ACLs from LDAP, where they may differ from acl.ldif; see `policy.acls`".into(),
        );
    }
    // A matching deny wins in either order, so nothing is lost with this key.
    authorization.take("evaluateOrder");
    for (key, value) in authorization.remaining() {
        let is_other_plugin = key.ends_with(".pluginName") && !value.ends_with("AclAuthz");
        if key.ends_with(".realm") || is_other_plugin {
            losses.push(format!("authz.{key} has no counterpart"));
        }
    }

    losses.push(
        "the groups in Dogtag's internal database, and its profiles' validity, constraints and extensions".into(),
    );
    losses
}

/// Dogtag's ACLs replace the instance's. Those for resources that only Kennel has are kept.
fn with_acls(sandbox: &Sandbox, bundle: Bundle, path: &Path, report: &mut Report) -> Result<Bundle> {
    let current = policy::compile(sandbox, bundle.clone(), &InstanceFacts::default())?;
    let own_file = current.acl_file.context("the instance's authorizer has no `config_file`")?;
    let authorizer = current.authorizer;
    let dogtag_text = ConfigText::whole(Source { path: path.display().to_string(), text: files::read_text(path)? });
    let invalid = |diagnostics: Vec<_>| Problems(diagnostics.into_iter().map(|it| dogtag_text.problem(it)).collect());

    let imported = authorizer.list_acls(dogtag_text.text())?.map_err(invalid)?;
    let own_acls = authorizer.list_acls(&bundle.text(&own_file).unwrap_or_default())?.map_err(invalid)?;
    let mut merged = dogtag_text.text().to_owned();
    for own in own_acls {
        let Some(replacement) = imported.iter().find(|acl| acl.resource == own.resource) else {
            merged = authorizer.edit_acls(&merged, &AclChange::Put(own))?.map_err(invalid)?;
            continue;
        };
        if loses_a_deny(&own, replacement) {
            let resource = own.resource;
            let note =
                format!("{resource}: Dogtag's ACL replaces Kennel's, which had a deny; compare it with {own_file}");
            report.not_carried.push(note);
        }
    }

    let mut manifest: toml_edit::DocumentMut = bundle.text(MANIFEST).unwrap_or_default().parse()?;
    manifest["authorizer"]["config_file"] = toml_edit::value(ACL_FILE);
    report.carried.push(format!("{} ACLs, into {ACL_FILE}, which is now used in place of {own_file}", imported.len()));
    Ok(bundle.with(ACL_FILE, merged)?.with(MANIFEST, manifest.to_string())?)
}

fn loses_a_deny(old: &Acl, new: &Acl) -> bool {
    old.entries.iter().any(|entry| entry.starts_with("deny") && !new.entries.contains(entry))
}

/// The manifest comes last, so that no file names one that is yet to come.
fn write_changes(folder: &Path, before: &Bundle, after: &Bundle) -> Result<()> {
    let mut changed = before.changed_paths(after);
    changed.sort_by_key(|path| path == MANIFEST);
    for path in &changed {
        files::write(&folder.join(path), &after.files()[path].content, Access::Public)?;
    }
    Ok(())
}
