//! Installing a master: a new security domain, with its first administrator and the stock policy.

use anyhow::Result;

use super::{BASE, Settings, Signers, pem};
use crate::{
    adapters::{
        directory::{Entry, ldif_storage, password},
        store::{Tx, policies::Origin},
    },
    app::install::{role_groups, system_certificates::shared_tags, to_ldif, user_dn},
    base::{
        digest::Digest,
        error::{self, Code},
        time::Time,
    },
    engine::policy::{self, Bundle, stock},
    model::{event::Event, subsystem::Subsystem},
    pki::x509::Certificate,
    services::domain::{Domain, Member, certificate_file, key_file},
};

impl Settings {
    pub(super) async fn install_master(&self, signers: Signers) -> Result<String> {
        let store = self.open_store().await?;
        let bundle = stock::bundle(self.subsystem, "", &[])?;
        let records = FirstRecords {
            domain: self.new_domain(&signers),
            ldif: self.directory_ldif(signers["admin"].certificate())?,
            member: Member { id: self.member.clone(), clone: false, joined: Time::now() },
            bundle: bundle.clone(),
        };
        store.write(move |tx| records.commit(tx)).await?;

        if self.store.url.is_none() {
            bundle.write(&self.folder.join("policy"))?;
        }
        let installed = self.write_instance(&signers, None)?;
        Ok(format!(
            "{installed}\n{} logs in with {} and {}; move that key off this machine.",
            self.admin,
            self.folder.join(certificate_file("admin")).display(),
            self.folder.join(key_file("admin")).display()
        ))
    }

    fn new_domain(&self, signers: &Signers) -> Domain {
        Domain {
            name: self.domain_name.clone(),
            id: Digest::of(&signers["subsystem"].certificate().der),
            subsystem: self.subsystem,
            certificates: shared_tags(self.subsystem).map(|tag| (tag.into(), pem(signers[tag].chain()))).collect(),
            required_agents: (self.subsystem == Subsystem::Kra).then_some(self.required_agents),
        }
    }

    fn directory_ldif(&self, admin_certificate: &Certificate) -> Result<String> {
        let password_hash = self.admin_password.as_ref().map(password::hash).transpose()?;
        let admin = Entry::new(user_dn(&self.admin, BASE))
            .with("uid", [&self.admin])
            .with("cn", [&self.admin])
            .with("userCertificate;binary", [&admin_certificate.der])
            .with("userPassword", password_hash);

        let agents = match self.subsystem {
            Subsystem::Kra => "Data Recovery Manager Agents",
            _ => "Online Certificate Status Manager Agents",
        };
        let roles = ["Administrators", "Auditors", "Security Domain Administrators", "Trusted Managers", agents];
        let groups = role_groups(&roles, BASE, &admin.dn);

        let mut entries = vec![admin];
        entries.extend(groups);
        Ok(to_ldif(&entries))
    }
}

/// What a master's database starts with.
struct FirstRecords {
    domain: Domain,
    member: Member,
    ldif: String,
    bundle: Bundle,
}

impl FirstRecords {
    fn commit(&self, tx: &mut Tx) -> error::Result<()> {
        // An install that was cut off can be run again.
        if tx.find::<Domain>("")?.is_some_and(|existing| existing.id == self.domain.id) {
            return Ok(());
        }
        let last_seq = tx.audit_head()?.seq;
        if last_seq != 0 {
            return Err(Code::Conflict.because("the database belongs to another instance"));
        }

        let seq = tx.audit(&Event::new("domain-found", &self.domain.name))?;
        tx.put(seq, &self.domain)?;
        tx.put(seq, &self.member)?;
        ldif_storage::put(tx, &self.ldif)?;
        policy::record_activation(tx, &self.bundle, None, Origin::Local, Vec::new(), None)?;
        Ok(())
    }
}
