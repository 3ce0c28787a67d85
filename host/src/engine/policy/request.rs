//! A request for a certificate: all that a revision is given besides who asks. It is kept for approval and replay.

use std::{collections::BTreeMap, sync::Arc};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::error::DecisionError;
use crate::{
    base::{limits, text},
    engine::issuers::record::Der,
    model::{
        contract::profile::{Input, InputField, KeyUse},
        issuer::IssuerName,
        person::Person,
    },
    pki::x509::CsrContents,
};

#[derive(Clone, Serialize, Deserialize)]
pub struct CertificateRequest {
    pub profile: String,
    #[serde(rename = "wish")]
    pub csr: Arc<CsrContents>,
    /// The CSR's subject as it was encoded. It is kept only for a profile that can use it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub subject_der: Option<Der>,
    #[serde(default, skip_serializing_if = "Inputs::is_empty")]
    pub inputs: Inputs,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub renewal: Option<Renewal>,
    /// It is looked up only for a profile that needs it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub key_history: Option<Vec<KeyUse>>,
    /// It comes from an ACME order, so the certificate must have exactly its alternative names.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_ordered_names: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Renewal {
    pub certificate: Der,
    pub issuer: IssuerName,
    /// Absent where the certificate's owner asks, under the certificate's own profile.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mandate: Option<Mandate>,
}

/// The grounds for a renewal that does not rest on the requester's owning the certificate.
#[derive(Clone, Serialize, Deserialize)]
pub struct Mandate {
    /// The profile whose `acl` and `approval` apply. With none, the right to enrol is enough.
    pub profile: Option<String>,
    /// Whatever that profile says.
    pub needs_approval: bool,
    /// Whom the certificate is drafted for: its owner, or nobody.
    pub holder: Arc<Person>,
    /// For `user_origreq`.
    pub original_requester: Option<String>,
}

impl CertificateRequest {
    pub fn new(profile: &str, csr: CsrContents) -> Self {
        Self {
            profile: profile.into(),
            csr: Arc::new(csr),
            subject_der: None,
            inputs: Inputs::default(),
            renewal: None,
            key_history: None,
            has_ordered_names: false,
        }
    }

    pub fn mandate(&self) -> Option<&Mandate> {
        self.renewal.as_ref()?.mandate.as_ref()
    }
}

/// What a requester has filled in for a profile's input fields, by name.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Inputs(pub BTreeMap<String, String>);

impl FromIterator<(String, String)> for Inputs {
    fn from_iter<I: IntoIterator<Item = (String, String)>>(pairs: I) -> Self {
        Self(pairs.into_iter().collect())
    }
}

impl Inputs {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Drops the empty ones. It refuses one that is not declared, so that a mistyped name does not go unnoticed.
    pub fn checked(mut self, declared: &[InputField]) -> Result<Self, DecisionError> {
        self.0.retain(|_, value| !value.is_empty());
        for (name, value) in &self.0 {
            if !declared.iter().any(|field| field.name == *name) {
                let help = match declared {
                    [] => "it takes none".into(),
                    _ => text::suggest(name, declared.iter().map(|field| field.name.as_str())),
                };
                return Err(DecisionError::UnknownInput { name: text::shortened(name, 100), help });
            }
            if value.len() > limits::FIELD.0 {
                return Err(DecisionError::InputTooLong(name.clone()));
            }
        }
        Ok(self)
    }

    /// Those that a component has declared, in its order.
    pub(super) fn shown_for(&self, declared: &[InputField]) -> Result<Vec<Input>, DecisionError> {
        let mut shown = Vec::new();
        for InputField { name, required, .. } in declared {
            match self.0.get(name) {
                Some(value) => shown.push(Input { name: name.clone(), value: value.clone() }),
                None if *required => return Err(DecisionError::MissingInput(name.clone())),
                None => {}
            }
        }
        Ok(shown)
    }
}
