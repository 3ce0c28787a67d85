//! The HTTP API. Its request and reply types are also what the command line sends and reads.

pub mod account;
pub mod acls;
mod admission;
mod audit;
mod budget;
pub mod certificates;
pub mod client;
mod console;
mod dogtag;
pub mod domain;
mod est;
mod extract;
pub mod kra;
mod listener;
pub mod operations;
pub mod policy;
pub mod problem;
pub mod requests;
mod responder;
mod routes;
mod server;
mod status;
mod tls;
pub mod trial;

pub use server::{Server, Service, URL_FILE};

/// What each file of routes uses.
mod prelude {
    pub use std::sync::Arc;

    pub use axum::{
        Json,
        extract::State,
        http::{StatusCode, header},
        response::{IntoResponse, Response},
    };
    pub use serde::{Deserialize, Serialize};
    pub use utoipa::{IntoParams, ToSchema};
    pub use utoipa_axum::{router::OpenApiRouter, routes};

    pub use super::extract::*;
    pub(crate) use crate::limits;
    pub use crate::{
        caller::{Caller, Proof},
        digest::Digest,
        error::{Code, Error, Result},
        policy::rights::*,
        store::{Page, Paging},
        time::Time,
    };

    /// Bytes that are not JSON.
    #[derive(ToSchema)]
    #[schema(value_type = String, format = Binary)]
    pub struct Binary(#[expect(dead_code, reason = "it is only described")] Vec<u8>);
}
