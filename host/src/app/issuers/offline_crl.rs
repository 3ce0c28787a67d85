//! The CRL of a key that is kept elsewhere: saying what it must list, signing it there, and taking it in.

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};

use super::IssuerEditor;
use crate::{
    adapters::store::{Db, certificates::CrlState, issuers::stored_name},
    base::{
        error,
        time::{CLOCK_SKEW, Period, Time},
    },
    model::{
        event::Event,
        issuer::{GenerationId, IssuerOrGeneration},
        revocation::{Reason, Revocation},
        serial::Serial,
    },
    pki::{
        keys::PrivateKey,
        x509::{
            Certificate,
            crl::{Builder, Crl},
            pem,
        },
    },
};

pub const CRL_LABEL: &str = "X509 CRL";

/// All that the next CRL says, and the certificate of the key that is to sign it.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CrlRequest {
    pub issuer: GenerationId,
    /// PEM.
    pub certificate: String,
    pub number: u64,
    pub revoked: Vec<RevokedEntry>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RevokedEntry {
    pub serial: Serial,
    pub at: Time,
    pub reason: Reason,
}

pub struct LoadedCrl {
    pub generation: GenerationId,
    pub next_update: Time,
    /// Revoked here, and not in the CRL.
    pub missing: Vec<Serial>,
    /// The generations here whose certificates it lists, and that have not ended.
    pub revoked_issuers: Vec<GenerationId>,
}

/// How a CRL would be a step back from the one that is published.
enum Regression {
    /// Its number is not above this one.
    Number(i64),
    Drops(Serial),
}

type Entries = BTreeMap<Vec<u8>, Revocation>;

impl CrlRequest {
    /// The CRL in DER.
    pub fn sign(&self, key: &PrivateKey, validity: Period) -> Result<Vec<u8>> {
        let certificate = Certificate::read_all(self.certificate.as_bytes())?.swap_remove(0);
        key.require_match(&certificate)?;
        let now = Time::now();
        let mut builder = Builder::default();
        for RevokedEntry { serial, at, reason } in &self.revoked {
            builder.add(serial, Revocation { at: *at, reason: *reason }.no_later_than(now))?;
        }
        Ok(key.sign(builder.finish(&certificate, self.number, now, now + validity)?)?)
    }
}

fn entries_of(crl: &Crl) -> Result<Entries> {
    let mut entries = Entries::new();
    crl.each_entry(|serial, revocation| {
        entries.insert(Serial::new(serial).bytes().into(), revocation);
    })?;
    Ok(entries)
}

fn revoked_here(db: &mut Db, id: &GenerationId) -> error::Result<Entries> {
    let mut entries = Entries::new();
    db.each_revoked(id, Time::now(), |serial, revocation| {
        entries.insert(serial.bytes().into(), revocation);
        Ok(())
    })?;
    Ok(entries)
}

impl IssuerEditor {
    /// It keeps the entries of the last CRL for certificates that this instance does not know.
    pub async fn crl_request(&self, wanted: &IssuerOrGeneration) -> Result<CrlRequest> {
        let generation = self.catalog.find(wanted, Time::now())?;
        let name = stored_name(&generation.id);
        let last = self.store.read(move |db| db.crl(&name)).await?;
        let number = last.as_ref().map_or(0, |last| last.version.unsigned_abs()) + 1;
        let earlier = match last.filter(|last| !last.der.is_empty()) {
            Some(last) => entries_of(&Crl::parse(&last.der)?)?,
            None => Entries::new(),
        };

        let id = generation.id.clone();
        let reading = self.store.read(move |db| {
            let mut entries = revoked_here(db, &id)?;
            for (serial, revocation) in earlier {
                if db.revocation(&id, &Serial::new(&serial))?.is_none() {
                    entries.insert(serial, revocation);
                }
            }
            Ok(entries)
        });
        let entry = |(serial, Revocation { at, reason }): (Vec<u8>, _)| RevokedEntry {
            serial: Serial::new(&serial),
            at,
            reason,
        };
        let revoked = reading.await?.into_iter().map(entry).collect();
        Ok(CrlRequest { issuer: generation.id.clone(), certificate: generation.certificate().pem(), number, revoked })
    }

