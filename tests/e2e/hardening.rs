//! Every route is guarded, and oversized, slow or cross-site requests are refused.

use std::{
    io::{Read, Write},
    net::TcpStream,
};

use crate::support::*;

/// The routes that answer without a login. `/v1/renew` is not here: it wants a client certificate.
const PUBLIC: [&str; 12] = [
    "/v1/status",
    "/healthz",
    "/readyz",
    "/metrics",
    "/v1/info",
    "/v1/profiles",
    "/v1/crl",
    "/v1/ca.pem",
    "/v1/ca.cer",
    "/v1/transport.pem",
    "/ocsp",
    "/openapi.json",
];
/// Path prefixes of further public routes. Those that show a request need no login, because the request's id is a
/// secret.
const PUBLIC_ADAPTERS: [&str; 18] = [
    "/v1/issuers",
    "/ca/rest/authorities",
    "/console/",
    "/ocsp/",
    "/ca/ocsp",
    "/pki/rest/info",
    "/ca/rest/config/cert/signing",
    "/ca/rest/profiles",
    "/ca/rest/certrequests/",
    "/ca/ee/ca/checkRequest",
    "/ca/ee/ca/displayCertFromRequest",
    "/ca/ee/ca/profileList",
    "/ca/ee/ca/getCRL",
    "/ipa/crl/MasterCRL.bin",
    "/.well-known/est/cacerts",
    "/.well-known/est/csrattrs",
    "/.well-known/est/{label}/cacerts",
    "/.well-known/est/{label}/csrattrs",
];

fn is_public(route: &str) -> bool {
    route == "/"
        || PUBLIC.contains(&route)
        || PUBLIC_ADAPTERS.iter().any(|start| route.starts_with(start))
        || route.ends_with("/{*rest}")
}

/// Every route of the router itself, which the server lists in its log.
fn routes_of(server: &Server) -> Vec<String> {
    let log = server.log();
    let mut records = log.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
    let listing = records.find(|record| record["message"] == "routes").unwrap();
    listing["paths"].as_str().unwrap().split(' ').map(String::from).collect()
}

/// Logs a new user in, and then takes all their rights away.
fn user_without_rights(folder: &Folder, dir: &str, server: &Server) -> Client {
    folder.run(&format!("KENNEL_NEW_PASSWORD=$KENNEL_PASSWORD kennel user add outcast --dir {dir}"));
    let outcast = server.login("outcast");

    let acl_file = format!("{dir}/policy/acl.txt");
    let rights = "submit,read,list,revoke";
    folder.append(&acl_file, &format!("certServer:{rights}:deny ({rights}) user=\"outcast\":\n"));
    // The right to log in is withheld, not denied. A deny would close every route, and so hide one that has no guard.
    folder.replace(&acl_file, "allow (login) user=\"anybody\"", "allow (login) user!=\"outcast\"");
    eventually("the outcast has no rights", || outcast.post("/v1/authorize", json!({})).status == 403);
    outcast
}

/// The route, with a value for each of its parameters.
fn example_path(route: &str) -> String {
    let fill = |segment| match segment {
        "{label}" => "user",
        _ if segment.starts_with('{') => "123456",
        _ => segment,
    };
    route.split('/').map(fill).collect::<Vec<_>>().join("/")
}

/// A request that is well formed enough to reach its route's check of rights.
struct ExampleRequest {
    path: String,
    body: String,
}

impl ExampleRequest {
    fn for_route(route: &str, csr: &str) -> Self {
        let mut path = example_path(route);
        let body = match route {
            "/v1/enroll" => json!({ "profile": "user", "csr": csr }).to_string(),
            "/ca/rest/certrequests" => {
                let input = json!({ "Attribute": [{ "name": "cert_request", "Value": csr }] });
                json!({ "ProfileID": "user", "Input": [input] }).to_string()
            }
            _ if route.contains("profileSubmit") => {
                let form =
                    url::form_urlencoded::Serializer::new(String::new()).append_pair("cert_request", csr).finish();
                path += &format!("?profileId=user&{form}");
                form
            }
            _ if route.contains("/est/") => csr.into(),
            _ => "{}".into(),
        };
        Self { path, body }
    }
}

