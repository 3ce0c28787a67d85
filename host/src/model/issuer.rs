//! The names of an instance's issuers, and of each one's generations of keys.

use std::{
    fmt,
    str::FromStr,
    sync::{Arc, LazyLock},
};

use serde::{Deserialize, Serialize};
use utoipa::{
    PartialSchema, ToSchema,
    openapi::{RefOr, Schema},
};

use crate::base::{text, time::written_as_text};

const LONGEST_NAME: usize = 64;

/// Such as `default`. It is safe in a URL and in a file's name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, ToSchema)]
#[serde(try_from = "String", into = "String")]
#[schema(value_type = String)]
pub struct IssuerName(Arc<str>);

/// One key of an issuer, such as `default.2`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct GenerationId {
    pub issuer: IssuerName,
    /// From 1. None is used twice.
    pub number: u32,
}

/// A generation, or an issuer as a whole.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub enum IssuerOrGeneration {
    Issuer(IssuerName),
    Generation(GenerationId),
}

#[derive(Debug, thiserror::Error)]
pub enum BadIssuerName {
    #[error("{0:?} cannot name an issuer; use up to {LONGEST_NAME} lower-case letters, digits, `-` and `_`")]
    Name(String),
    #[error("{0:?} does not name a generation, as `default.1` does")]
    Generation(String),
}

impl PartialSchema for GenerationId {
    fn schema() -> RefOr<Schema> {
        String::schema()
    }
}

impl ToSchema for GenerationId {}

impl IssuerName {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl Default for IssuerName {
    fn default() -> Self {
        static DEFAULT: LazyLock<IssuerName> = LazyLock::new(|| IssuerName("default".into()));
        DEFAULT.clone()
    }
}

impl GenerationId {
    /// The key that an instance was made with, which `[ca]` in `kennel.toml` describes.
    pub fn original() -> Self {
        Self { issuer: IssuerName::default(), number: 1 }
    }

    pub fn is_original(&self) -> bool {
        *self == Self::original()
    }
}

impl IssuerOrGeneration {
    pub fn covers(&self, id: &GenerationId) -> bool {
        match self {
            Self::Issuer(name) => id.issuer == *name,
            Self::Generation(own) => own == id,
        }
    }
    pub fn issuer(&self) -> &IssuerName {
        match self {
            Self::Issuer(name) => name,
            Self::Generation(id) => &id.issuer,
        }
    }
}

impl FromStr for IssuerName {
    type Err = BadIssuerName;

    fn from_str(name: &str) -> Result<Self, BadIssuerName> {
        let is_allowed = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || b"-_".contains(&byte);
        if name.is_empty() || name.len() > LONGEST_NAME || name.starts_with('-') || !name.bytes().all(is_allowed) {
            return Err(BadIssuerName::Name(text::shortened(name, 100)));
        }
        Ok(Self(name.into()))
    }
}

impl FromStr for GenerationId {
    type Err = BadIssuerName;

    fn from_str(id: &str) -> Result<Self, BadIssuerName> {
        let malformed = || BadIssuerName::Generation(text::shortened(id, 100));
        let (name, number) = id.split_once('.').ok_or_else(malformed)?;
        Ok(Self { issuer: name.parse()?, number: number.parse().map_err(|_| malformed())? })
    }
}

impl FromStr for IssuerOrGeneration {
    type Err = BadIssuerName;

    fn from_str(text: &str) -> Result<Self, BadIssuerName> {
        if text.contains('.') { text.parse().map(Self::Generation) } else { text.parse().map(Self::Issuer) }
    }
}

impl fmt::Display for IssuerName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.0)
    }
}

impl fmt::Display for GenerationId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}.{}", self.issuer, self.number)
    }
}

impl fmt::Display for IssuerOrGeneration {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Issuer(name) => name.fmt(out),
            Self::Generation(id) => id.fmt(out),
        }
    }
}

written_as_text!(IssuerName, GenerationId, IssuerOrGeneration);
