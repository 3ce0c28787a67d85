//! What a client does with its account: registering, changing its contacts or its key, and deactivating it.

use serde::Deserialize;

use super::{
    Acme,
    account::{Account, AccountStatus},
    bindings::Binding,
    error::AcmeError,
    management::end_account,
    message::{FromAccount, KeyHolder, account_id_in},
    random_id,
};
use crate::{
    adapters::store::{Tx, records::Record},
    base::{error::Result, time::Time},
    model::event::Event,
    pki::{
        jose::{Jwk, Jws},
        x509::PublicKey,
    },
};

const MOST_CONTACTS: usize = 10;
/// RFC 5321, 4.5.3.1.3.
const LONGEST_ADDRESS: usize = 254;

pub struct NewAccount {
    pub contact: Vec<String>,
    pub only_existing: bool,
    /// It is read only if the key has no account.
    pub binding: Option<serde_json::Value>,
}

pub enum Registered {
    New(Account),
    Existing(Account),
}

/// RFC 8555, 7.3.5.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct KeyChange {
    account: String,
    old_key: Jwk,
}

fn check_contacts(contacts: &[String]) -> Result<(), AcmeError> {
    if contacts.len() > MOST_CONTACTS {
        return Err(AcmeError::InvalidContact("there are too many contacts"));
    }
    for contact in contacts {
        let address = contact.strip_prefix("mailto:").ok_or(AcmeError::UnsupportedContact)?;
        let is_plain = address.bytes().all(|byte| byte.is_ascii_graphic() && !b",?<>".contains(&byte));
        let parts: Vec<_> = address.split('@').collect();
        if !is_plain || address.len() > LONGEST_ADDRESS || parts.len() != 2 || parts.contains(&"") {
            return Err(AcmeError::InvalidContact("a contact is `mailto:` and one plain email address"));
        }
    }
    Ok(())
}

fn require_uncompromised(tx: &mut Tx, key: &PublicKey) -> Result<()> {
    if tx.is_key_compromised(key.fingerprint())? {
        return Err(AcmeError::CompromisedKey.into());
    }
    Ok(())
}

/// Spends the binding. Another request may have done that, or have registered the key, since both were looked up.
fn add_account(tx: &mut Tx, account: &Account, binding: &Binding, event: &Event) -> Result<Registered> {
    let key = account.public_key()?;
    if let Some(existing) = Account::with_key(tx, &key, &account.grant.profile)? {
        existing.require_valid()?;
        return Ok(Registered::Existing(existing));
    }
    require_uncompromised(tx, &key)?;
    let unspent = tx.find::<Binding>(&binding.id())?.ok_or(AcmeError::UnknownBinding)?;
    tx.remove::<Binding>(&unspent.id())?;

    let account = Account { grant: unspent.grant, ..account.clone() };
    let seq = tx.audit(event)?;
    tx.put(seq, &account)?;
    account.add_to_index(tx, seq)?;
    Ok(Registered::New(account))
}

impl Acme {
    /// A key that has an account gets that account, whatever else it sends: clients repeat their spent binding.
    pub async fn register(&self, holder: KeyHolder, asked: NewAccount) -> Result<Registered> {
        // The binding is looked up first. If a twin of this request spends it, the account is then there to be found.
        let offered = self.offered_binding(&holder, asked.binding).await;
        let key = holder.key.clone();
        let profile = holder.profile.clone();
        if let Some(account) = self.store.lookup(move |db| Account::with_key(db, &key, &profile)).await? {
            account.require_valid()?;
            self.nonces.spend(holder.nonce).await?;
            return Ok(Registered::Existing(account));
        }
        if asked.only_existing {
            return Err(AcmeError::NoSuchAccount.into());
        }

        let (proof, binding) = offered?;
        self.nonces.spend(holder.nonce).await?;
        check_contacts(&asked.contact)?;
        let revision = self.policies.current().await?;
        self.applicant_today(&binding.grant, &revision, holder.address).await?;

        let now = Time::now();
        let account = Account {
            id: random_id(),
            status: AccountStatus::Valid,
            grant: binding.grant.clone(),
            key: holder.jwk,
            contact: asked.contact,
            binding: proof,
            created: now,
            address: holder.address,
            last_used: now,
        };
        let detail = format!("{}: binding {}, key {}", holder.profile, binding.name(), account.key.thumbprint());
        let event = account.grant.event("acme-account", &account.id, holder.address).detail(detail);
        self.store.write(move |tx| add_account(tx, &account, &binding, &event)).await
    }

