//! What the console's overview and its page for one certificate show.

use crate::{
    adapters::store::lifecycle::IssuedOnDay,
    http::prelude::*,
    model::serial::{PastedSerial, Serial},
    services::ca::{Ca, Story},
};

pub fn routes() -> OpenApiRouter<Arc<Ca>> {
    OpenApiRouter::new().routes(routes!(get_story)).routes(routes!(count_issuance))
}

/// Show a certificate's fields, chain and history, and the decision that made it
#[utoipa::path(
    get, path = "/v1/certificates/{serial}/story", tag = "certificates", params(("serial" = Serial, Path)),
    responses((status = 200, body = Story)),
)]
async fn get_story(
    State(ca): State<Arc<Ca>>,
    caller: Allowed<ReadCertificate>,
    Path(PastedSerial(serial)): Path<PastedSerial>,
) -> Result<Json<Story>> {
    ca.story(&caller, &serial).await.map(Json)
}

/// Count the certificates issued on each of the last 30 days, over the newest 100,000
#[utoipa::path(get, path = "/v1/issuance", tag = "certificates", responses((status = 200, body = Vec<IssuedOnDay>)))]
async fn count_issuance(State(ca): State<Arc<Ca>>, caller: Caller) -> Result<Json<Vec<IssuedOnDay>>> {
    ca.recent_issuance(&caller).await.map(Json)
}