/// Tries every method on every route that is not public, with no login and as a user who has no rights.
pub fn assert_guarded(folder: &Folder, dir: &str, server: &Server) {
    let routes = routes_of(server);
    let csr = folder.csr("walk", "-subj /CN=walk");
    let outcast = user_without_rights(folder, dir, server);

    let mut walked = 0;
    for route in routes.iter().filter(|route| !is_public(route)) {
        let ExampleRequest { path, body } = ExampleRequest::for_route(route, &csr);
        for method in ["GET", "POST", "PUT", "DELETE"] {
            let statuses = [server, &outcast].map(|client: &Client| client.send(method, &path, body.clone()).status);
            let expected = if route.contains("renew") { [401, 401] } else { [401, 403] };
            assert!(statuses == expected || statuses == [405, 405], "{method} {route} gives {statuses:?}");
            if statuses == expected {
                walked += 1;
            }
        }
    }
    assert!(walked > 30, "only {walked} operations were walked");
}

#[test]
fn every_route_refuses_anonymous_and_unprivileged_callers() {
    let ca = Instance::demo();
    let server = ca.serve();
    assert_guarded(&ca, "ca", &server);
}

/// A right on a resource, and the operations that it alone opens.
struct StaffRight {
    resource: &'static str,
    right: &'static str,
    opened: &'static [&'static str],
}

const STAFF_RIGHTS: [StaffRight; 12] = [
    StaffRight {
        resource: "certServer.policy.configuration",
        right: "read",
        opened: &[
            "get /v1/policy",
            "get /v1/policy/history",
            "get /v1/policy/revisions/{revision}",
            "get /v1/policy/components/{name}",
            "post /v1/policy/diff",
        ],
    },
    StaffRight {
        resource: "certServer.policy.configuration",
        right: "modify",
        opened: &["put /v1/policy", "put /v1/policy/components/{name}", "post /v1/policy/rollback"],
    },
    StaffRight {
        resource: "certServer.acl.configuration",
        right: "read",
        opened: &["get /v1/acls", "get /v1/acls/{resource}", "get /v1/evaluators"],
    },
    StaffRight {
        resource: "certServer.acl.configuration",
        right: "modify",
        opened: &["post /v1/acls", "put /v1/acls/{resource}", "delete /v1/acls/{resource}"],
    },
    StaffRight {
        resource: "kennel.policy",
        right: "explain",
        opened: &["post /v1/policy/check", "post /v1/policy/explain"],
    },
    StaffRight { resource: "kennel.policy", right: "replay", opened: &["post /v1/policy/replay"] },
    StaffRight {
        resource: "kennel.policy",
        right: "shadow",
        opened: &["get /v1/policy/shadow", "put /v1/policy/shadow", "delete /v1/policy/shadow"],
    },
    StaffRight {
        resource: "certServer.log.content.signedAudit",
        right: "read",
        opened: &["get /v1/audit", "get /v1/audit/tallies"],
    },
    StaffRight { resource: "certServer.auth.configuration", right: "read", opened: &["get /v1/authenticators"] },
    StaffRight {
        resource: "certServer.ca.certificate",
        right: "unrevoke",
        opened: &["post /v1/certificates/{serial}/release"],
    },
    StaffRight {
        resource: "certServer.ca.request.profile",
        right: "read",
        opened: &["post /v1/requests/{id}/approve", "post /v1/requests/{id}/reject"],
    },
    StaffRight { resource: "certServer.ca.request.profile", right: "approve", opened: &[] },
];

#[test]
fn each_right_opens_its_own_routes_and_no_others() {
    let ca = Instance::demo();
    ca.add_vetted_profile();
    let server = ca.serve();
    let joe = server.login("joesmith");
    let admin = server.login("admin");
    let all = || STAFF_RIGHTS.iter().flat_map(|right| right.opened.iter().copied());
    for (path, methods) in server.get("/openapi.json").expect(200).json["paths"].as_object().unwrap() {
        if ["/v1/policy", "/v1/acls", "/v1/audit"].iter().any(|start| path.starts_with(start)) {
            let mut operations = methods.as_object().unwrap().keys().map(|method| format!("{method} {path}"));
            assert!(operations.all(|operation| all().any(|listed| listed == operation)), "{path} is not listed");
        }
    }

    let acls = ca.read("ca/policy/acl.txt");
    let id = admin.enroll("vetted", &ca.csr).expect(202).text("id");
    for StaffRight { resource, right, opened } in STAFF_RIGHTS {
        let granting = format!("{acls}{resource}:{right}:allow ({right}) user=\"joesmith\":\n");
        admin.push(json!({ "acl.txt": granting })).expect(200);
        for operation in all() {
            let (method, path) = operation.split_once(' ').unwrap();
            // No operation accepts this body, so even one that Joe may use changes nothing.
            let reply = joe.send(&method.to_uppercase(), &path.replace(['{', '}'], ""), "[]");
            assert_eq!(reply.status != 403, opened.contains(&operation), "with {right} on {resource}, {operation}");
        }
        // To close a request takes both the right to read it and the right to approve.
        assert_eq!([joe.act(&id, "approve").status, joe.act(&id, "reject").status], [403; 2]);
    }
}

