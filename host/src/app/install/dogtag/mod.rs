//! Carrying a Dogtag CA's directory authenticators and ACLs over to an instance.

use std::{collections::BTreeMap, fmt::Write, path::Path};

use anyhow::{Context, Result, anyhow, bail};

use crate::{
    adapters::{
        directory::{entry::may_be_secret, filter::equals},
        sandbox::Sandbox,
        tls,
    },
    app::config::{self, Config},
    base::{
        files::{self, Access},
        problem::Problems,
        text,
        toml_text::{quoted, quoted_list},
    },
    engine::policy::{
        self, Bundle, InstanceFacts, PolicySource,
        source::{ConfigText, MANIFEST, Source},
    },
    model::contract::AclChange,
};

/// Dogtag's documentation says that an empty pattern gives the entry's DN. Its code uses this.
const DEFAULT_PATTERN: &str = "E=$attr.mail, CN=$attr.cn, O=$dn.o, C=$dn.c";
const ACL_FILE: &str = "dogtag-acls.ldif";

#[derive(Default)]
pub struct Report {
    pub carried: Vec<String>,
    pub left: Vec<String>,
}

/// The keys below one prefix. What is never taken is reported.
struct Keys(BTreeMap<String, String>);

impl Keys {
    fn read(text: &str) -> Self {
        let pairs = text
            .lines()
            .map(str::trim)
            .filter(|line| !line.starts_with(['#', '!']))
            .filter_map(|line| line.split_once('='));
        Self(pairs.map(|(key, value)| (key.trim().into(), value.trim().into())).collect())
    }

    fn below(&mut self, prefix: &str) -> Self {
        let inside = self.0.extract_if(.., |key, _| key.starts_with(prefix));
        Self(inside.map(|(key, value)| (key[prefix.len()..].into(), value)).collect())
    }

    fn take(&mut self, key: &str) -> Option<String> {
        self.0
            .extract_if(.., |own, _| own.eq_ignore_ascii_case(key))
            .last()
            .map(|(_, value)| value)
            .filter(|value| !value.is_empty())
    }

    fn is_true(&mut self, key: &str) -> bool {
        self.take(key).is_some_and(|value| value.eq_ignore_ascii_case("true"))
    }

    fn list(&mut self, key: &str) -> Vec<String> {
        self.take(key)
            .unwrap_or_default()
            .split(',')
            .map(|item| item.trim().to_owned())
            .filter(|item| !item.is_empty())
            .collect()
    }
}

