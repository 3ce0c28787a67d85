//! Which routes each service has, and the OpenAPI description that is made from them.

use std::sync::Arc;

use axum::{Router, body::Bytes, http::header, middleware::from_fn_with_state, routing::get};
use utoipa::openapi::{
    ContentBuilder, Info, OpenApi, Ref, ResponseBuilder,
    security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme},
};
use utoipa_axum::router::OpenApiRouter;

use super::{
    acme,
    admission::{Admission, around},
    console, dogtag, est, problem,
    rest::{
        self, account, acls, audit, certificates, decisions, domain, issuers, kra, operations, policy, requests,
        responder, reviews,
        status::{self, OcspService},
        stories, trials,
    },
};
use crate::{
    base::error::Code,
    http::settings::ServerSettings,
    services::{
        accounts::Accounts, acme::Acme, audit_log::AuditLog, ca::Ca, decisions::Decisions, domain::SecurityDomain,
        health::Health, kra::Kra, ocsp::Responder, policy_admin::PolicyAdmin, review::Reviews,
    },
};

/// The services that the routes translate for.
pub struct Services {
    pub own: OwnService,
    /// Only a CA can have it.
    pub acme: Option<Arc<Acme>>,
    pub accounts: Arc<Accounts>,
    pub decisions: Arc<Decisions>,
    pub policy_admin: Arc<PolicyAdmin>,
    /// Only a CA has its routes.
    pub reviews: Arc<Reviews>,
    pub audit_log: Arc<AuditLog>,
    pub health: Arc<Health>,
    pub domain: Arc<SecurityDomain>,
}

/// The one that makes an instance what it is.
#[derive(Clone)]
pub enum OwnService {
    Ca(Arc<Ca>),
    Kra(Arc<Kra>),
    Ocsp(Arc<Responder>),
}

/// What relying parties and monitors need. None of it takes a credential.
fn status_routes(services: &Services) -> OpenApiRouter {
    let health = operations::health().with_state(services.health.clone());
    match &services.own {
        OwnService::Ca(ca) => health
            .merge(issuers::routes().with_state(ca.clone()))
            .merge(status::ocsp().with_state(OcspService::Ca(ca.clone()))),
        OwnService::Ocsp(responder) => {
            health.merge(status::ocsp().with_state(OcspService::StandAlone(responder.clone())))
        }
        OwnService::Kra(_) => health,
    }
}

fn acme_routes(services: &Services) -> OpenApiRouter {
    match &services.acme {
        Some(service) => acme::routes().merge(rest::acme::routes()).with_state(service.clone()),
        None => acme::turned_off(),
    }
}

fn own_routes(services: &Services) -> OpenApiRouter {
    let domain = domain::routes().with_state(services.domain.clone());
    match &services.own {
        OwnService::Ca(ca) => {
            let routes = certificates::routes().merge(stories::routes()).merge(requests::routes()).merge(est::routes());
            let dogtag = dogtag::routes(ca.clone(), services.accounts.clone());
            let reviews = reviews::routes().with_state(services.reviews.clone());
            routes.with_state(ca.clone()).merge(dogtag).merge(reviews).merge(acme_routes(services))
        }
        OwnService::Kra(service) => kra::routes().with_state(service.clone()).merge(domain),
        OwnService::Ocsp(service) => responder::routes().with_state(service.clone()).merge(domain),
    }
}

/// For the listener that has no TLS.
pub fn plain(services: &Services, settings: &ServerSettings) -> Router {
    finish(status_routes(services).into(), services, settings)
}

pub fn all(services: &Services, settings: &ServerSettings) -> Router {
    let policy = policy::routes().merge(trials::routes()).merge(acls::routes());
    let (router, description) = own_routes(services)
        .merge(status_routes(services))
        .merge(account::routes().with_state(services.accounts.clone()))
        .merge(decisions::routes().with_state(services.decisions.clone()))
        .merge(policy.with_state(services.policy_admin.clone()))
        .merge(audit::routes().with_state(services.audit_log.clone()))
        .merge(operations::routes().with_state(services.health.clone()))
        .merge(console::routes())
        .merge(dogtag::others())
        .split_for_parts();
    let description = Bytes::from(describe(description).to_json().unwrap_or_default());
    let router = router.route("/openapi.json", get(([(header::CONTENT_TYPE, "application/json")], description)));
    let router = finish(router, services, settings);
    match &services.acme {
        Some(service) => router.layer(from_fn_with_state(service.clone(), acme::envelope::around)),
        None => router,
    }
}

fn finish(router: Router, services: &Services, settings: &ServerSettings) -> Router {
    tracing::debug!(paths = paths(&router), "routes");
    router
        .fallback(async || Code::NotFound.because("there is no such route; /openapi.json lists them"))
        .method_not_allowed_fallback(async || Code::MethodNotAllowed.because("the route does not take that method"))
        .layer(from_fn_with_state(Admission::new(settings, services.domain.clone()), around))
}

/// The test that every route is guarded walks this list. Axum tells its paths only in its `Debug` text.
fn paths(router: &Router) -> String {
    let text = format!("{router:?}");
    let paths: Vec<_> = text.split('"').filter(|part| part.starts_with('/') && !part.contains("__private__")).collect();
    paths.join(" ")
}

#[derive(utoipa::OpenApi)]
#[openapi(components(schemas(problem::ProblemDocument)))]
struct Shared;

fn describe(mut api: OpenApi) -> OpenApi {
    api.merge(<Shared as utoipa::OpenApi>::openapi());
    api.info = Info::new("Kennel", env!("CARGO_PKG_VERSION"));
    api.info.description =
        Some("Authenticate with HTTP Basic, a token from /v1/login, or a TLS client certificate.".into());
    let schemes = [("basic", HttpAuthScheme::Basic), ("token", HttpAuthScheme::Bearer)];
    api.security = Some(schemes.iter().map(|(name, _)| SecurityRequirement::new(*name, [""; 0])).collect());
    let schemes = schemes.map(|(name, scheme)| (name, SecurityScheme::Http(Http::new(scheme))));
    api.components.get_or_insert_default().add_security_schemes_from_iter(schemes);
    let content = ContentBuilder::new().schema(Some(Ref::from_schema_name("ProblemDocument"))).build();
    let error = ResponseBuilder::new().description("An error").content(problem::MEDIA_TYPE, content).build();
    for item in api.paths.paths.values_mut() {
        for operation in [&mut item.get, &mut item.post, &mut item.put, &mut item.delete].into_iter().flatten() {
            operation.responses.responses.entry("default".into()).or_insert_with(|| error.clone().into());
        }
    }
    api
}
