//! Translates one of Dogtag's directory authenticators into tables of `kennel.toml`.

use anyhow::{Context, Result, anyhow, bail};

use super::cs_cfg::Keys;
use crate::{
    adapters::{
        directory::{LdapUrl, entry::may_be_secret, filter::equals},
        tls,
    },
    base::toml_text::{quoted, quoted_list},
};

/// Dogtag's documentation says that an empty pattern gives the entry's DN. Its code uses this.
const DEFAULT_PATTERN: &str = "E=$attr.mail, CN=$attr.cn, O=$dn.o, C=$dn.c";
/// Kennel has no use for these, so they are not reported as lost.
const NEEDLESS_KEYS: [&str; 4] =
    ["ldap.ldapconn.version", "ldap.groupObjectClass", "ldap.groupUseridName", "removePin"];

pub struct Translated {
    /// A table in `[directories]` and one in `[authenticators]`.
    pub tables: String,
    pub subject_pattern: String,
    /// What was not carried over, or needs the operator.
    pub notes: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Plugin {
    Password,
    Pin,
    DirectBind,
}

impl Plugin {
    fn parse(plugin_name: &str) -> Result<Self> {
        match plugin_name {
            "UidPwdDirAuth" => Ok(Self::Password),
            "UidPwdPinDirAuth" => Ok(Self::Pin),
            "UserPwdDirAuth" => Ok(Self::DirectBind),
            "PortalEnroll" => bail!("self-registration is off until you configure an authenticator of kind `portal`"),
            _ => bail!("{plugin_name} is not a directory authenticator"),
        }
    }

    /// The `kind` of Kennel's authenticator.
    fn kind(self) -> &'static str {
        match self {
            Self::Password => "password",
            Self::Pin => "pin",
            Self::DirectBind => "direct-bind",
        }
    }
}

/// `keys` are those below `auths.instance.NAME.`.
pub fn translate(name: &str, mut keys: Keys) -> Result<Translated> {
    let plugin = Plugin::parse(&keys.take("pluginName").unwrap_or_default())?;
    let base = keys.take("ldap.basedn").context("it has no ldap.basedn")?;
    let removes_pin = plugin == Plugin::Pin && keys.take_flag("removePin");
    let mut translator = Translator { name, plugin, removes_pin, keys, tables: String::new(), notes: Vec::new() };

    translator.line(format!("\n[directories.{}]", quoted(name)));
    translator.servers(&base)?;
    translator.pool_sizes()?;
    translator.service_account()?;
    translator.groups(base);

    translator.line(format!("\n[authenticators.{}]", quoted(name)));
    translator.login();
    translator.token_attributes();
    Ok(translator.finish())
}

struct Translator<'a> {
    name: &'a str,
    plugin: Plugin,
    removes_pin: bool,
    keys: Keys,
    tables: String,
    notes: Vec<String>,
}

