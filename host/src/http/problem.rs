//! Errors as RFC 9457 problem documents.

use axum::{
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use serde::{Deserialize, Serialize};

use crate::base::error::{Details, Error};

pub const MEDIA_TYPE: &str = "application/problem+json";

/// An error. Programs should go by `code`.
#[derive(Serialize, Deserialize, utoipa::ToSchema)]
pub struct ProblemDocument {
    #[serde(rename = "type")]
    kind: String,
    title: String,
    status: u16,
    #[serde(flatten)]
    pub details: Details,
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let details = self.details();
        let retry_after = details.retry_after;
        let status = StatusCode::from_u16(details.code.status()).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let title = status.canonical_reason().unwrap_or_default().into();
        let document = ProblemDocument { kind: "about:blank".into(), title, status: status.as_u16(), details };
        let mut response = (status, [(header::CONTENT_TYPE, MEDIA_TYPE)], axum::Json(document)).into_response();
        response.headers_mut().extend(retry_after.map(|seconds| (header::RETRY_AFTER, HeaderValue::from(seconds))));
        response.extensions_mut().insert(self);
        response
    }
}
