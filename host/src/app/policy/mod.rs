//! The work of someone who writes and deploys policies.

pub mod bundles;
pub mod components;
pub mod deployment;
pub mod preview;
