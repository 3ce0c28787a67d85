//! Reading the audit log.

use crate::{
    adapters::store::audit::{AuditFilter, AuditRecord, Tally},
    http::prelude::*,
    services::audit_log::AuditLog,
};

pub fn routes() -> OpenApiRouter<Arc<AuditLog>> {
    OpenApiRouter::new().routes(routes!(list_audit)).routes(routes!(tally_decisions))
}

/// Search the audit log
#[utoipa::path(
    get, path = "/v1/audit", tag = "audit", params(AuditFilter, Paging),
    responses((status = 200, body = Page<AuditRecord>)),
)]
async fn list_audit(
    State(log): State<Arc<AuditLog>>,
    _: Allowed<ReadAudit>,
    Query(filter): Query<AuditFilter>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<AuditRecord>>> {
    log.search(filter, paging).await.map(Json)
}

/// Count decisions and faults by revision, over the last 100,000 records
#[utoipa::path(get, path = "/v1/audit/tallies", tag = "audit", responses((status = 200, body = Vec<Tally>)))]
async fn tally_decisions(State(log): State<Arc<AuditLog>>, _: Allowed<ReadAudit>) -> Result<Json<Vec<Tally>>> {
    log.tallies().await.map(Json)
}
