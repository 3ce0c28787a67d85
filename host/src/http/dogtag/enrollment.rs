//! Profiles, enrolment and the approval queue.

use axum::routing::{get, post};
use serde_json::{Value, json};

use super::{Progress, listed, number, serial};
use crate::{
    base::secret::Secret,
    engine::{auth::Credentials, policy::profile::RenewalKind},
    http::prelude::*,
    services::ca::{Applicant, Application, Ca, Enrolled, OnRepeat, ProfileInfo, requests::Status},
};

const SERIAL_FIELD: &str = "serial_num";

pub fn routes() -> OpenApiRouter<Arc<Ca>> {
    OpenApiRouter::new()
        .route("/ca/rest/profiles", get(list_profiles))
        .route("/ca/rest/profiles/{name}", get(get_profile))
        .route("/ca/rest/certrequests/profiles", get(list_profiles))
        .route("/ca/rest/certrequests/profiles/{name}", get(get_template))
        .route("/ca/rest/certrequests", post(submit))
        .route("/ca/rest/certrequests/{id}", get(get_request))
        .route("/ca/rest/agent/certrequests", get(list_requests))
        .route("/ca/rest/agent/certrequests/{id}", get(review))
        .route("/ca/rest/agent/certrequests/{id}/{action}", post(act))
}

async fn list_profiles(State(ca): State<Arc<Ca>>) -> Result<Json<Value>> {
    let entry = |profile: ProfileInfo| {
        json!({
            "profileId": profile.name,
            "profileName": profile.name,
            "profileDescription": profile.description,
            "profileURL": format!("/ca/rest/profiles/{}", profile.name),
        })
    };
    Ok(listed(ca.profiles().await?.into_iter().map(entry)))
}

fn input_field(name: &str, label: &str) -> Value {
    json!({ "name": name, "Value": "", "Descriptor": { "Syntax": "string", "Description": label } })
}

fn input(id: &str, class: &str, name: &str, fields: Vec<Value>) -> Value {
    json!({ "id": id, "ClassID": class, "Name": name, "Attribute": fields, "ConfigAttribute": [] })
}

/// The credentials are inputs too, so that the client's dictionary of inputs can carry them.
fn inputs(profile: &ProfileInfo) -> Vec<Value> {
    let mut inputs = vec![match profile.renewal {
        None => {
            let request = vec![input_field("cert_request_type", "pkcs10"), input_field("cert_request", "The CSR")];
            input("i1", "certReqInputImpl", "Certificate Request Input", request)
        }
        Some(_) => {
            let serial = vec![input_field(SERIAL_FIELD, "The serial number of the certificate to renew")];
            input("i1", "serialNumRenewInputImpl", "Serial Number of Certificate to Renew", serial)
        }
    }];
    if profile.renewal != Some(RenewalKind::ByHolder) {
        let credentials = profile.credentials.iter().map(|field| input_field(&field.name, &field.label)).collect();
        inputs.push(input("i2", "genericInputImpl", "Credentials", credentials));
    }
    if !profile.inputs.is_empty() {
        let declared = profile.inputs.iter().map(|field| input_field(&field.name, &field.label)).collect();
        inputs.push(input("i3", "genericInputImpl", "The profile's own inputs", declared));
    }
    inputs
}

async fn get_profile(State(ca): State<Arc<Ca>>, Path(name): Path<String>) -> Result<Json<Value>> {
    let profile = ca.profile(&name).await?;
    Ok(Json(json!({
        "id": name,
        "classId": "caEnrollImpl",
        "name": name,
        "description": profile.description,
        "enabled": true,
        "visible": true,
        "authenticatorId": profile.authenticator,
        "Input": inputs(&profile),
        "Output": [],
        "PolicySets": { "PolicySet": [] },
    })))
}

