//! The HTTP front end. A route only translates between its protocol and a service.

mod acme;
mod admission;
mod budget;
mod channel_binding;
mod console;
mod dogtag;
mod est;
mod extract;
pub mod listener;
mod overload;
pub mod problem;
pub mod rest;
pub mod routes;
pub mod settings;
pub mod tls;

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
    pub(crate) use crate::base::limits;
    pub use crate::{
        adapters::store::{Page, Paging},
        base::{
            digest::Digest,
            error::{Code, Error, Result},
            time::Time,
        },
        engine::{
            caller::{Caller, Proof},
            policy::rights::*,
        },
    };

    /// Bytes that are not JSON.
    #[derive(ToSchema)]
    #[schema(value_type = String, format = Binary)]
    pub struct Binary(#[expect(dead_code, reason = "it is only described")] Vec<u8>);
}
