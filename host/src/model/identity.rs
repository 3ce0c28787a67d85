//! The outcome of a login.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{
    base::digest::Digest,
    model::{owner::Owner, person::Person, serial::Serial},
};

/// Someone who has been authenticated.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Identity {
    pub person: Arc<Person>,
    pub owner: Owner,
    /// The client certificate that they logged in with.
    pub certificate: Option<Serial>,
    /// The digest of the token that stands in for that login.
    #[serde(skip)]
    pub session: Option<Digest>,
}

impl Identity {
    /// Stands for a caller who has not logged in. It owns nothing.
    pub fn nobody(declared: &[String]) -> Self {
        Self { person: Arc::new(Person::nobody(declared)), owner: Owner::default(), certificate: None, session: None }
    }
}
