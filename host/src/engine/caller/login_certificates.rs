//! Certificates that log their holder in whatever their profile, because they did so at the CA that they came from.

use serde::{Deserialize, Serialize};

use super::Callers;
use crate::{
    adapters::store::{Tx, certificates::Issued, records::Record},
    base::error::Result,
    engine::auth::{Lookup, Rejection},
    model::{name::fold, serial::Serial},
    pki::x509::Certificate,
};

#[derive(Serialize, Deserialize)]
pub struct LoginCertificate {
    pub serial: Serial,
    pub user: String,
}

impl Record for LoginCertificate {
    const KIND: &'static str = "login-certificate";

    fn id(&self) -> String {
        self.serial.to_string()
    }
}

impl LoginCertificate {
    /// A renewal logs in if the certificate before it did. `seq` is the audit record of the renewal.
    pub fn pass_on(tx: &mut Tx, seq: i64, renewal: &Issued) -> Result<()> {
        let Some(old) = renewal.lineage.renews.as_ref().filter(|_| renewal.owner.is_known()) else { return Ok(()) };
        match tx.find::<Self>(&old.to_string())? {
            Some(old) => tx.put(seq, &Self { serial: renewal.serial.clone(), ..old }),
            None => Ok(()),
        }
    }
}

impl Callers {
    /// Whether it is one of these. If so, it fills in the owner: the user whose entry holds the certificate.
    pub async fn is_login_certificate(&self, issued: &mut Issued, certificate: &Certificate) -> Result<bool> {
        let id = issued.serial.to_string();
        let Some(login) = self.store.lookup(move |db| db.find::<LoginCertificate>(&id)).await? else {
            return Ok(false);
        };
        if issued.owner.is_known() {
            return Ok(true);
        }
        match self.logins.main().look_up(Lookup::ByCertificate(certificate), &[]).await {
            Ok(holder) if fold(&holder.person.user) == fold(&login.user) => {
                issued.owner = holder.owner;
                Ok(true)
            }
            Ok(_) | Err(Rejection::Unknown(_)) => Ok(false),
            Err(failure) => Err(failure.into()),
        }
    }
}