async fn get_template(State(ca): State<Arc<Ca>>, Path(name): Path<String>) -> Result<Json<Value>> {
    let profile = ca.profile(&name).await?;
    Ok(Json(json!({ "ProfileID": name, "Renewal": profile.renewal.is_some(), "Input": inputs(&profile) })))
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Submission {
    #[serde(rename = "ProfileID")]
    profile: String,
    renewal: Option<bool>,
    /// A number, or text.
    serial_number: Option<Value>,
    input: Option<Vec<Fields>>,
    attributes: Option<Fields>,
}

#[derive(Deserialize)]
struct Fields {
    #[serde(rename = "Attribute")]
    fields: Option<Vec<Field>>,
}

#[derive(Deserialize)]
struct Field {
    name: String,
    #[serde(alias = "Value")]
    value: Option<Secret>,
}

pub(super) async fn enroll(
    ca: &Ca,
    profile: &str,
    form: Credentials,
    client: &Client,
    offered: OfferedProof,
) -> Result<Enrolled> {
    if form.0.get("cert_request_type").is_some_and(|kind| !["", "pkcs10"].contains(&kind.expose())) {
        return Err(Code::NotOffered.because("Kennel takes only `cert_request_type` pkcs10"));
    }
    let csr = form.0.get("cert_request").cloned().unwrap_or_default();
    // These clients send fields of their own too, so what the profile does not declare is dropped, as Dogtag does.
    let declared = ca.profile(profile).await?.inputs.into_iter().map(|field| field.name);
    let inputs = declared.filter_map(|name| Some((name.clone(), form.0.get(&name)?.expose().into()))).collect();
    let application = Application { profile, csr: csr.expose().as_bytes(), inputs };
    let applicant = Applicant::Form { fields: form, proof: offered.0 };
    ca.enroll(application, applicant, client.address, OnRepeat::NewRequest).await
}

pub(super) async fn renew(
    ca: &Ca,
    profile: &str,
    form: Credentials,
    client: &Client,
    offered: OfferedProof,
) -> Result<Enrolled> {
    let given = form.0.get(SERIAL_FIELD).map(|given| given.expose().trim()).filter(|given| !given.is_empty());
    let serial = given.map(serial).transpose()?;
    let applicant = Applicant::Form { fields: form, proof: offered.0 };
    ca.renew_by_serial(profile, serial.as_ref(), client.certificate.as_deref(), applicant, client.address).await
}

async fn submit(
    State(ca): State<Arc<Ca>>,
    client: Client,
    offered: OfferedProof,
    Query(authority): Query<super::authorities::ChosenAuthority>,
    Input(body): Input<Submission>,
) -> Result<Json<Value>> {
    authority.require_for(&ca, &body.profile).await?;
    let fields =
        body.input.into_iter().flatten().chain(body.attributes).flat_map(|group| group.fields.unwrap_or_default());
    let filled = fields.filter_map(|field| Some((field.name, field.value.filter(|value| !value.expose().is_empty())?)));
    let mut form = Credentials(filled.collect());
    if let Some(number) = body.serial_number {
        let digits = number.as_str().map_or_else(|| number.to_string(), String::from);
        form.0.entry(SERIAL_FIELD.into()).or_insert(Secret::new(digits));
    }
    let (kind, enrolled) = match body.renewal {
        Some(true) => ("renewal", renew(&ca, &body.profile, form, &client, offered).await?),
        _ => ("enrollment", enroll(&ca, &body.profile, form, &client, offered).await?),
    };
    let progress = match enrolled {
        Enrolled::Issued(issued, _) => Progress::complete(issued.serial),
        Enrolled::Pending(request) => Progress::of(&request),
    };
    Ok(listed([progress.info(kind)]))
}

async fn get_request(State(ca): State<Arc<Ca>>, Path(id): Path<String>) -> Result<Json<Value>> {
    Ok(Json(Progress::find(&ca, &id).await?.info("enrollment")))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct StatusFilter {
    #[serde(alias = "requestStatus")]
    request_state: Option<Status>,
    page_size: Option<usize>,
}

async fn list_requests(
    State(ca): State<Arc<Ca>>,
    caller: Caller,
    Query(filter): Query<StatusFilter>,
) -> Result<Json<Value>> {
    let page =
        ca.requests(&caller, false, filter.request_state, Paging { before: None, limit: filter.page_size }).await?;
    Ok(listed(page.items.iter().map(|request| Progress::of(request).info("enrollment"))))
}

async fn review(
    State(ca): State<Arc<Ca>>,
    caller: Allowed<ReviewRequests>,
    Path(id): Path<String>,
) -> Result<Json<Value>> {
    let request = ca.request(&caller, &number(&id)?.to_string()).await?;
    let mut notes = request.subject.clone();
    if let Some(draft) = &request.draft {
        notes += &format!("\nvalidity = {}\nkey = {}", draft.validity, draft.key);
        notes.extend(draft.extensions.iter().map(|extension| format!("\n{} = {}", extension.name, extension.value)));
    }
    notes.extend(request.inputs.0.iter().map(|(name, value)| format!("\ninput {name} = {value:?}")));
    Ok(Json(json!({
        "ProfileID": request.profile,
        "profileName": request.profile,
        "Renewal": false,
        "Input": [],
        "ProfilePolicySet": [],
        "nonce": "1",
        "requestId": request.id,
        "requestType": "enrollment",
        "requestStatus": request.status.name(),
        "requestOwner": request.identity.person.user,
        "requestNotes": notes,
    })))
}

async fn act(
    State(ca): State<Arc<Ca>>,
    caller: Allowed<ReviewRequests>,
    Path((id, action)): Path<(String, String)>,
) -> Result<StatusCode> {
    let id = number(&id)?.to_string();
    match action.as_str() {
        "approve" => ca.approve(&caller, &id, String::new()).await?,
        "reject" => ca.reject(&caller, &id, String::new()).await?,
        "cancel" => ca.cancel(&caller, &id, String::new()).await?,
        _ => {
            return Err(Code::NotOffered
                .because("Kennel's agents approve, reject and cancel; they do not edit or assign requests"));
        }
    };
    Ok(StatusCode::NO_CONTENT)
}