/// The sections for `kennel.toml`, and the pattern.
fn authenticator(name: &str, keys: &mut Keys, left: &mut Vec<String>) -> Result<(String, String)> {
    let plugin = keys.take("pluginName").unwrap_or_default();
    let kind = match plugin.as_str() {
        "UidPwdDirAuth" => "password",
        "UidPwdPinDirAuth" => "pin",
        "UserPwdDirAuth" => "direct-bind",
        "PortalEnroll" => bail!("self-registration is off until you configure an authenticator of kind `portal`"),
        _ => bail!("{plugin} is not a directory authenticator"),
    };
    let base = keys.take("ldap.basedn").context("it has no ldap.basedn")?;
    let (hosts, is_secure) = (
        keys.take("ldap.ldapconn.host").context("it has no ldap.ldapconn.host")?,
        keys.is_true("ldap.ldapconn.secureConn"),
    );
    let (scheme, usual_port) = if is_secure { ("ldaps", "636") } else { ("ldap", "389") };
    let port = keys.take("ldap.ldapconn.port").unwrap_or(usual_port.into());
    let url = |host: &str| {
        if host.contains(':') { format!("{scheme}://{host}") } else { format!("{scheme}://{host}:{port}") }
    };
    let urls = hosts
        .split_whitespace()
        .map(|host| url(host).parse())
        .collect::<Result<Vec<crate::adapters::directory::LdapUrl>, _>>()
        .map_err(|why| anyhow!(why))?;
    let mut out = format!(
        "\n[directories.{}]\nurls = {}\nbase = {}\n",
        quoted(name),
        quoted_list(urls.iter().map(ToString::to_string)),
        quoted(&base)
    );
    if is_secure {
        left.push(format!(
            "{name}: the server's CA is in Dogtag's NSS database; set `ca_file` unless this system trusts it"
        ));
    } else if urls.iter().any(|url| !tls::is_loopback(url.host())) {
        out += "start_tls = true\n";
        left.push(format!(
            "{name}: Dogtag sent passwords in clear text; StartTLS is now on (or set `allow_clear_text`)"
        ));
    }
    for (key, own) in [("ldap.minConns", "min"), ("ldap.maxConns", "max")] {
        let number = keys
            .take(key)
            .map(|number| number.parse::<u16>())
            .transpose()
            .with_context(|| format!("{key} is not a number"))?;
        number.iter().try_for_each(|number| writeln!(out, "{own}_connections = {number}"))?;
    }
    let (removes_pin, is_bound) = (kind == "pin" && keys.is_true("removePin"), keys.is_true("ldap.ldapBoundConn"));
    let mut account = keys.below("ldap.ldapauth.");
    if is_bound || removes_pin {
        let dn =
            account.take("bindDN").context("it binds with a client certificate, or has no ldap.ldapauth.bindDN")?;
        writeln!(out, "bind_dn = {}\nbind_password_file = {}", quoted(dn), quoted(format!("keys/{name}.password")))?;
        left.push(format!(
            "{name}: the service account's password; put it in keys/{name}.password before you start the server"
        ));
    }
    let (has_groups, groups, groups_base) =
        (keys.is_true("ldap.groupsEnable"), keys.take("ldap.groups"), keys.take("ldap.groupsBasedn"));
    match has_groups && kind != "pin" {
        true => writeln!(
            out,
            "groups = {{ base = {} }}",
            quoted(format!("{},{}", groups.as_deref().unwrap_or("ou=groups"), groups_base.unwrap_or(base)))
        )?,
        false => out += "groups = { method = \"none\" }\n",
    }
    if keys.take("ldap.searchGroupUserByUserdn").is_some_and(|by_dn| by_dn.eq_ignore_ascii_case("false")) {
        left.push(format!(
            "{name}: groups are matched by member, uniqueMember and memberUid, not by ldap.groupUseridName"
        ));
    }
    let attribute =
        keys.take(if kind == "direct-bind" { "ldap.attrName" } else { "ldap.useridName" }).filter(|_| kind != "pin");
    write!(
        out,
        "\n[authenticators.{0}]\nkind = \"{kind}\"\ndirectory = {0}\nuser_attribute = {1}\n",
        quoted(name),
        quoted(attribute.unwrap_or("uid".into()))
    )?;
    if let Some((attribute, value)) = keys.take("ldap.memberAttrName").zip(keys.take("ldap.memberAttrValue")) {
        writeln!(out, "filter = {}", quoted(equals(&attribute, &value)))?;
    }
    if kind == "pin" {
        writeln!(
            out,
            "pin_attribute = {}\nremove_pin = {removes_pin}",
            quoted(keys.take("pinAttr").unwrap_or("pin".into()))
        )?;
    }
    for (key, own) in [("ldapStringAttributes", "string"), ("ldapByteAttributes", "binary")] {
        let (secret, plain): (Vec<_>, Vec<_>) = keys.list(key).into_iter().partition(|name| may_be_secret(name));
        left.extend(
            secret.iter().map(|secret| format!("{name}: `{secret}` may hold a secret, and is not copied to the token")),
        );
        writeln!(out, "{own}_attributes = {}", quoted_list(plain))?;
    }
    let pattern = keys.take("dnpattern").unwrap_or(DEFAULT_PATTERN.into());
    for needless in ["ldap.ldapconn.version", "ldap.groupObjectClass", "ldap.groupUseridName", "removePin"] {
        keys.take(needless);
    }
    left.extend(
        keys.0
            .iter()
            .filter(|(_, value)| !value.is_empty())
            .map(|(key, _)| format!("{name}: {key} has no counterpart")),
    );
    Ok((out, pattern))
}

fn profile(name: &str, pattern: &str) -> String {
    let head = format!(
        "description = {}\nauthenticator = {}\n",
        quoted(format!("A personal certificate, by Dogtag's {name}")),
        quoted(name)
    );
    let subject = format!("[subject]\ncomponent = \"dnpattern\"\nconfig = {}\n", quoted(pattern));
    format!(
        "{head}acl = 'user=\"anybody\"'\nvalidity = \"180d\"\n\n{subject}\n[extensions]\ncomponent = \"extensions\"\nconfig_file = \"extensions/user.conf\"\n"
    )
}

