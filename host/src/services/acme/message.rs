//! From a posted JWS to who has signed it (RFC 8555, 6.2 to 6.5).

use std::net::IpAddr;

use super::{Acme, account::Account, error::AcmeError, nonces::Nonce};
use crate::{
    base::error::Result,
    model::event::Event,
    pki::{
        jose::{Header, Jwk, Jws},
        x509::PublicKey,
    },
};

/// A request as it came.
pub struct Posted {
    /// That of the directory which it came to.
    pub profile: String,
    pub url: String,
    pub address: IpAddr,
    pub body: Vec<u8>,
}

/// A request that a valid account has signed. Its nonce is spent.
pub struct FromAccount {
    pub account: Account,
    pub payload: Vec<u8>,
    pub(super) url: String,
    pub(super) address: IpAddr,
}

/// A request that is signed by the key in it, which anyone can do. Its nonce is yet to be spent.
pub struct KeyHolder {
    pub payload: Vec<u8>,
    pub(super) key: PublicKey,
    pub(super) jwk: Jwk,
    pub(super) nonce: Nonce,
    pub(super) profile: String,
    pub(super) url: String,
    pub(super) address: IpAddr,
}

pub enum Signer {
    Account(Box<FromAccount>),
    Key(Box<KeyHolder>),
}

impl FromAccount {
    pub(super) fn event(&self, event: &'static str, target: impl ToString) -> Event {
        self.account.grant.event(event, target, self.address)
    }
}

impl Signer {
    pub fn payload(&self) -> &[u8] {
        match self {
            Self::Account(request) => &request.payload,
            Self::Key(holder) => &holder.payload,
        }
    }

    pub fn into_account(self) -> Result<FromAccount, AcmeError> {
        match self {
            Self::Account(request) => Ok(*request),
            Self::Key(_) => Err(AcmeError::BadHeader("this request needs `kid` in its header, and not `jwk`")),
        }
    }
}

/// The id at the end of an account's URL. The host may be any, since a client keeps the URL when the CA moves.
pub(super) fn account_id_in<'a>(url: &'a str, profile: &str) -> Option<&'a str> {
    let (_, id) = url.rsplit_once(&format!("/acme/{profile}/account/"))?;
    id.bytes().all(|byte| byte.is_ascii_hexdigit()).then_some(id)
}

/// A message whose signature has not been looked at.
struct Unverified {
    jws: Jws,
    header: Header,
    nonce: Nonce,
}

impl Acme {
    pub async fn verify(&self, posted: Posted) -> Result<Signer> {
        let message = self.read_message(&posted)?;
        match &message.header.kid {
            Some(kid) => Ok(Signer::Account(self.verify_by_account(kid, &message, posted).await?.into())),
            None => Ok(Signer::Key(verify_by_own_key(message, posted)?.into())),
        }
    }

    /// For a request that must carry its key.
    pub fn verify_key_holder(&self, posted: Posted) -> Result<KeyHolder, AcmeError> {
        verify_by_own_key(self.read_message(&posted)?, posted)
    }

    fn read_message(&self, posted: &Posted) -> Result<Unverified, AcmeError> {
        let jws = Jws::parse(&posted.body)?;
        let header = jws.header()?;
        header.require_signature_algorithm()?;
        if header.jwk.is_some() == header.kid.is_some() {
            return Err(AcmeError::BadHeader("the header must have either `jwk` or `kid`"));
        }
        let url = header.url.as_ref().ok_or(AcmeError::BadHeader("the header lacks `url`"))?;
        if *url != posted.url {
            return Err(AcmeError::WrongUrl(posted.url.clone()));
        }
        let nonce = header.nonce.as_ref().and_then(|text| self.nonces.read(text)).ok_or(AcmeError::BadNonce)?;
        Ok(Unverified { jws, header, nonce })
    }

    async fn verify_by_account(&self, kid: &str, message: &Unverified, posted: Posted) -> Result<FromAccount> {
        let id = account_id_in(kid, &posted.profile).ok_or(AcmeError::NoSuchAccount)?.to_owned();
        let found = self.store.lookup(move |db| db.find::<Account>(&id)).await?;
        let account =
            found.filter(|account| account.grant.profile == posted.profile).ok_or(AcmeError::NoSuchAccount)?;
        let payload = message.jws.verify(&message.header, &account.public_key()?).map_err(AcmeError::BadJws)?;
        account.require_valid()?;
        self.nonces.spend(message.nonce).await?;
        Ok(FromAccount { account, payload, url: posted.url, address: posted.address })
    }
}

fn verify_by_own_key(message: Unverified, posted: Posted) -> Result<KeyHolder, AcmeError> {
    let Unverified { jws, header, nonce } = message;
    let jwk =
        header.jwk.as_ref().ok_or(AcmeError::BadHeader("this request needs `jwk` in its header, and not `kid`"))?;
    let key = jwk.public_key()?;
    let payload = jws.verify(&header, &key)?;
    let Posted { profile, url, address, .. } = posted;
    Ok(KeyHolder { payload, key, jwk: jwk.required_members(), nonce, profile, url, address })
}
