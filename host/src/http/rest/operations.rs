//! Health, metrics, and what kind of server this is.

use crate::{
    http::prelude::*,
    services::{
        expiry::Outlook,
        health::{Health, ServerInfo},
    },
};

pub fn health() -> OpenApiRouter<Arc<Health>> {
    OpenApiRouter::new().routes(routes!(healthz)).routes(routes!(readyz))
}

pub fn routes() -> OpenApiRouter<Arc<Health>> {
    OpenApiRouter::new().routes(routes!(get_metrics)).routes(routes!(get_info)).routes(routes!(get_status))
}

/// Whether the process is alive
#[utoipa::path(get, path = "/healthz", tag = "operations", security(()), responses((status = 200, body = String)))]
async fn healthz() -> &'static str {
    "ok\n"
}

/// Whether this node has the active policy, its database, and secrets that are still accepted
#[utoipa::path(get, path = "/readyz", tag = "operations", security(()), responses((status = 200, body = String)))]
async fn readyz(State(health): State<Arc<Health>>) -> Result<&'static str> {
    health.require_ready().await?;
    Ok("ready\n")
}

/// Metrics for Prometheus
#[utoipa::path(get, path = "/metrics", tag = "operations", security(()), responses((status = 200, body = String)))]
async fn get_metrics(State(health): State<Arc<Health>>) -> Response {
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], health.metrics()).into_response()
}

/// Say which service this is
#[utoipa::path(get, path = "/v1/info", tag = "operations", security(()), responses((status = 200, body = ServerInfo)))]
async fn get_info(State(health): State<Arc<Health>>) -> Result<Json<ServerInfo>> {
    health.server_info().await.map(Json)
}

/// Say what expires when, and what an operator must act on
#[utoipa::path(get, path = "/v1/status", tag = "operations", security(()), responses((status = 200, body = Outlook)))]
async fn get_status(State(health): State<Arc<Health>>) -> Result<Json<Outlook>> {
    health.status().await.map(Json)
}
