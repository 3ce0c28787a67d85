//! What the report says of the profiles that have come.

use std::collections::BTreeMap;

use super::{Standing, Translated, access::ProfileAccess};
use crate::{
    app::{
        config::Config,
        dogtag::{Import, report::GuardNeed},
    },
    base::text,
    pki::guard::Widening,
};

impl Import<'_> {
    pub(super) fn report_profiles(&mut self, profiles: &[(Standing, Translated)], config: &Config) {
        let unchanged = profiles.iter().filter(|(standing, _)| *standing == Standing::Unchanged).count();
        if unchanged > 0 {
            self.report.already_here.push(text::counted(unchanged, "profile"));
        }
        for (standing, Translated { name, access, warnings, .. }) in profiles {
            let age = match standing {
                Standing::Unchanged => continue,
                Standing::Changed => "a changed",
                Standing::New => "a",
            };
            let kind = if access.renewal.is_some() { "renewal profile" } else { "profile" };
            let who = match access {
                ProfileAccess { enabled: false, .. } => ", disabled".into(),
                ProfileAccess { allows_anonymous: true, .. } => ", with an agent's approval".into(),
                ProfileAccess { approval: true, acl, .. } => format!(" for {acl}, with an agent's approval"),
                ProfileAccess { acl, authenticator, .. } if *authenticator == config.login.authenticator => {
                    format!(" for {acl}")
                }
                ProfileAccess { acl, authenticator, .. } => format!(" for {acl}, by {authenticator}"),
            };
            let difference = access.difference.as_ref().map(|it| format!("; {it}")).unwrap_or_default();
            self.report.carried.push(format!("{name}: {age} {kind}{who}{difference}"));
            self.report.not_carried.extend(warnings.iter().map(|warning| format!("a part of {warning}")));
        }

        let Some(ca) = &config.ca else { return };
        let any_enabled =
            |test: fn(&ProfileAccess) -> bool| profiles.iter().any(|(_, it)| it.access.enabled && test(&it.access));
        if ca.max_anonymous_requests == 0 && any_enabled(|access| access.allows_anonymous) {
            self.report.to_do.push(
                "Dogtag let anyone submit for an agent's approval, and here that needs a login; to allow it, put \
                 `max_anonymous_requests = 100` under [ca]"
                    .into(),
            );
        }
        if ca.ocsp_url.is_none() && any_enabled(|access| access.renewal.is_none()) {
            self.report.to_do.push("set `ca.ocsp_url`, or new certificates will not say where OCSP is".into());
        }
    }

    /// Profiles that need the same lines are listed together.
    pub(super) fn report_guard_needs<'a>(&mut self, profiles: impl Iterator<Item = &'a Translated>, config: &Config) {
        let Ok(setup) = config.issuer_setup() else { return };
        let limits = setup.limits_of(&Default::default());
        let table =
            if setup.own_limits.contains_key(&Default::default()) { "[issuers.default.guard]" } else { "[guard]" };
        let with_table = |lines: Vec<String>| [vec![table.to_owned()], lines].concat();

        let mut by_lines: BTreeMap<Vec<String>, Vec<String>> = BTreeMap::new();
        let mut for_enabled = Widening::default();
        for Translated { name, access, manifest, .. } in profiles.filter(|it| it.access.renewal.is_none()) {
            if Widening::is_futile_for(manifest) {
                self.report.to_do.push(format!(
                    "{name} cannot issue, whatever the guard allows: it gives keyCertSign to what is not a CA"
                ));
                continue;
            }
            let mut widening = Widening::default();
            widening.add(manifest, limits);
            if access.enabled {
                for_enabled.add(manifest, limits);
            }
            let label = if access.enabled { name.clone() } else { format!("{name} (disabled)") };
            by_lines.entry(widening.lines(limits)).or_default().push(label);
        }
        by_lines.remove(&Vec::new());

        let needs = &mut self.report.guard_needs;
        needs.extend(
            by_lines.into_iter().map(|(lines, names)| GuardNeed { whom: names.join(", "), lines: with_table(lines) }),
        );
        needs.sort_by(|left, right| left.whom.cmp(&right.whom));
        let all = for_enabled.lines(limits);
        if needs.len() > 1 && !all.is_empty() {
            needs.push(GuardNeed { whom: "all enabled profiles together".into(), lines: with_table(all) });
        }
        if for_enabled.lacks_domains {
            self.report
                .to_do
                .push(format!("list your domains in `dns_suffixes` under {table}, for servers' certificates"));
        }
    }
}