    /// `file` is PEM or DER. What it lists is revoked here too.
    pub async fn load_crl(&self, wanted: &IssuerOrGeneration, file: &[u8]) -> Result<LoadedCrl> {
        self.catalog.require_issuer(wanted.issuer())?;
        let der = pem::only(file, CRL_LABEL)?;
        let crl = Crl::parse(&der).context("that is not a whole CRL")?;
        let mut candidates = self.catalog.generations().filter(|generation| wanted.covers(&generation.id));
        let signer = candidates.find(|it| {
            crl.issuer.folded() == it.certificate().subject.folded() && crl.signed.verify(&it.certificate().key).is_ok()
        });
        let generation = signer
            .with_context(|| format!("the CRL is from {}, and no key of `{wanted}` has signed it", crl.issuer))?;
        let id = generation.id.clone();
        if !generation.is_offline {
            bail!("{id} signs its own CRL; `kennel issuer offline {id}` changes that");
        }
        let next_update = crl.next_update.context("the CRL has no nextUpdate")?;
        if next_update < Time::now() || crl.this_update > Time::now() + CLOCK_SKEW {
            bail!("the CRL is valid only from {} to {next_update}", crl.this_update);
        }
        let number = crl.number.as_ref().context("the CRL has no number")?;
        let version = i64::try_from(number).ok().context("the CRL's number is larger than 63 bits")?;

        let entries = entries_of(&crl)?;
        let below = self.catalog.generations().filter(|it| it.parent.as_ref() == Some(&id) && it.end.is_none());
        let revoked_issuers =
            below.filter(|it| entries.contains_key(it.certificate().serial.bytes())).map(|it| it.id.clone()).collect();
        let state = CrlState { version, revocations: 0, this_update: crl.this_update };
        let missing = self.store_crl(&id, state, der.clone(), entries).await?;
        Ok(LoadedCrl { generation: id, next_update, missing, revoked_issuers })
    }

    /// Returns the revocations that the CRL lacks.
    async fn store_crl(
        &self,
        id: &GenerationId,
        mut state: CrlState,
        der: Vec<u8>,
        entries: Entries,
    ) -> Result<Vec<Serial>> {
        let generation = id.clone();
        let storing = self.store.write(move |tx| {
            let name = stored_name(&generation);
            let revoked = revoked_here(tx, &generation)?.into_keys();
            let missing: Vec<_> =
                revoked.filter(|serial| !entries.contains_key(serial)).map(|it| Serial::new(&it)).collect();
            if let Some(last) = tx.crl(&name)?.filter(|last| last.der != der) {
                if last.version >= state.version {
                    return Ok(Err(Regression::Number(last.version)));
                }
                // A CRL that cannot be read may have listed any of them.
                let published = Crl::parse(&last.der).ok().and_then(|crl| entries_of(&crl).ok());
                let was_listed = |serial: &&Serial| published.as_ref().is_none_or(|it| it.contains_key(serial.bytes()));
                if let Some(serial) = missing.iter().find(was_listed) {
                    return Ok(Err(Regression::Drops(serial.clone())));
                }
            }
            tx.audit(
                &Event::new("crl", state.version)
                    .detail(format!("{} entries of {generation}, signed elsewhere", entries.len())),
            )?;
            for (serial, revocation) in &entries {
                let issued = tx.certificate(&Serial::new(serial))?;
                if let Some(issued) = issued.filter(|it| it.issuer == generation && it.revocation.is_none()) {
                    tx.audit(&Event::new("revoke", &issued.serial).detail(revocation.reason.name()))?;
                    tx.set_revocation(&issued, Some(*revocation))?;
                }
            }
            state.revocations = tx.revocation_count(&generation)? - i64::from(!missing.is_empty());
            tx.put_crl(&name, state, &der)?;
            Ok(Ok(missing))
        });
        match storing.await? {
            Ok(missing) => Ok(missing),
            Err(Regression::Number(last)) => {
                bail!("the CRL has the number {}, and {id} has had number {last} already", state.version)
            }
            Err(Regression::Drops(serial)) => bail!(
                "the CRL lacks {serial}, which the published CRL lists and which is still revoked; \
                 `kennel issuer crl-request {id}` prints all that it must list"
            ),
        }
    }
}
