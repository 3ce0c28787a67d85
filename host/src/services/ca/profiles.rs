//! What an applicant may know of the profiles.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Ca;
use crate::{
    base::{background::blocking, error::Result, time::Period},
    engine::{
        auth::Field,
        policy::{Profile, Revision, profile::RenewalKind},
    },
    model::{contract::profile::InputField, issuer::IssuerName},
    pki::{guard::GuardLimits, keys::KeyType},
};

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ProfileInfo {
    pub name: String,
    pub description: String,
    pub authenticator: String,
    pub credentials: Vec<Field>,
    /// A token or client certificate may stand in for the credentials.
    pub accepts_login: bool,
    /// A request may come with no login at all.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub accepts_anonymous: bool,
    /// What a requester can fill in besides the CSR.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub inputs: Vec<InputField>,
    /// Host names in a CSR have been seen to make no difference, so a form need not ask for them.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub ignores_host_names: bool,
    /// It takes no CSR, and only renews other profiles' certificates, on Dogtag's routes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub renewal: Option<RenewalKind>,
    #[serde(default)]
    pub issuer: IssuerName,
    /// The longest, where a component decides it for each request.
    pub validity: Period,
    pub needs_approval: bool,
    pub renewable: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key_types: Option<Vec<KeyType>>,
}

impl Ca {
    /// Those that are enabled.
    pub async fn profiles(&self) -> Result<Vec<ProfileInfo>> {
        let revision = self.probed_revision().await?;
        revision.profiles.values().filter(|profile| profile.enabled).map(|profile| self.describe(profile)).collect()
    }

    pub async fn profile(&self, name: &str) -> Result<ProfileInfo> {
        self.describe(self.probed_revision().await?.enabled_profile(name)?)
    }

    /// The first description of a profile runs its components, which must not stall other requests.
    async fn probed_revision(&self) -> Result<Arc<Revision>> {
        let revision = self.policies.current().await?;
        blocking(move || {
            for profile in revision.profiles.values().filter(|profile| profile.enabled) {
                profile.ignores_host_names();
            }
            revision
        })
        .await
    }

    fn describe(&self, profile: &Profile) -> Result<ProfileInfo> {
        Ok(ProfileInfo {
            name: profile.name.clone(),
            description: profile.description.clone(),
            authenticator: profile.authenticator.clone(),
            credentials: self.logins.authenticator(&profile.authenticator)?.settings.credentials(),
            accepts_login: profile.authenticator == self.logins.settings.authenticator,
            issuer: profile.issuer.clone(),
            accepts_anonymous: self.admits_anonymous(profile),
            inputs: profile.inputs().into(),
            ignores_host_names: profile.ignores_host_names(),
            renewal: profile.renewal_kind(),
            validity: profile.longest_validity().unwrap_or_else(|| self.longest_validity_under(&profile.issuer)),
            needs_approval: profile.approval,
            renewable: profile.renewable,
            key_types: profile.key_types(),
        })
    }

    fn longest_validity_under(&self, issuer: &IssuerName) -> Period {
        let catalog = self.issuers.catalog();
        let newest = catalog.generations_of(issuer).next_back();
        newest.map_or_else(|| GuardLimits::default().max_validity, |generation| generation.limits.max_validity)
    }
}
