//! Profiles, enrolment and the approval queue.

use axum::routing::{get, post};
use serde_json::{Value, json};

use super::{Progress, listed, number};
use crate::{
    base::secret::Secret,
    engine::auth::Credentials,
    http::{
        prelude::*,
        rest::certificates::{ProfileInfo, profiles},
    },
    services::ca::{Applicant, Ca, Enrolled, Repeats, requests::Status},
};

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
    let entry = |it: ProfileInfo| json!({ "profileId": it.name, "profileName": it.name, "profileDescription": it.description, "profileURL": format!("/ca/rest/profiles/{}", it.name) });
    Ok(listed(profiles(&ca).await?.into_iter().map(entry)))
}

/// The credentials are inputs too, so that the client's dictionary of inputs can carry them.
async fn with_inputs(ca: &Ca, name: &str) -> Result<(ProfileInfo, Value)> {
    let profile = profiles(ca)
        .await?
        .into_iter()
        .find(|profile| profile.name == name)
        .ok_or_else(|| Code::NotFound.because("there is no such profile"))?;
    let field = |name: &str, label: &str| json!({ "name": name, "Value": "", "Descriptor": { "Syntax": "string", "Description": label } });
    let input = |id: &str, class: &str, name: &str, fields: Vec<Value>| json!({ "id": id, "ClassID": class, "Name": name, "Attribute": fields, "ConfigAttribute": [] });
    let request = vec![field("cert_request_type", "pkcs10"), field("cert_request", "The CSR")];
    let credentials = profile.credentials.iter().map(|it| field(&it.name, &it.label)).collect();
    Ok((
        profile,
        json!([
            input("i1", "certReqInputImpl", "Certificate Request Input", request),
            input("i2", "genericInputImpl", "Credentials", credentials)
        ]),
    ))
}

async fn get_profile(State(ca): State<Arc<Ca>>, Path(name): Path<String>) -> Result<Json<Value>> {
    let (profile, inputs) = with_inputs(&ca, &name).await?;
    Ok(Json(json!({
        "id": name, "classId": "caEnrollImpl", "name": name, "description": profile.description, "enabled": true, "visible": true,
        "authenticatorId": profile.authenticator, "Input": inputs, "Output": [], "PolicySets": { "PolicySet": [] },
    })))
}

async fn get_template(State(ca): State<Arc<Ca>>, Path(name): Path<String>) -> Result<Json<Value>> {
    Ok(Json(json!({ "ProfileID": name, "Renewal": false, "Input": with_inputs(&ca, &name).await?.1 })))
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Submission {
    #[serde(rename = "ProfileID")]
    profile: String,
    renewal: Option<bool>,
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

/// The fields of a form that the profile's authenticator asks for, or else what the request's headers offer.
pub(super) async fn applicant(ca: &Ca, profile: &str, mut form: Credentials, offered: Offered) -> Result<Applicant> {
    let revision = ca.node.policies.current().await?;
    let wanted = ca.node.logins.authenticator(&revision.profile(profile)?.authenticator)?.settings.credentials();
    form.0.retain(|name, value| {
        !value.expose().is_empty() && (name == "uid" || wanted.iter().any(|field| field.name == *name))
    });
    if form.0.is_empty() { offered.require().map(Applicant::Proof) } else { Ok(Applicant::Credentials(form)) }
}

pub(super) async fn enroll(
    ca: &Ca,
    profile: &str,
    form: Credentials,
    client: &Client,
    offered: Offered,
) -> Result<Enrolled> {
    if form.0.get("cert_request_type").is_some_and(|kind| !["", "pkcs10"].contains(&kind.expose())) {
        return Err(Code::NotOffered.because("Kennel takes only `cert_request_type` pkcs10"));
    }
    let csr = form.0.get("cert_request").cloned().unwrap_or_default();
    let applicant = applicant(ca, profile, form, offered).await?;
    ca.enroll(profile, Ca::read_csr(csr.expose().as_bytes())?, applicant, client.address, Repeats::AreNew).await
}

async fn submit(
    State(ca): State<Arc<Ca>>,
    client: Client,
    offered: Offered,
    Input(body): Input<Submission>,
) -> Result<Json<Value>> {
    if body.renewal == Some(true) {
        return Err(
            Code::NotOffered.because("Kennel renews at /v1/renew, by EST and for certmonger, but not by this route")
        );
    }
    let fields =
        body.input.into_iter().flatten().chain(body.attributes).flat_map(|group| group.fields.unwrap_or_default());
    let form = Credentials(fields.filter_map(|field| Some((field.name, field.value?))).collect());
    let progress = match enroll(&ca, &body.profile, form, &client, offered).await? {
        Enrolled::Issued(issued) => Progress::complete(issued.serial),
        Enrolled::Pending(request) => Progress::of(&request),
    };
    Ok(listed([progress.info("enrollment")]))
}

async fn get_request(State(ca): State<Arc<Ca>>, Path(id): Path<String>) -> Result<Json<Value>> {
    Ok(Json(Progress::find(&ca, &id).await?.info("enrollment")))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Which {
    #[serde(alias = "requestStatus")]
    request_state: Option<Status>,
    page_size: Option<usize>,
}

async fn list_requests(State(ca): State<Arc<Ca>>, caller: Caller, Query(which): Query<Which>) -> Result<Json<Value>> {
    let page =
        ca.requests(&caller, false, which.request_state, Paging { before: None, limit: which.page_size }).await?;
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
    Ok(Json(json!({
        "ProfileID": request.profile, "profileName": request.profile, "Renewal": false, "Input": [], "ProfilePolicySet": [], "nonce": "1",
        "requestId": request.id, "requestType": "enrollment", "requestStatus": request.status.name(),
        "requestOwner": request.identity.person.user, "requestNotes": notes,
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
        "reject" => ca.dismiss(&caller, &id, Status::Rejected, String::new()).await?,
        "cancel" => ca.dismiss(&caller, &id, Status::Canceled, String::new()).await?,
        _ => {
            return Err(Code::NotOffered
                .because("Kennel's agents approve, reject and cancel; they do not edit or assign requests"));
        }
    };
    Ok(StatusCode::NO_CONTENT)
}
