//! Who may use an imported profile: Dogtag's authenticator and ACL, in Kennel's terms.

use crate::{
    app::{config::Config, dogtag::ledger::Ledger},
    engine::policy::profile::RenewalKind,
    model::contract::profile::{AccessSettings, ProfileManifest},
};

const AGENTS: &str = "Certificate Manager Agents";
const REGISTRATION_AGENTS: &str = "Registration Manager Agents";
const ANYBODY: &str = r#"user="anybody""#;

/// The plugins that admit only the members of a group of agents.
const AGENT_PLUGINS: [&str; 3] = ["AgentCertAuth", "raCertAuth", "CMCAuth"];
/// The plugins that admit any of Dogtag's own users.
const USER_PLUGINS: [&str; 3] = ["SessionAuthentication", "TokenAuth", "SSLclientCertAuth"];

pub fn is_login_plugin(plugin: &str) -> bool {
    AGENT_PLUGINS.contains(&plugin) || USER_PLUGINS.contains(&plugin)
}

pub struct ProfileAccess {
    pub enabled: bool,
    pub authenticator: String,
    pub acl: String,
    pub approval: bool,
    pub allows_anonymous: bool,
    pub renewal: Option<RenewalKind>,
    /// The dnpattern of its authenticator.
    pub subject_pattern: Option<String>,
    /// Where it differs from Dogtag's.
    pub difference: Option<String>,
}

impl ProfileAccess {
    pub fn of(settings: &AccessSettings, manifest: &ProfileManifest, config: &Config, ledger: &Ledger) -> Self {
        let mut access = Self {
            enabled: settings.enabled,
            authenticator: config.login.authenticator.clone(),
            acl: settings.acl.clone().unwrap_or(ANYBODY.into()),
            approval: settings.approval,
            allows_anonymous: settings.authenticator.is_none()
                && settings.acl.as_ref().is_none_or(|acl| acl == ANYBODY),
            renewal: settings.renewal.then_some(RenewalKind::BySerial),
            subject_pattern: None,
            difference: None,
        };
        let Some(name) = &settings.authenticator else {
            access.difference = (!access.allows_anonymous).then(|| "Dogtag did not enforce that ACL".into());
            return access;
        };
        let known = ledger.authenticators.get(name);
        let plugin = known.map_or(name, |known| &known.plugin).as_str();

        if AGENT_PLUGINS.contains(&plugin) {
            let usual = if name == "raCertAuth" { REGISTRATION_AGENTS } else { AGENTS };
            access.require_group(known.and_then(|known| known.agent_group.as_deref()).unwrap_or(usual));
        } else if USER_PLUGINS.contains(&plugin) {
            if settings.renewal && plugin == "SSLclientCertAuth" {
                access.renewal = Some(RenewalKind::ByHolder);
            }
            // Dogtag's own users are its staff. Here, everyone in the directory can log in.
            if manifest.names_from_request && access.is_open_to_any_user() {
                access.require_group(AGENTS);
                access.difference = Some(format!("it takes names on trust, so it is now only for {AGENTS}"));
            }
        } else {
            access.authenticator = name.clone();
            access.subject_pattern = known.and_then(|known| known.subject_pattern.clone());
            if !config.authenticators.contains_key(name) && access.enabled {
                access.enabled = false;
                access.difference = Some(format!("there is no authenticator {name} here"));
            } else if manifest.names_from_request && access.is_open_to_any_user() {
                access.difference =
                    Some("as in Dogtag, each of them can choose any name that it and the guard allow".into());
            }
        }
        if access.renewal == Some(RenewalKind::BySerial) && !access.approval && access.acl == ANYBODY {
            access.acl = format!("user_origreq=\"auth_token.uid\" || group=\"{AGENTS}\"");
            access.difference.get_or_insert("Dogtag let any user renew anyone's certificate".into());
        }
        access
    }

    fn is_open_to_any_user(&self) -> bool {
        !self.approval && !admits_only_those_named(&self.acl)
    }

    /// Operators apply from left to right, so the last clause binds all before it.
    fn require_group(&mut self, group: &str) {
        let clause = format!("group=\"{}\"", group.replace('"', ""));
        if self.acl == ANYBODY {
            self.acl = clause;
        } else if self.acl != clause {
            self.acl = format!("{} && {clause}", self.acl);
        }
    }
}

/// Whether each term names a group or a user. Any other might hold for an ordinary user.
fn admits_only_those_named(acl: &str) -> bool {
    acl.split(['|', '&']).map(str::trim).filter(|term| !term.is_empty()).all(|term| {
        let Some((kind, value)) = term.split_once('=') else { return false };
        let value = value.trim().trim_matches('"').to_lowercase();
        ["group", "user"].contains(&kind.trim()) && !["anybody", "everybody"].contains(&value.as_str())
    })
}

#[test]
fn only_named_groups_and_users_count_as_trusted() {
    assert!(admits_only_those_named(r#"group="Agents" || user = "ipara""#));
    for open in [r#"user="Anybody""#, r#"group!="Guests""#, r#"group="Agents" || ipaddress="10\..*""#] {
        assert!(!admits_only_those_named(open), "{open}");
    }
}