impl Translator<'_> {
    fn line(&mut self, line: impl AsRef<str>) {
        self.tables += line.as_ref();
        self.tables.push('\n');
    }

    fn note(&mut self, note: impl AsRef<str>) {
        self.notes.push(format!("{}: {}", self.name, note.as_ref()));
    }

    fn servers(&mut self, base: &str) -> Result<()> {
        let hosts = self.keys.take("ldap.ldapconn.host").context("it has no ldap.ldapconn.host")?;
        let is_secure = self.keys.take_flag("ldap.ldapconn.secureConn");
        let scheme = if is_secure { "ldaps" } else { "ldap" };
        let usual_port = if is_secure { "636" } else { "389" };
        let port = self.keys.take("ldap.ldapconn.port").unwrap_or(usual_port.into());

        let mut urls = Vec::new();
        for host in hosts.split_whitespace() {
            let url =
                if host.contains(':') { format!("{scheme}://{host}") } else { format!("{scheme}://{host}:{port}") };
            urls.push(url.parse::<LdapUrl>().map_err(|why| anyhow!(why))?);
        }
        self.line(format!("urls = {}", quoted_list(urls.iter().map(ToString::to_string))));
        self.line(format!("base = {}", quoted(base)));

        if is_secure {
            self.note("the server's CA is in Dogtag's NSS database; set `ca_file` unless this system trusts it");
        } else if urls.iter().any(|url| !tls::is_loopback(url.host())) {
            self.line("start_tls = true");
            self.note("Dogtag sent passwords in clear text; StartTLS is now on (or set `allow_clear_text`)");
        }
        Ok(())
    }

    fn pool_sizes(&mut self) -> Result<()> {
        for (key, setting) in [("ldap.minConns", "min_connections"), ("ldap.maxConns", "max_connections")] {
            if let Some(text) = self.keys.take(key) {
                let number: u16 = text.parse().with_context(|| format!("{key} is not a number"))?;
                self.line(format!("{setting} = {number}"));
            }
        }
        Ok(())
    }

    fn service_account(&mut self) -> Result<()> {
        let is_bound = self.keys.take_flag("ldap.ldapBoundConn");
        let mut account = self.keys.take_below("ldap.ldapauth.");
        if !is_bound && !self.removes_pin {
            return Ok(());
        }

        let dn =
            account.take("bindDN").context("it binds with a client certificate, or has no ldap.ldapauth.bindDN")?;
        let password_file = format!("keys/{}.password", self.name);
        self.line(format!("bind_dn = {}", quoted(dn)));
        self.line(format!("bind_password_file = {}", quoted(&password_file)));
        self.note(format!("the service account's password; put it in {password_file} before you start the server"));
        Ok(())
    }

    fn groups(&mut self, users_base: String) {
        let is_enabled = self.keys.take_flag("ldap.groupsEnable");
        let rdn = self.keys.take("ldap.groups").unwrap_or("ou=groups".into());
        let base = self.keys.take("ldap.groupsBasedn").unwrap_or(users_base);
        if is_enabled && self.plugin != Plugin::Pin {
            self.line(format!("groups = {{ base = {} }}", quoted(format!("{rdn},{base}"))));
        } else {
            self.line("groups = { method = \"none\" }");
        }

        if self.keys.take("ldap.searchGroupUserByUserdn").is_some_and(|by_dn| by_dn.eq_ignore_ascii_case("false")) {
            self.note("groups are matched by member, uniqueMember and memberUid, not by ldap.groupUseridName");
        }
    }

    fn login(&mut self) {
        let user_attribute = self.user_attribute().unwrap_or("uid".into());
        self.line(format!("kind = \"{}\"", self.plugin.kind()));
        self.line(format!("directory = {}", quoted(self.name)));
        self.line(format!("user_attribute = {}", quoted(user_attribute)));

        let member_attribute = self.keys.take("ldap.memberAttrName");
        let member_value = self.keys.take("ldap.memberAttrValue");
        if let (Some(attribute), Some(value)) = (member_attribute, member_value) {
            self.line(format!("filter = {}", quoted(equals(&attribute, &value))));
        }

        if self.plugin == Plugin::Pin {
            let pin_attribute = self.keys.take("pinAttr").unwrap_or("pin".into());
            self.line(format!("pin_attribute = {}", quoted(pin_attribute)));
            self.line(format!("remove_pin = {}", self.removes_pin));
        }
    }

    fn user_attribute(&mut self) -> Option<String> {
        match self.plugin {
            Plugin::Password => self.keys.take("ldap.useridName"),
            Plugin::DirectBind => self.keys.take("ldap.attrName"),
            Plugin::Pin => {
                if self.keys.take("ldap.useridName").is_some_and(|name| !name.eq_ignore_ascii_case("uid")) {
                    self.note("users with a PIN are found by `uid`, not by ldap.useridName; see `user_attribute`");
                }
                None
            }
        }
    }

    fn token_attributes(&mut self) {
        for (key, setting) in
            [("ldapStringAttributes", "string_attributes"), ("ldapByteAttributes", "binary_attributes")]
        {
            let mut copied = Vec::new();
            for attribute in self.keys.take_list(key) {
                if may_be_secret(&attribute) {
                    self.note(format!("`{attribute}` may hold a secret, and is not copied to the token"));
                } else {
                    copied.push(attribute);
                }
            }
            self.line(format!("{setting} = {}", quoted_list(copied)));
        }
    }

    fn finish(mut self) -> Translated {
        let subject_pattern = self.keys.take("dnpattern").unwrap_or(DEFAULT_PATTERN.into());
        for key in NEEDLESS_KEYS {
            self.keys.take(key);
        }
        for (key, value) in self.keys.remaining() {
            if !value.is_empty() {
                self.notes.push(format!("{}: {key} has no counterpart", self.name));
            }
        }
        Translated { tables: self.tables, subject_pattern, notes: self.notes }
    }
}