/// Dogtag's ACLs replace the instance's. Those for resources that only Kennel has are kept.
fn with_acls(sandbox: &Sandbox, bundle: Bundle, path: &Path, report: &mut Report) -> Result<Bundle> {
    let current = policy::compile(sandbox, bundle.clone(), &InstanceFacts::default())?;
    let (own_file, authorizer) =
        (current.acl_file.context("the instance's authorizer has no `config_file`")?, current.authorizer);
    let passage = ConfigText::whole(Source { path: path.display().to_string(), text: files::read_text(path)? });
    let invalid = |all: Vec<_>| Problems(all.into_iter().map(|one| passage.problem(one)).collect());
    let (imported, mut text) = (authorizer.list_acls(passage.text())?.map_err(invalid)?, passage.text().to_owned());
    for own in authorizer.list_acls(&bundle.text(&own_file).unwrap_or_default())?.map_err(invalid)? {
        match imported.iter().find(|acl| acl.resource == own.resource) {
            None => text = authorizer.edit_acls(&text, &AclChange::Put(own))?.map_err(invalid)?,
            Some(acl) if own.entries.iter().any(|entry| entry.starts_with("deny") && !acl.entries.contains(entry)) => {
                report.left.push(format!(
                    "{}: Dogtag's ACL replaces Kennel's, which had a deny; compare it with {own_file}",
                    own.resource
                ));
            }
            Some(_) => {}
        }
    }
    let mut manifest: toml_edit::DocumentMut = bundle.text(MANIFEST).unwrap_or_default().parse()?;
    manifest["authorizer"]["config_file"] = toml_edit::value(ACL_FILE);
    report.carried.push(format!("{} ACLs, into {ACL_FILE}, which is now used in place of {own_file}", imported.len()));
    Ok(bundle.with(ACL_FILE, text)?.with(MANIFEST, manifest.to_string())?)
}

/// Nothing is written unless the result loads.
pub fn import(config: &Config, cs_cfg: &Path, acls: Option<&Path>) -> Result<Report> {
    if config.policy.source != PolicySource::Folder || config.ca.is_none() {
        bail!("the import goes into a CA whose policy is in a folder");
    }
    let (folder, mut report, mut keys) =
        (config.path(&config.policy.folder), Report::default(), Keys::read(&files::read_text(cs_cfg)?));
    let (mut instances, mut authorization) = (keys.below("auths.instance."), keys.below("authz."));
    if instances.0.is_empty() && authorization.0.is_empty() {
        bail!("{} has no `auths.instance.` or `authz.` keys; is it Dogtag's CS.cfg?", cs_cfg.display());
    }
    let (before, mut text) = (Bundle::read(&folder)?, files::read_text(&config.path(config::FILE))?);
    let mut bundle = before.clone();
    let names: Vec<_> =
        instances.0.keys().filter_map(|key| key.strip_suffix(".pluginName")).map(String::from).collect();
    for name in names {
        let (path, mut notes) = (format!("profiles/{name}.toml"), Vec::new());
        let is_taken = config.authenticators.contains_key(&name)
            || config.directories.contains_key(&name)
            || before.files().contains_key(&path);
        match authenticator(&name, &mut instances.below(&format!("{name}.")), &mut notes) {
            Ok(_) if is_taken || !text::is_plain_name(&name) => {
                report.left.push(format!("{name}: that name is taken, or is not a plain name"))
            }
            Ok((sections, pattern)) => {
                (text, bundle) = (text + &sections, bundle.with(&path, profile(&name, &pattern))?);
                report.carried.push(format!("{name}: an authenticator, and a profile with the pattern {pattern}"));
                report.left.extend(notes);
            }
            Err(why) => report.left.push(format!("{name}: {why}")),
        }
    }
    if authorization.take("sourceType").is_some_and(|source| source == "ldap") {
        report.left.push(
            "authz: Dogtag reads its ACLs from LDAP, where they may differ from acl.ldif; see `policy.acls`".into(),
        );
    }
    // A matching deny wins in either order.
    authorization.take("evaluateOrder");
    let has_effect = |(key, value): &(&String, &String)| {
        key.ends_with(".realm") || (key.ends_with(".pluginName") && !value.ends_with("AclAuthz"))
    };
    report
        .left
        .extend(authorization.0.iter().filter(has_effect).map(|(key, _)| format!("authz.{key} has no counterpart")));
    report.left.push(
        "the groups in Dogtag's internal database, and its profiles' validity, constraints and extensions".into(),
    );
    let sandbox = Sandbox::for_user()?;
    if let Some(path) = acls {
        bundle = with_acls(&sandbox, bundle, path, &mut report)?;
    }
    let revision = policy::check(&sandbox, bundle, &Config::parse(&config.folder, &text)?.instance_facts())?;
    files::write(&config.path(config::FILE), text, Access::Public)?;
    // The manifest comes last, so that no file names one that is yet to come.
    let mut changed = before.changed_paths(&revision.bundle);
    changed.sort_by_key(|path| path == MANIFEST);
    changed.iter().try_for_each(|path| {
        files::write(&folder.join(path), &revision.bundle.files()[path].content, Access::Public)
    })?;
    Ok(report)
}
