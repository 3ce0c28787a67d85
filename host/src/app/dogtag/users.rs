//! Dogtag's own users and groups, with their password hashes and login certificates.

use std::collections::{BTreeSet, HashMap, HashSet};

use anyhow::Result;

use super::{
    Import, Mode,
    certificates::Signers,
    directory_draft::{DirectoryDraft, folded_dn},
    export::{Survey, decimal_serial},
    ledger::Membership,
};
use crate::{
    adapters::directory::{Entry, password},
    app::{install::to_ldif, users::is_user_name},
    base::{
        digest::Digest,
        files::{self, Access},
        text::counted,
    },
    engine::{auth::Authenticator, caller::LoginCertificate, issuers::Catalog},
    model::{
        contract::Name,
        event::Event,
        name::{Canonical, fold},
        owner::Owner,
    },
    pki::x509::received::ReceivedCertificate,
    services::owners,
};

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
        let (Some(name), Ok(origin)) = (dogtags.text("uid").filter(|name| is_user_name(name)), dogtags.name()) else {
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

    /// Only a user's first password comes, so that an older export cannot bring an old one back. Returns whether it has.
    fn plan_password(&mut self, name: &str, dogtags: &Entry, entry: &mut Entry) -> bool {
        let stored = dogtags.values("userPassword");
        let digest = (!stored.is_empty()).then(|| Digest::of_parts(stored));
        let before = self.ledger.users.insert(fold(name), digest).flatten();
        if before == digest || entry.values("userPassword") == stored {
            return false;
        }
        if before.is_some() || !entry.values("userPassword").is_empty() {
            self.report
                .to_do
                .push(format!("the password of {name} has changed in Dogtag, and not here; see `kennel user passwd`"));
            return false;
        }
        let hashes: Vec<_> = stored.iter().filter(|stored| password::has_known_scheme(stored)).cloned().collect();
        if hashes.is_empty() {
            let why = "their password, which is not hashed in a known way; set one with `kennel user passwd`";
            self.report.not_carried.push(format!("{name}: {why}"));
            return false;
        }
        *entry.values_mut("userPassword") = hashes;
        true
    }

    fn report_withdrawn_logins(&mut self, name: &str, dogtags: &Entry, entry: &Entry) {
        let imported = |it: &ReceivedCertificate| self.ledger.login_certificates.contains(&login_digest(name, it));
        for withdrawn in certificates_in(entry).filter(|it| imported(it) && !logs_in(it, dogtags)) {
            let serial = withdrawn.serial;
            self.report
                .to_do
                .push(format!("0x{serial} no longer logs {name} in to Dogtag, and does here until it is revoked"));
        }
        if dogtags.text(LOCK).is_some_and(|flag| flag.eq_ignore_ascii_case("true"))
            && entry.text(LOCK) != dogtags.text(LOCK)
        {
            self.report.to_do.push(format!("{name} has been locked in Dogtag, and not here; see `kennel user remove`"));
        }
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

    fn new_login_certificates(&mut self, name: &str, dogtags: &Entry, signers: &Signers) -> Vec<ReceivedCertificate> {
        let mut new = Vec::new();
        for certificate in certificates_in(dogtags).filter(|it| logs_in(it, dogtags)) {
            if signers.signer_of(&certificate).is_none() {
                let issuer = &certificate.issuer;
                self.report
                    .not_carried
                    .push(format!("{name}: a login certificate from {issuer}, whose key is not here"));
            } else if self.ledger.login_certificates.insert(login_digest(name, &certificate)) {
                new.push(certificate);
            }
        }
        new
    }

    /// Returns how many memberships are new. A group of the same name here gets the members.
    fn plan_groups(&mut self, groups: &[Entry], people: &mut People) -> usize {
        let mut in_export = BTreeSet::new();
        let mut count = 0;
        for dogtags in groups {
            let Some(name) = dogtags.text("cn") else { continue };
            let mut group = people.directory.group(name);
            let mut members: HashSet<_> = group.texts("member").map(folded_dn).collect();
            let before = group.values("member").len();
            for member in dogtags.texts("uniqueMember").chain(dogtags.texts("member")) {
                let Some(user) = people.by_origin.get(&folded_dn(member)) else { continue };
                let membership = Membership { group: name.into(), user: user.name.clone() };
                in_export.insert(membership.clone());
                if self.ledger.memberships.insert(membership) && members.insert(folded_dn(&user.dn)) {
                    group.values_mut("member").push(user.dn.clone().into());
                }
            }
            if group.values("member").len() > before {
                count += group.values("member").len() - before;
                people.directory.put(group);
            }
        }

        for Membership { group, user } in self.ledger.memberships.difference(&in_export).filter(|_| !groups.is_empty())
        {
            let Some(entry) = people.directory.user(user) else { continue };
            if people.directory.group(group).texts("member").any(|member| folded_dn(member) == folded_dn(&entry.dn)) {
                self.report
                    .to_do
                    .push(format!("{user} has left {group} in Dogtag, and not here; see `kennel user leave`"));
            }
        }
        count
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

    async fn record_logins(&self, logins: Vec<LoginCertificate>) -> Result<()> {
        let recording = self.instance.store.write(move |tx| {
            for login in &logins {
                if tx.find::<LoginCertificate>(&login.serial.to_string())?.is_none() {
                    let seq =
                        tx.audit(&Event::new("import", &login.serial).detail(format!("it logs {} in", login.user)))?;
                    tx.put(seq, login)?;
                }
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

fn certificates_in(entry: &Entry) -> impl Iterator<Item = ReceivedCertificate> {
    entry.values(CERTIFICATE).iter().filter_map(|der| ReceivedCertificate::from_der(der).ok())
}

fn login_digest(name: &str, certificate: &ReceivedCertificate) -> Digest {
    Digest::of_parts([fold(name).as_bytes(), &certificate.der])
}

/// Dogtag leaves old certificates in an entry, and only those that a `description` names log in.
fn logs_in(certificate: &ReceivedCertificate, dogtags: &Entry) -> bool {
    dogtags.texts("description").any(|description| describes(description, certificate))
}

/// A description is `2;SERIAL;ISSUER;SUBJECT`, where a name may have semicolons too.
fn describes(description: &str, certificate: &ReceivedCertificate) -> bool {
    let mut parts = description.splitn(3, ';').skip(1);
    let (Some(serial), Some(names)) = (parts.next(), parts.next()) else { return false };
    let is_issuer = |text: &str| Name::parse(text).is_ok_and(|name| name.folded() == certificate.issuer.folded());
    decimal_serial(serial).as_ref() == Some(&certificate.serial)
        && names.match_indices(';').any(|(end, _)| is_issuer(&names[..end]))
}
