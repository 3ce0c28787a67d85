//! Health, metrics, and what kind of server this is.

use crate::{app::config::Subsystem, base::metrics, http::prelude::*, services::domain};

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

/// Whether this node has the active policy, its database, and secrets that are still accepted
#[utoipa::path(get, path = "/readyz", tag = "operations", security(()), responses((status = 200, body = String)))]
async fn readyz(client: Client) -> Result<&'static str> {
    client.node.require_ready().await.map(|()| "ready\n")
}

/// Metrics for Prometheus
#[utoipa::path(get, path = "/metrics", tag = "operations", security(()), responses((status = 200, body = String)))]
async fn get_metrics(client: Client) -> Response {
    let node = &client.node;
    let refusals: usize = node.logins.directories.values().map(|directory| directory.password_refusals()).sum();
    let gauges = [
        (
            "kennel_policy_load_failing",
            "1 while the newest policy is not the active one",
            node.policies.last_error().is_some().into(),
        ),
        (
            "kennel_audit_chain_broken",
            "1 while the audit chain does not lead from a checkpoint that this node trusts",
            node.auditor.is_broken().into(),
        ),
        (
            "kennel_directory_password_rejected",
            "LDAP servers that refuse the service account's password",
            refusals as i64,
        ),
        (
            "kennel_token_pin_rejected",
            "1 while the PKCS #11 token refuses the PIN",
            node.auditor.signer.key.is_pin_rejected().into(),
        ),
        (
            "kennel_clock_jumped",
            "1 while the clock is further ahead than this instance can account for",
            node.clock.is_doubted().into(),
        ),
    ];
    let gauges: String = gauges.map(|(name, help, value)| metrics::gauge(name, help, value)).concat();
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], metrics::render() + &gauges).into_response()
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
