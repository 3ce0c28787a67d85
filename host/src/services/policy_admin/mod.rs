//! Seeing, changing and trying the policy of a running server.

mod acls;
mod candidate;
mod changes;
mod error;
mod revisions;
mod trials;

use std::sync::Arc;

use crate::{
    adapters::store::Store,
    engine::{auth::Logins, policy::Policies},
};

pub use acls::{EvaluatorSummary, acl, acls, evaluators};
pub use candidate::Candidate;
pub use revisions::{PolicyInfo, RevisionFiles, component};
pub use trials::{CheckReport, DryRun, ReplayRequest};

pub struct PolicyAdmin {
    store: Store,
    logins: Arc<Logins>,
    policies: Arc<Policies>,
}

impl PolicyAdmin {
    pub fn new(store: Store, logins: Arc<Logins>, policies: Arc<Policies>) -> Arc<Self> {
        Arc::new(Self { store, logins, policies })
    }
}
