//! Reading the audit log.

use crate::{
    adapters::store::audit::{AuditFilter, AuditRecord, Tally},
    http::prelude::*,
};

pub fn routes() -> OpenApiRouter {
    OpenApiRouter::new().routes(routes!(list_audit)).routes(routes!(tally_decisions))
}

/// Search the audit log
#[utoipa::path(
    get, path = "/v1/audit", tag = "audit", params(AuditFilter, Paging),
    responses((status = 200, body = Page<AuditRecord>)),
)]
async fn list_audit(
    caller: Allowed<ReadAudit>,
    Query(filter): Query<AuditFilter>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<AuditRecord>>> {
    caller.node.store.read(move |db| db.audit_page(&filter, paging)).await.map(Json)
}

/// Count decisions and faults by revision, over the last 100,000 records
#[utoipa::path(get, path = "/v1/audit/tallies", tag = "audit", responses((status = 200, body = Vec<Tally>)))]
async fn tally_decisions(caller: Allowed<ReadAudit>) -> Result<Json<Vec<Tally>>> {
    caller.node.store.read(|db| db.tallies(100_000)).await.map(Json)
}
