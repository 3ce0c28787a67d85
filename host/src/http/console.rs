//! The web console's files, from the binary.

use axum::routing::get;

use super::prelude::*;

macro_rules! files {
    ($($name:literal),+) => { [$(($name, include_str!(concat!("../../console/", $name)))),+] };
}

const FILES: [(&str, &str); 23] = files![
    "index.html",
    "style.css",
    "icon.svg",
    "app.js",
    "api.js",
    "dom.js",
    "der.js",
    "csr.js",
    "pkcs12.js",
    "overview.js",
    "certificate.js",
    "job.js",
    "reviews.js",
    "explanation.js",
    "enroll.js",
    "certificates.js",
    "acme.js",
    "issuers.js",
    "queues.js",
    "audit.js",
    "editor.js",
    "playground.js",
    "history.js"
];

pub fn routes() -> OpenApiRouter {
    let mut router = OpenApiRouter::new();
    for (name, content) in FILES {
        let (path, media_type) = match name.rsplit('.').next() {
            Some("html") => ("/".into(), "text/html; charset=utf-8"),
            Some("css") => (format!("/console/{name}"), "text/css; charset=utf-8"),
            Some("svg") => (format!("/console/{name}"), "image/svg+xml"),
            _ => (format!("/console/{name}"), "text/javascript; charset=utf-8"),
        };
        let headers = [(header::CONTENT_TYPE, media_type), (header::CACHE_CONTROL, "no-cache")];
        router = router.route(&path, get((headers, content)));
    }
    router
}
