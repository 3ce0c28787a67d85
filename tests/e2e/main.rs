//! The real binary, against real servers and clients on loopback. `tests/setup.sh` installs them.
#![allow(clippy::unwrap_used)]

mod acls;
mod approvals;
mod audit;
mod authenticators;
mod authoring;
mod backups;
mod clients;
mod clock;
mod cluster;
mod compromise;
mod damage;
mod directory;
mod durability;
mod enrollment;
mod hardening;
mod identity;
mod keys;
mod kra;
mod languages;
mod layers;
mod manual;
mod matching;
mod membership;
mod model;
mod reload;
mod responder;
mod revocation;
mod sandbox;
mod secrets;
mod signed_bytes;
mod standing;
mod support;
mod switchover;
mod trials;
mod upgrade;
