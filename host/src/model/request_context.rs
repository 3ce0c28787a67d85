//! The circumstances of a request.

use std::{net::IpAddr, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::{base::time::Time, model::person::Person};

/// Who asks, from where and when. With the question, it is all that a decision depends on.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RequestContext {
    pub person: Arc<Person>,
    pub address: Option<IpAddr>,
    pub now: Time,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub original_requester: Option<String>,
}

impl RequestContext {
    pub fn new(person: Arc<Person>, address: Option<IpAddr>) -> Self {
        Self { person, address, now: Time::now(), original_requester: None }
    }
}
