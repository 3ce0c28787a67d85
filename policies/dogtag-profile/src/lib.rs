//! Runs a Dogtag certificate profile. The configuration is the profile's `.cfg` file, unchanged.
//!
//! The inputs say what a requester may fill in. The defaults then build a draft, and the constraints check all of it.

mod asn1;
mod cfg;
mod constraints;
mod defaults;
mod dn_template;
mod general_name;
mod inputs;
mod java_regex;
mod oids;
mod period;
mod template;
#[cfg(test)]
mod tests;
mod work;

use kennel_guest::*;

use cfg::{Cfg, Value};
use constraints::Constraint;
use defaults::Default;
use inputs::Inputs;
use template::Variables;
use work::Work;

pub struct DogtagProfile {
    access: AccessSettings,
    inputs: Inputs,
    defaults: Vec<Default>,
    constraints: Vec<Constraint>,
    reads_pattern_subject: bool,
    fills_in_inputs: bool,
}

impl Configure for DogtagProfile {
    fn configure(setup: &mut Setup) -> Result<Self, Problems> {
        let cfg = Cfg::parse(setup);
        let name = cfg.filled("name").or(cfg.filled("desc"));
        setup.describe(name.map_or("A Dogtag profile", |name| &name.text));

        let mut profile = Self {
            access: read_access(&cfg),
            inputs: Inputs::read(&cfg, setup),
            defaults: Vec::new(),
            constraints: Vec::new(),
            reads_pattern_subject: false,
            fills_in_inputs: false,
        };
        if !profile.access.renewal {
            let set = first_policy_set(&cfg, setup)?;
            profile.read_policies(&cfg, &set, setup)?;
        }
        if let Some(updaters) = cfg.filled("updater.list") {
            setup.warn(updaters.problem("updaters do not run, so no user is made for the certificate's holder"));
        }
        Ok(profile)
    }
}

fn read_access(cfg: &Cfg) -> AccessSettings {
    let authenticator = cfg.filled("auth.instance_id").map(|id| id.text.clone());
    AccessSettings {
        enabled: cfg.flag("enable"),
        approval: authenticator.is_none() || cfg.flag("auth.explicitApprovalRequired"),
        authenticator,
        acl: cfg.filled("authz.acl").map(|acl| acl.text.clone()),
        renewal: cfg.flag("renewal"),
    }
}

/// The prefix of its keys. A PKCS #10 request always gets the first set.
fn first_policy_set(cfg: &Cfg, setup: &mut Setup) -> Result<String, Diagnostic> {
    let missing = || Diagnostic::new("there is no `policyset.list`, so this is not a Dogtag profile");
    let list = cfg.filled("policyset.list").ok_or_else(missing)?;
    let mut sets = list.items();
    let first = sets.next().ok_or_else(missing)?;
    if sets.next().is_some() {
        setup.warn(list.problem(format!("only `{first}` is used, since a PKCS #10 request has one key")));
    }
    Ok(format!("policyset.{first}"))
}

impl DogtagProfile {
    fn read_policies(&mut self, cfg: &Cfg, set: &str, setup: &mut Setup) -> Result<(), Diagnostic> {
        let Some(list) = cfg.filled(&format!("{set}.list")) else {
            let message = format!("there is no `{set}.list`");
            return Err(cfg.get("policyset.list").map_or(Diagnostic::new(&message), |list| list.problem(&message)));
        };
        let mut policies = 0;
        for id in list.items() {
            policies += 1;
            self.read_policy(cfg, &format!("{set}.{id}"), list, setup);
        }
        // A default that could not be read may be the one that gives it.
        if self.defaults.len() == policies && !self.defaults.iter().any(Default::sets_validity) {
            setup.report::<()>(Err(list.problem("none of these policies gives the certificate a validity")));
        }
        Ok(())
    }

    fn read_policy(&mut self, cfg: &Cfg, policy: &str, list: &Value, setup: &mut Setup) {
        let mut variables = Variables::new(&self.inputs, setup);
        let class = cfg.class(&format!("{policy}.default"), list);
        let default = class.and_then(|class| Default::read(&class, &mut variables));
        self.reads_pattern_subject |= variables.reads_pattern_subject;
        self.fills_in_inputs |= variables.reads_request;
        self.defaults.extend(setup.report(default));

        let class = cfg.class(&format!("{policy}.constraint"), list);
        let constraint = class.and_then(|class| Constraint::read(&class));
        self.constraints.extend(setup.report(constraint));
    }
}

impl ProfilePolicy for DogtagProfile {
    fn declare(&self) -> ProfileManifest {
        let copies_names = self.defaults.iter().any(Default::copies_names_from_request)
            || self.constraints.iter().any(Constraint::resets_subject);
        let mut manifest = ProfileManifest {
            inputs: self.inputs.fields.clone(),
            longest_validity: self.defaults.iter().rev().find_map(Default::longest_validity),
            keys: self.constraints.iter().find_map(Constraint::keys).unwrap_or_default(),
            fixed_extensions: self.defaults.iter().filter_map(Default::fixed_extension).collect(),
            names_from_request: copies_names || self.fills_in_inputs,
            access: Some(self.access.clone()),
            ..ProfileManifest::new()
        };
        if self.reads_pattern_subject {
            manifest = manifest.with_subject();
        }
        if self.constraints.iter().any(Constraint::needs_key_history) {
            manifest = manifest.with_key_history();
        }
        manifest
    }

    fn propose(&self, request: &ProfileRequest) -> Result<Draft, Refusal> {
        if self.access.renewal {
            let reason = "this profile drafts nothing: it renews a certificate under that certificate's own profile";
            return Err(Refusal::new("renewal_only", reason));
        }
        let mut work = Work::new(request, self.inputs.requested_subject(request)?);
        for default in &self.defaults {
            default.apply(&mut work)?;
        }
        for constraint in &self.constraints {
            constraint.check(&mut work)?;
        }
        Ok(work.draft)
    }
}

export_profile!(DogtagProfile);
