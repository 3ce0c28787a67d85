//! Dogtag's own users and groups, with their password hashes and login certificates.

mod credentials;
mod directory_draft;
mod groups;

use std::collections::{HashMap, HashSet};

use anyhow::Result;

use super::{Import, Mode, certificates::Signers, export::Survey};
use crate::{
    adapters::directory::Entry,
    app::{install::to_ldif, users::is_user_name},
    base::{
        files::{self, Access},
        text::counted,
    },
    engine::{auth::Authenticator, caller::LoginCertificate, issuers::Catalog},
    model::{
        event::Event,
        name::{Canonical, fold},
        owner::Owner,
    },
    services::owners,
};
use directory_draft::{DirectoryDraft, folded_dn};

/// Where they go if the instance's users are in LDAP, which the import does not write to.
const USERS_FILE: &str = "dogtag-users.ldif";
const CERTIFICATE: &str = "userCertificate;binary";
/// Holds the user's DN in Dogtag, which tells an imported user from another of the same name.
const ORIGIN: &str = "seeAlso";
const LOCK: &str = "nsAccountLock";

/// What is to be written to the directory.
struct People<'a> {
    directory: DirectoryDraft<'a>,
    new_dns: Vec<String>,
    logins: Vec<LoginCertificate>,
    /// Each user who is here, by their DN in Dogtag.
    by_origin: HashMap<Canonical, ImportedUser>,
}

struct ImportedUser {
    name: String,
    dn: String,
}

impl Import<'_> {
    pub(super) async fn bring_users(
        &mut self,
        survey: &Survey,
        catalog: &Catalog,
        authenticator: &Authenticator,
    ) -> Result<()> {
        let embedded = authenticator.directory.embedded();
        let existing = embedded.map(|directory| directory.entries()).transpose()?.unwrap_or_default();
        let mut people = People {
            directory: DirectoryDraft::new(authenticator, existing),
            new_dns: Vec::new(),
            logins: Vec::new(),
            by_origin: HashMap::new(),
        };
        // The file is written whole each time, so it must lack nothing that an earlier run has put in it.
        if embedded.is_none() {
            self.ledger.users.clear();
            self.ledger.memberships.clear();
            self.ledger.login_certificates.clear();
        }

        let signers = Signers::of(catalog);
        for user in &survey.users {
            self.plan_user(user, &signers, &mut people);
        }
        self.report_removed_users(&survey.users, &people);
        let memberships = self.plan_groups(&survey.groups, &mut people);
        self.report_people(&people, memberships);

        let changed = people.directory.changed();
        let file = self.instance.config.path(USERS_FILE);
        if embedded.is_none() && !changed.is_empty() {
            let file = file.display();
            self.report.to_do.push(format!("this instance's users are in LDAP; add those that you want from {file}"));
        }
        if self.mode == Mode::DryRun || changed.is_empty() {
            return Ok(());
        }
        self.record_logins(people.logins).await?;
        let Some(directory) = embedded else { return Ok(files::write(&file, to_ldif(&changed), Access::Private)?) };
        self.record_entries(&changed, people.new_dns, authenticator).await?;
        Ok(directory.put_all(&changed)?)
    }

    fn plan_user(&mut self, dogtags: &Entry, signers: &Signers, people: &mut People) {
        let name = dogtags.text("uid").filter(|name| is_user_name(name));
        let Some((name, origin)) = name.zip(dogtags.name().ok()) else {
            return self.report.not_carried.push(format!("{}: it has no uid that can be a user name", dogtags.dn));
        };
        let namesake = people.directory.user(name);

        let mut entry = match namesake {
            Some(own) if own.texts(ORIGIN).any(|own| folded_dn(own) == origin.folded()) => own.clone(),
            Some(_) => {
                let why = "there is another user of that name here, who gets none of their groups";
                return self.report.not_carried.push(format!("{name}: {why}"));
            }
            // The operator has removed them.
            None if self.ledger.users.contains_key(&fold(name)) => return,
            None => fill_in(people.directory.new_user(name), name, dogtags),
        };
        let is_new = namesake.is_none();
        let logins = self.new_login_certificates(name, dogtags, signers);
        let has_new_password = self.plan_password(name, dogtags, &mut entry);
        self.report_withdrawn_logins(name, dogtags, &entry);
        people.by_origin.insert(origin.folded(), ImportedUser { name: name.into(), dn: entry.dn.clone() });
        if is_new {
            people.new_dns.push(entry.dn.clone());
        } else if logins.is_empty() && !has_new_password {
            return;
        }
        for certificate in logins {
            people.logins.push(LoginCertificate { serial: certificate.serial, user: name.into() });
            if !entry.values(CERTIFICATE).contains(&certificate.der) {
                entry.values_mut(CERTIFICATE).push(certificate.der);
            }
        }
        people.directory.put(entry);
    }

    fn report_removed_users(&mut self, in_export: &[Entry], people: &People) {
        let names: HashSet<_> = in_export.iter().filter_map(|user| user.text("uid")).map(fold).collect();
        for name in self.ledger.users.keys().filter(|name| !names.is_empty() && !names.contains(*name)) {
            if people.directory.user(name).is_some_and(|entry| entry.text(ORIGIN).is_some()) {
                self.report
                    .to_do
                    .push(format!("{name} has been removed from Dogtag, and not here; see `kennel user remove`"));
            }
        }
    }

    fn report_people(&mut self, people: &People, memberships: usize) {
        let counts = [
            (people.new_dns.len(), "user"),
            (people.logins.len(), "login certificate"),
            (memberships, "group membership"),
        ];
        let new: Vec<_> =
            counts.into_iter().filter(|(count, _)| *count > 0).map(|(count, noun)| counted(count, noun)).collect();
        if !new.is_empty() {
            self.report.carried.push(new.join(", "));
        }
        if people.by_origin.len() > people.new_dns.len() {
            self.report.already_here.push(counted(people.by_origin.len() - people.new_dns.len(), "user"));
        }
    }

    /// Each change is audited before it is made.
    async fn record_entries(
        &self,
        changed: &[Entry],
        new_dns: Vec<String>,
        authenticator: &Authenticator,
    ) -> Result<()> {
        let directory = authenticator.settings.directory.clone();
        let events: Vec<_> =
            changed.iter().map(|entry| Event::new("user", &entry.dn).detail("imported from Dogtag")).collect();
        let recording = self.instance.store.write(move |tx| {
            for event in &events {
                tx.audit(event)?;
            }
            // A new user must not inherit the certificates of an earlier one with the same DN.
            for dn in &new_dns {
                owners::disown(tx, &Owner { dn: dn.clone(), directory: directory.clone(), ..Owner::default() })?;
            }
            Ok(())
        });
        Ok(recording.await?)
    }
}

fn fill_in(mut entry: Entry, name: &str, dogtags: &Entry) -> Entry {
    for attribute in ["uid", "cn", "sn"] {
        if entry.values(attribute).is_empty() {
            entry = entry.with(attribute, [dogtags.text(attribute).unwrap_or(name)]);
        }
    }
    for attribute in ["mail", "telephoneNumber", LOCK] {
        entry = entry.with(attribute, dogtags.text(attribute));
    }
    entry.with(ORIGIN, [&dogtags.dn])
}
