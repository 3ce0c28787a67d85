//! Questions about everyone at once: who can, what a candidate policy would change, and what no longer holds.
//!
//! Each is a job. It runs the real policy over the directory, on threads that yield to requests.

pub mod access;
mod circumstances;
pub mod drift;
mod error;
mod holdings;
pub mod impact;
pub mod item;
pub mod job;
mod jobs;
mod reissue;
mod running;
mod scan;
mod target;

use std::{collections::HashMap, sync::Arc};

use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::policy_admin::PolicyAdmin;
use crate::{
    adapters::store::Store,
    engine::{auth::Logins, clock::Clock, policy::Policies},
};

/// On one node.
const MOST_JOBS: usize = 4;

/// What the reviews are made of.
pub struct ReviewParts {
    /// Absent unless drift is looked for on a schedule.
    pub drift: Option<drift::DriftSettings>,
    pub store: Store,
    pub logins: Arc<Logins>,
    pub policies: Arc<Policies>,
    pub policy_admin: Arc<PolicyAdmin>,
    pub clock: Arc<Clock>,
}

pub struct Reviews {
    drift: Option<drift::DriftSettings>,
    store: Store,
    logins: Arc<Logins>,
    policies: Arc<Policies>,
    policy_admin: Arc<PolicyAdmin>,
    clock: Arc<Clock>,
    places: Arc<Semaphore>,
    /// How many people each authenticator had when they were last counted, for showing progress.
    populations: Mutex<HashMap<String, u64>>,
    drift_state: Mutex<drift::DriftState>,
}

impl Reviews {
    pub fn new(parts: ReviewParts) -> Arc<Self> {
        let ReviewParts { drift, store, logins, policies, policy_admin, clock } = parts;
        Arc::new(Self {
            drift,
            store,
            logins,
            policies,
            policy_admin,
            clock,
            places: Arc::new(Semaphore::new(MOST_JOBS)),
            populations: Mutex::default(),
            drift_state: Mutex::default(),
        })
    }
}