#[test]
fn input_past_a_limit_is_refused_under_a_cap_on_memory() {
    let ca = Instance::demo();
    // The cap counts writable memory, not the address space that sandboxes reserve.
    let server = Server::launch(
        &ca,
        "ca",
        "exec prlimit --cpu=120 --data=$((700 << 20)) kennel serve --dir ca --listen 127.0.0.1:0",
    );
    let admin = server.login("admin");
    assert_has!(server.send("POST", "/v1/enroll", vec![b' '; (1 << 20) + 1]).refused(413, "too_large"), "1 MiB");
    assert_has!(
        ca.run(&format!(
            "head -c 2000000000 /dev/zero | curl -s --cacert ca/ca.pem -X POST -T - {}/v1/enroll || true",
            server.url
        )),
        "too_large"
    );
    server.send("POST", "/v1/enroll", format!("{{\"credentials\":{}", "[".repeat(100_000))).refused(400, "bad_request");
    assert_eq!(server.with("x-filler", &"x".repeat(100_000)).get("/healthz").status, 431);
    assert_has!(
        server.enroll_as("user", &ca.csr, json!({ "uid": "x".repeat(5000), "pwd": "x" })).refused(400, "bad_request"),
        "4 KiB"
    );

    let batch = |count: usize| {
        admin.post("/v1/authorize", json!({ "questions": vec![json!({ "resource": "a", "right": "b" }); count] }))
    };
    batch(1000).expect(200);
    assert_has!(batch(1001).refused(400, "bad_request"), "1 to 1000");
    admin.get("/v1/certificates?limit=1001").refused(400, "bad_request");

    let names = |count: usize| {
        let hosts: Vec<_> = (0..count).map(|number| format!("DNS:h{number}.acme.com")).collect();
        ca.csr("many", &format!("-subj / -addext subjectAltName={}", hosts.join(",")))
    };
    admin.enroll("server", &names(1000)).expect(201);
    assert_has!(admin.enroll("server", &names(1001)).refused(403, "guard_refused"), "limit of 1000");
    assert_has!(admin.push(json!({ "acl.txt": "#".repeat((32 << 20) + 1) })).refused(422, "invalid_policy"), "32 MiB");
    assert_has!(
        admin.push((0..2001).map(|number| (format!("f{number}"), json!(""))).collect()).refused(422, "invalid_policy"),
        "2000 files"
    );
    admin.push(json!({ "../kennel.toml": "" })).refused(422, "invalid_policy");
    admin.enroll("user", &ca.csr).expect(201);
    server.stop();
}

fn in_clear_text(settings: &str) -> (Instance, Server) {
    let ca = Instance::demo();
    ca.configure_server(&format!("tls = false\n{settings}"));
    ca.append("ca/policy/acl.txt", "office:enter:allow (enter) ipaddress=\"10.1.0.0/16\":\n");
    let server = ca.serve();
    (ca, server)
}

/// Sends a request but for the last byte of its body. Returns `None` if the server closes the connection before that.
fn begin_upload(server: &Server, route: &str, token: &str, mebibytes: usize) -> Option<TcpStream> {
    static MEBIBYTE: [u8; 1 << 20] = [b' '; 1 << 20];
    let mut stream = TcpStream::connect(server.address()).unwrap();
    let length = mebibytes << 20;
    let headers = format!("Host: x\r\nAuthorization: Bearer {token}\r\nConnection: close\r\nContent-Length: {length}");
    write!(stream, "POST {route} HTTP/1.1\r\n{headers}\r\n\r\n").unwrap();

    stream.write_all(&MEBIBYTE[1..]).ok()?;
    for _ in 1..mebibytes {
        stream.write_all(&MEBIBYTE).ok()?;
    }
    Some(stream)
}

/// Sends the last byte. Returns whether the server took the whole body, valid or not.
fn finish_upload(mut stream: TcpStream) -> bool {
    let mut reply = String::new();
    if stream.write_all(b" ").is_ok() {
        stream.read_to_string(&mut reply).ok();
    }
    reply.starts_with("HTTP/1.1 200") || reply.starts_with("HTTP/1.1 400")
}

