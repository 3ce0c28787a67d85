//! What an applicant may know of the profiles.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Ca;
use crate::{
    base::{error::Result, time::Period},
    engine::{auth::Field, policy::Profile},
    model::issuer::IssuerName,
    pki::keys::KeyType,
};

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ProfileInfo {
    pub name: String,
    pub description: String,
    pub authenticator: String,
    pub credentials: Vec<Field>,
    /// A token or client certificate may stand in for the credentials.
    pub accepts_login: bool,
    #[serde(default)]
    pub issuer: IssuerName,
    pub validity: Period,
    pub needs_approval: bool,
    pub renewable: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key_types: Option<Vec<KeyType>>,
}

impl Ca {
    pub async fn profiles(&self) -> Result<Vec<ProfileInfo>> {
        self.policies.current().await?.profiles.values().map(|profile| self.describe(profile)).collect()
    }

    pub async fn profile(&self, name: &str) -> Result<ProfileInfo> {
        self.describe(self.policies.current().await?.profile(name)?)
    }

    fn describe(&self, profile: &Profile) -> Result<ProfileInfo> {
        Ok(ProfileInfo {
            name: profile.name.clone(),
            description: profile.description.clone(),
            authenticator: profile.authenticator.clone(),
            credentials: self.logins.authenticator(&profile.authenticator)?.settings.credentials(),
            accepts_login: profile.authenticator == self.logins.settings.authenticator,
            issuer: profile.issuer.clone(),
            validity: profile.validity,
            needs_approval: profile.approval,
            renewable: profile.renewable,
            key_types: profile.limits.key_types.clone(),
        })
    }
}