    async fn offered_binding(&self, holder: &KeyHolder, json: Option<serde_json::Value>) -> Result<(Jws, Binding)> {
        let json = json.ok_or(AcmeError::BindingRequired)?.to_string();
        let proof = Jws::parse(json.as_bytes()).map_err(|error| AcmeError::BadBinding(error.to_string()))?;
        let binding = self.verify_binding(&proof, holder).await?;
        Ok((proof, binding))
    }

    pub async fn change_contacts(&self, request: &FromAccount, contact: Vec<String>) -> Result<Account> {
        if contact == request.account.contact {
            return Ok(request.account.clone());
        }
        check_contacts(&contact)?;
        let id = request.account.id.clone();
        let event = request.event("acme-contact", &id).detail(contact.join(" "));
        let changing = self.store.write(move |tx| {
            let account = Account { contact: contact.clone(), ..Account::still_valid(tx, &id)? };
            tx.audit(&event)?;
            tx.replace(&account)?;
            Ok(account)
        });
        changing.await
    }

    pub async fn deactivate(&self, request: &FromAccount) -> Result<Account> {
        let id = request.account.id.clone();
        let event = request.event("acme-end", &id);
        self.store.write(move |tx| end_account(tx, &id, AccountStatus::Deactivated, &event)).await
    }

    /// The payload is a second JWS, by the new key.
    pub async fn change_key(&self, request: &FromAccount) -> Result<Account> {
        let new_jwk = read_key_change(request)?;
        let revision = self.policies.current().await?;
        self.owner_today(&request.account.grant, &revision, request.address).await?;

        let id = request.account.id.clone();
        let old_key = request.account.public_key()?;
        let event = request.event("acme-key-change", &id).detail(format!("key {}", new_jwk.thumbprint()));
        let changing = self.store.write(move |tx| {
            let old = Account::still_valid(tx, &id)?;
            if old.public_key()? != old_key {
                return Err(AcmeError::BadKeyChange("the key has been changed meanwhile").into());
            }
            let new = Account { key: new_jwk.clone(), ..old.clone() };
            let new_key = new.public_key()?;
            if let Some(other) = Account::with_key(tx, &new_key, &new.grant.profile)? {
                return Err(AcmeError::KeyInUse { account: other.id }.into());
            }
            require_uncompromised(tx, &new_key)?;

            let seq = tx.audit(&event)?;
            old.remove_from_index(tx)?;
            new.add_to_index(tx, seq)?;
            tx.replace(&new)?;
            Ok(new)
        });
        changing.await
    }
}

/// Returns the new key.
fn read_key_change(request: &FromAccount) -> Result<Jwk, AcmeError> {
    let inner = Jws::parse(&request.payload)?;
    let header = inner.header()?;
    let (Some(new_jwk), None, None) = (&header.jwk, &header.kid, &header.nonce) else {
        return Err(AcmeError::BadKeyChange("the inner header must have `jwk`, and neither `kid` nor `nonce`"));
    };
    let payload = inner.verify(&header, &new_jwk.public_key()?)?;
    if header.url.as_ref() != Some(&request.url) {
        return Err(AcmeError::BadKeyChange("the inner `url` is not the outer one"));
    }

    let change: KeyChange = serde_json::from_slice(&payload)
        .map_err(|_| AcmeError::BadKeyChange("the inner payload must have `account` and `oldKey`"))?;
    let account = &request.account;
    if account_id_in(&change.account, &account.grant.profile) != Some(&account.id) {
        return Err(AcmeError::BadKeyChange("`account` is not the account that has signed"));
    }
    if change.old_key.public_key()? != account.key.public_key()? {
        return Err(AcmeError::BadKeyChange("`oldKey` is not the account's key"));
    }
    Ok(new_jwk.required_members())
}
