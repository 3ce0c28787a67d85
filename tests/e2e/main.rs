//! The real binary, against real servers and clients on loopback. `tests/setup.sh` installs them.
#![allow(clippy::unwrap_used)]

mod acls;
mod approvals;
mod audit;
mod authenticators;
mod authoring;
mod clients;
mod cluster;
mod directory;
mod durability;
mod enrollment;
mod hardening;
mod keys;
mod kra;
mod languages;
mod reload;
mod responder;
mod revocation;
mod sandbox;
mod support;
mod trials;
