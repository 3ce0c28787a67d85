//! Health, metrics, and what kind of server this is.

use super::prelude::*;
use crate::{config::Subsystem, domain, metrics};

pub fn health() -> OpenApiRouter {
    OpenApiRouter::new().routes(routes!(healthz)).routes(routes!(readyz))
}

pub fn routes() -> OpenApiRouter {
    OpenApiRouter::new().routes(routes!(get_metrics)).routes(routes!(get_info))
}

/// Whether the process is alive
#[utoipa::path(get, path = "/healthz", tag = "operations", security(()), responses((status = 200, body = String)))]
async fn healthz() -> &'static str {
    "ok\n"
}

/// Whether this node has the active policy and can reach its database
#[utoipa::path(get, path = "/readyz", tag = "operations", security(()), responses((status = 200, body = String)))]
async fn readyz(client: Client) -> Result<&'static str> {
    client.node.policies.current().await?;
    client.node.store.lookup(|db| db.audit_head()).await.map(|_| "ready\n")
}

/// Metrics for Prometheus
#[utoipa::path(get, path = "/metrics", tag = "operations", security(()), responses((status = 200, body = String)))]
async fn get_metrics(client: Client) -> Response {
    let failing = metrics::gauge(
        "kennel_policy_load_failing",
        "1 while the newest policy is not the active one",
        client.node.policies.last_error().is_some().into(),
    );
    let broken = metrics::gauge(
        "kennel_audit_chain_broken",
        "1 while the audit chain does not lead from this node's last checkpoint",
        client.node.audit_is_broken().into(),
    );
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], metrics::render() + &failing + &broken).into_response()
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ServerInfo {
    pub version: String,
    pub subsystem: Subsystem,
    /// The id of a stand-alone service's security domain.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub domain: Option<Digest>,
}

/// Say which service this is
#[utoipa::path(get, path = "/v1/info", tag = "operations", security(()), responses((status = 200, body = ServerInfo)))]
async fn get_info(Client { node, .. }: Client) -> Result<Json<ServerInfo>> {
    let domain = domain::find(&node.store).await?.map(|domain| domain.id);
    Ok(Json(ServerInfo { version: env!("CARGO_PKG_VERSION").into(), subsystem: node.config.subsystem(), domain }))
}
