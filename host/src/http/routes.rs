//! Which routes each service has, and the OpenAPI description that is made from them.

use axum::{Router, body::Bytes, http::header, middleware::from_fn_with_state, routing::get};
use utoipa::openapi::{
    ContentBuilder, Info, OpenApi, Ref, ResponseBuilder,
    security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme},
};
use utoipa_axum::router::OpenApiRouter;

use super::{
    admission::{Admission, around},
    console, dogtag, est, problem,
};
use crate::{
    app::server::Service,
    base::error::Code,
    http::rest::{
        account, acls, audit, certificates, domain, kra, operations, policy, requests, responder, status, trials,
    },
};

/// What relying parties and monitors need. None of it takes a credential.
fn status_routes(service: &Service) -> OpenApiRouter {
    operations::health().merge(match service {
        Service::Ca(ca) => status::of_ca().with_state(ca.clone()).merge(status::ocsp().with_state(service.clone())),
        Service::Ocsp(_) => status::ocsp().with_state(service.clone()),
        Service::Kra(_) => OpenApiRouter::new(),
    })
}

pub fn plain(service: &Service) -> Router {
    finish(status_routes(service).into(), service)
}

pub fn all(service: &Service) -> Router {
    let own = match service {
        Service::Ca(ca) => certificates::routes()
            .merge(requests::routes())
            .merge(est::routes())
            .merge(dogtag::routes())
            .with_state(ca.clone()),
        Service::Kra(it) => kra::routes().with_state(it.clone()).merge(domain::routes()),
        Service::Ocsp(it) => responder::routes().with_state(it.clone()).merge(domain::routes()),
    };
    let common = [
        account::routes(),
        policy::routes(),
        trials::routes(),
        acls::routes(),
        audit::routes(),
        operations::routes(),
        console::routes(),
        dogtag::others(),
    ];
    let (router, description) =
        common.into_iter().fold(own.merge(status_routes(service)), OpenApiRouter::merge).split_for_parts();
    let description = Bytes::from(describe(description).to_json().unwrap_or_default());
    finish(router.route("/openapi.json", get(([(header::CONTENT_TYPE, "application/json")], description))), service)
}

fn finish(router: Router, service: &Service) -> Router {
    // Axum tells its paths in no other way. The test that every route is guarded walks this list.
    let paths = || {
        format!("{router:?}")
            .split('"')
            .filter(|part| part.starts_with('/') && !part.contains("__private__"))
            .collect::<Vec<_>>()
            .join(" ")
    };
    tracing::debug!(paths = paths(), "routes");
    router
        .fallback(async || Code::NotFound.because("there is no such route; /openapi.json lists them"))
        .method_not_allowed_fallback(async || Code::MethodNotAllowed.because("the route does not take that method"))
        .layer(from_fn_with_state(Admission::new(&service.node().config.server), around))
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
