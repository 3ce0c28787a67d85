//! ACME's bindings and accounts, for the people whom they belong to.

use super::certificates::OwnerFilter;
use crate::{
    http::{
        acme::urls::{Origin, Urls},
        prelude::*,
    },
    model::owner::Owner,
    services::acme::{
        Acme,
        account::{Account, AccountStatus},
    },
};

pub fn routes() -> OpenApiRouter<Arc<Acme>> {
    OpenApiRouter::new().routes(routes!(bind)).routes(routes!(list_accounts)).routes(routes!(end_account))
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct BindingRequest {
    pub profile: String,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct BindingInfo {
    pub kid: String,
    /// In base64url. It is not shown again.
    pub hmac_key: String,
    /// Until then, it opens one account.
    pub expires: Time,
    /// The URL of the profile's ACME directory.
    pub directory: String,
    pub clients: Vec<ClientSetup>,
}

/// What to paste for one client. It expects the CA's root in `ca.pem`.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct ClientSetup {
    pub client: String,
    pub text: String,
}

/// Each value follows an `=`, since an HMAC key may start with `-`.
fn client_setups(directory: &str, kid: &str, key: &str) -> Vec<ClientSetup> {
    let certbot = format!(
        "REQUESTS_CA_BUNDLE=ca.pem certbot certonly --server={directory} --eab-kid={kid} --eab-hmac-key={key} \
         --agree-tos --register-unsafely-without-email --standalone -d HOST"
    );
    let lego = format!(
        "LEGO_CA_CERTIFICATES=ca.pem lego --server={directory} --eab --kid={kid} --hmac={key} \
         --accept-tos --email=EMAIL --http --domains=HOST run"
    );
    let caddy = format!("tls {{\n    ca {directory}\n    ca_root ca.pem\n    eab {kid} {key}\n}}");
    let setups = [("certbot", certbot), ("lego", lego), ("Caddy", caddy)];
    setups.map(|(client, text)| ClientSetup { client: client.into(), text }).into()
}

/// Get a key with which an ACME client can open one account
#[utoipa::path(
    post, path = "/v1/acme/bindings", tag = "acme", request_body = BindingRequest,
    responses((status = 201, body = BindingInfo)),
)]
async fn bind(
    State(acme): State<Arc<Acme>>,
    client: Client,
    origin: Origin,
    offered: OfferedProof,
    body: Result<Input<BindingRequest>>,
) -> Result<(StatusCode, Json<BindingInfo>)> {
    let proof = offered.require()?;
    let Input(BindingRequest { profile }) = body?;
    let binding = acme.bind(&profile, proof, client.address).await?;
    let directory = Urls { origin, profile }.directory();
    let hmac_key = binding.hmac_key.expose().to_owned();
    let clients = client_setups(&directory, &binding.kid, &hmac_key);
    Ok((
        StatusCode::CREATED,
        Json(BindingInfo { kid: binding.kid, hmac_key, expires: binding.expires, directory, clients }),
    ))
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct AcmeAccountInfo {
    pub id: String,
    pub status: AccountStatus,
    pub profile: String,
    pub owner: Owner,
    pub contact: Vec<String>,
    /// Of its key (RFC 7638).
    pub thumbprint: String,
    pub created: Time,
    /// Where it was registered from.
    pub address: String,
    /// To within a day.
    pub last_used: Time,
}

impl From<Account> for AcmeAccountInfo {
    fn from(account: Account) -> Self {
        let Account { id, status, grant, key, contact, created, address, last_used, .. } = account;
        Self {
            id,
            status,
            profile: grant.profile,
            owner: grant.owner,
            contact,
            thumbprint: key.thumbprint(),
            created,
            address: address.to_string(),
            last_used,
        }
    }
}

/// List ACME accounts
#[utoipa::path(
    get, path = "/v1/acme/accounts", tag = "acme", params(OwnerFilter, Paging),
    responses((status = 200, body = Page<AcmeAccountInfo>)),
)]
async fn list_accounts(
    State(acme): State<Arc<Acme>>,
    caller: Allowed<ListOwnCertificates>,
    Query(owner): Query<OwnerFilter>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<AcmeAccountInfo>>> {
    Ok(Json(acme.accounts(&caller, owner.mine, paging).await?.map(Into::into)))
}

/// End an ACME account; its certificates stay valid
#[utoipa::path(
    post, path = "/v1/acme/accounts/{id}/end", tag = "acme", params(("id" = String, Path)),
    responses((status = 200, body = AcmeAccountInfo)),
)]
async fn end_account(
    State(acme): State<Arc<Acme>>,
    caller: Allowed<LogIn>,
    Path(id): Path<String>,
) -> Result<Json<AcmeAccountInfo>> {
    Ok(Json(acme.end(&caller, id).await?.into()))
}