#[test]
fn bodies_that_arrive_together_share_one_budget() {
    let ca = Instance::demo();
    ca.configure_server("tls = false\nclient_timeout = '5m'");
    let server =
        Server::launch(&ca, "ca", "exec prlimit --data=$((900 << 20)) kennel serve --dir ca --listen 127.0.0.1:0");
    let token = server.basic("admin", PASSWORD).try_login().text("token");

    // Each sender keeps back its last byte, so the server would have to hold over a gibibyte at once.
    for (route, senders, mebibytes) in [("/v1/policy/check", 12, 100), ("/v1/authorize", 300, 1)] {
        let streams: Vec<_> = (0..senders).filter_map(|_| begin_upload(&server, route, &token, mebibytes)).collect();
        server.login("joesmith").enroll("user", &ca.csr).expect(201);
        let taken = streams.into_iter().map(finish_upload).filter(|is_taken| *is_taken).count();
        assert!(taken > 0 && taken < senders, "{taken} of {senders} were taken at {route}");
    }
    server.stop();
}

#[test]
fn slow_clients_hold_no_place_and_are_cut_off() {
    let (ca, server) = in_clear_text("max_requests = 2\nclient_timeout = '3s'");
    let begin = |start: &str| {
        let mut stream = TcpStream::connect(server.address()).unwrap();
        stream.write_all(start.as_bytes()).unwrap();
        stream
    };
    let starts =
        ["", "POST /v1/enroll HTTP/1.1\r\nHost:", "POST /v1/enroll HTTP/1.1\r\nHost: x\r\nContent-Length: 99\r\n\r\n{"];
    let slow: Vec<_> = starts.iter().cycle().take(60).map(|start| (start, begin(start))).collect();
    server.login("joesmith").enroll("user", &ca.csr).expect(201);
    for (start, mut stream) in slow {
        let mut reply = String::new();
        stream.read_to_string(&mut reply).unwrap();
        assert!(!start.ends_with('{') || reply.starts_with("HTTP/1.1 408"), "{reply}");
    }
}

#[test]
fn overload_is_shed() {
    let (ca, server) = in_clear_text("max_requests = 2\nmax_connections_per_address = 40");
    let replies = at_once(24, |_| server.basic("joesmith", PASSWORD).enroll("user", &ca.csr));
    assert!(replies.iter().any(|reply| reply.status == 201));
    let shed: Vec<_> =
        replies.into_iter().filter(|reply| reply.status != 201).map(|reply| reply.refused(503, "overloaded")).collect();
    assert!(!shed.is_empty());

    let mut held: Vec<_> = (0..41).map(|_| TcpStream::connect(server.address()).unwrap()).collect();
    assert_eq!(held[40].read(&mut [0]).unwrap(), 0);
    drop(held);
    eventually("there is room again", || server.get("/metrics").body().contains("kennel_shed_total"));

    let (_ca, server) = in_clear_text("requests_per_second = 2");
    eventually("the rate is limited", || server.get("/v1/profiles").status == 429);
}

#[test]
fn forwarded_addresses_count_only_from_proxies() {
    for (proxies, is_believed) in [("[]", false), ("['127.0.0.1/32']", true)] {
        let (_ca, server) = in_clear_text(&format!("trusted_proxies = {proxies}"));
        let joe = server.login("joesmith");
        assert_eq!(joe.with("x-forwarded-for", "10.1.2.3").may("office", "enter"), is_believed);
        assert!(!joe.with("x-forwarded-for", "10.1.2.3, 192.0.2.1").may("office", "enter"));
    }
}

#[test]
fn other_sites_cannot_act_for_a_user() {
    let ca = Instance::demo();
    let server = ca.serve();
    let joe = server.basic("joesmith", PASSWORD);
    for (name, value) in [
        ("sec-fetch-site", "cross-site"),
        ("sec-fetch-site", "same-site"),
        ("origin", "https://evil.example"),
        ("origin", "null"),
    ] {
        joe.with(name, value).enroll("user", &ca.csr).refused(403, "access_denied");
        joe.with(name, value).get("/ca/ee/ca/profileSubmit?profileId=user").expect(403);
    }
    joe.with("origin", &server.url).enroll("user", &ca.csr).expect(201);
    assert_has!(
        server.get("/").headers["content-security-policy"].to_str().unwrap(),
        "default-src 'none'",
        "frame-ancestors 'none'"
    );
    drop(server);
    ca.configure_server("tls = false");
    assert_has!(ca.fail(2, "kennel serve --dir ca --listen 0.0.0.0:0"), "clear text");
}
