//! Gives out one-time PINs.

use std::path::Path;

use anyhow::{Context, Result, bail};

use super::{local::LocalInstance, users::find_entry};
use crate::{
    adapters::directory::Change,
    base::secret::Secret,
    engine::auth::{Authenticator, Kind, Logins, pin},
    model::event::Event,
};

const PIN_LENGTH: usize = 12;

/// Stores the PIN from the file, or else a random one, in the user's entry, and returns it.
pub async fn set(
    instance: &LocalInstance,
    authenticator: Option<&str>,
    user: &str,
    pin_file: Option<&Path>,
) -> Result<Secret> {
    let logins = instance.logins()?;
    let authenticator = pin_authenticator(&logins, authenticator)?;
    let entry = find_entry(authenticator, user).await?;
    let pin = match pin_file {
        Some(path) => Secret::read(path)?,
        None => Secret::generate(PIN_LENGTH),
    };

    let change = Change::Replace(authenticator.settings.pin_attribute.clone(), vec![pin::stored(&entry.dn, &pin)]);
    let event = Event::new("set-pin", &entry.dn).detail("");
    instance.store.write(move |tx| tx.audit(&event)).await?;
    let stored = authenticator.directory.modify(&entry, &[change]).await;
    stored.with_context(|| format!("cannot store the PIN in {}", entry.dn))?;
    Ok(pin)
}

/// The name may be left out if only one authenticator takes PINs.
fn pin_authenticator<'a>(logins: &'a Logins, name: Option<&str>) -> Result<&'a Authenticator> {
    let mut matching = logins
        .authenticators
        .values()
        .filter(|authenticator| authenticator.settings.kind == Kind::Pin)
        .filter(|authenticator| name.is_none_or(|name| name == authenticator.name));
    match (matching.next(), matching.next()) {
        (Some(only), None) => Ok(only),
        _ => bail!("name one authenticator of kind `pin` with --authenticator"),
    }
}
