//! The form-and-XML routes that certmonger calls.

use axum::{extract::RawQuery, routing::get};

use super::{Progress, decimal, enrollment};
use crate::{
    base::{base64, secret::Secret, text},
    engine::auth::Credentials,
    http::prelude::*,
    services::ca::{Ca, Enrolled},
};

pub fn routes() -> OpenApiRouter<Arc<Ca>> {
    OpenApiRouter::new()
        .route("/ca/ee/ca/profileSubmit", get(submit).post(submit))
        .route("/ca/ee/ca/profileSubmitSSLClient", get(submit).post(submit))
        .route("/ca/ee/ca/checkRequest", get(check).post(check))
        .route("/ca/ee/ca/displayCertFromRequest", get(display).post(display))
        .route("/ca/ee/ca/profileList", get(list).post(list))
}

/// Markup, with all of its text escaped.
struct Xml(String);

fn leaf(name: &str, text: impl ToString) -> Xml {
    let text = text::printable(&text.to_string()).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    node(name, [Xml(text.replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}"))])
}

fn node(name: &str, children: impl IntoIterator<Item = Xml>) -> Xml {
    Xml(format!("<{name}>{}</{name}>", children.into_iter().map(|child| child.0).collect::<String>()))
}

impl IntoResponse for Xml {
    fn into_response(self) -> Response {
        ([(header::CONTENT_TYPE, "application/xml")], format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>{}", self.0))
            .into_response()
    }
}

/// Status 3 is final, and after 1 certmonger tries again. It reads the body whatever the HTTP status.
pub fn failure(error: &Error) -> Response {
    let is_final = match error.code() {
        Code::NotOffered => true,
        Code::Throttled => false,
        code => !code.is_fault(),
    };
    let status = StatusCode::from_u16(error.code().status()).unwrap_or_default();
    (status, node("XMLResponse", [leaf("Status", if is_final { 3 } else { 1 }), leaf("Error", error)])).into_response()
}

fn form(RawQuery(query): RawQuery, Raw(body): Raw) -> Credentials {
    let query = query.unwrap_or_default();
    let pairs = url::form_urlencoded::parse(query.as_bytes()).chain(url::form_urlencoded::parse(&body));
    Credentials(pairs.map(|(name, value)| (name.into_owned(), Secret::new(value))).collect())
}

fn field<'a>(form: &'a Credentials, name: &str) -> &'a str {
    form.0.get(name).map_or("", Secret::expose)
}

async fn submit(
    State(ca): State<Arc<Ca>>,
    client: Client,
    offered: OfferedProof,
    query: RawQuery,
    body: Raw,
) -> Response {
    let form = form(query, body);
    let profile = field(&form, "profileId");
    let enrolled = match field(&form, "renewal") {
        "true" => enrollment::renew(&ca, profile, form.clone(), &client, offered).await,
        _ => enrollment::enroll(&ca, profile, form.clone(), &client, offered).await,
    };
    match enrolled {
        Ok(Enrolled::Issued(issued, _)) => {
            let fields = [
                leaf("Id", decimal(&issued.serial)),
                leaf("SubjectDN", &issued.subject),
                leaf("serialno", &issued.serial),
                leaf("b64", base64::encode(&issued.der)),
            ];
            node("XMLResponse", [leaf("Status", 0), node("Requests", [node("Request", fields)])]).into_response()
        }
        Ok(Enrolled::Pending(request)) => node(
            "XMLResponse",
            [leaf("Status", 2), leaf("Error", "The request waits for an agent"), leaf("RequestId", request.id)],
        )
        .into_response(),
        Err(error) => failure(&error),
    }
}

fn page(content: Result<Vec<Xml>>) -> Xml {
    node("xml", content.unwrap_or_else(|error| vec![node("fixed", [leaf("unexpectedError", error)])]))
}

fn heading(progress: &Progress) -> Xml {
    node("header", [leaf("status", progress.status.name()), leaf("requestId", &progress.id)])
}

async fn check(State(ca): State<Arc<Ca>>, query: RawQuery, body: Raw) -> Xml {
    page(Progress::find(&ca, field(&form(query, body), "requestId")).await.map(|progress| vec![heading(&progress)]))
}

/// Only for a request that was queued. A serial number is no secret, so it fetches nothing here.
async fn display(State(ca): State<Arc<Ca>>, query: RawQuery, body: Raw) -> Xml {
    let fetch = async {
        let request = ca.find_request(field(&form(query, body), "requestId")).await?;
        let certificate = leaf("base64Cert", base64::encode(ca.certificate_for(&request).await?.der));
        Ok(vec![heading(&Progress::of(&request)), node("records", [node("record", [certificate])])])
    };
    page(fetch.await)
}

async fn list(State(ca): State<Arc<Ca>>) -> Xml {
    let record = |name: String| node("record", [node("set", [leaf("profileId", name)])]);
    let all = ca.profiles().await.map(|all| node("list", all.into_iter().map(|profile| record(profile.name))));
    page(all.map(|list| vec![node("output", [node("set", [node("record", [list])])])]))
}
