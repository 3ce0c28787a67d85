//! Whole ACME orders over TLS, each with a real `http-01` challenge.

use std::{
    sync::mpsc,
    time::{Duration, Instant},
};

use crate::{
    Row, Target,
    load::{self, Figures, in_turn},
    report,
    support::{
        acme::{AcmeClient, Key},
        challenges::{Dns, WebServer},
        *,
    },
};

const CLIENTS: usize = 16;
const HOSTS: usize = 200;
const POLL_EVERY: Duration = Duration::from_millis(5);

struct Host {
    name: String,
    csr: String,
}

/// Asks again until the status is `valid`.
fn poll(client: &AcmeClient, url: &str, mut reply: Reply) -> Reply {
    while reply.text("status") != "valid" {
        assert_ne!(reply.text("status"), "invalid", "{}", reply.json);
        std::thread::sleep(POLL_EVERY);
        reply = client.get(url);
    }
    reply
}

/// From the new order to the downloaded certificate.
fn whole_order(client: &AcmeClient, web: &WebServer, host: &Host) -> bool {
    let order = client.order(&[&host.name]);
    // Pebble now and then reuses an authorization, though it is told not to.
    if order.json["status"] != "ready" {
        let challenge = client.challenge(order.authorization(0), "http-01");
        web.answer(&challenge);
        poll(client, &challenge.authorization, client.post(&challenge.url, json!({})));
    }
    let finalized = poll(client, &order.url, client.finalize(&order, &host.csr));
    client.get(&finalized.text("certificate")).body().starts_with("-----BEGIN CERTIFICATE-----")
}

fn ordering(clients: &[AcmeClient], web: &WebServer, hosts: &[Host], seconds: f64) -> Figures {
    let start = Instant::now();
    let samples = at_once(clients.len(), |number| {
        let in_time = |_: &&Host| start.elapsed().as_secs_f64() < seconds;
        let own_hosts = hosts.iter().cycle().skip(number * HOSTS / CLIENTS).take_while(in_time);
        own_hosts.map(|host| load::Sample::of(|| whole_order(&clients[number], web, host))).collect::<Vec<_>>()
    });
    load::summarize(samples.concat(), start.elapsed())
}

/// Returns the process, and clients with accounts.
fn start_pebble(folder: &Folder, dns: &Dns, http_port: u16) -> (Process, Vec<AcmeClient>) {
    let port = free_port();
    let settings = json!({
        "listenAddress": format!("127.0.0.1:{port}"),
        "certificate": "tls.pem",
        "privateKey": "tls.key",
        "httpPort": http_port,
        "tlsPort": free_port(),
    });
    folder.write("pebble.json", json!({ "pebble": settings }).to_string());
    let switches = "PEBBLE_VA_NOSLEEP=1 PEBBLE_WFE_NONCEREJECT=0 PEBBLE_AUTHZREUSE=0";
    let command = format!("env {switches} pebble -config pebble.json -dnsserver {}", dns.address);
    let process = Process::start_server(folder, &command, port);

    let server = Client::new(&format!("https://localhost:{port}"), folder.bytes("root.pem"));
    let register = |_| {
        let mut client = AcmeClient::new(&server, "/dir", Key::generate());
        client.register(None).expect(201);
        client
    };
    (process, (0..CLIENTS).map(register).collect())
}

pub fn against_pebble() {
    let ca = Instance::demo();
    ca.make_tls_certificates();
    let dns = Dns::start(&ca);
    let port = free_port();
    let web = WebServer::start("127.0.0.1", port);
    let validation = format!("http_port = {port}\nresolvers = ['{}']\nallowed_ranges = ['127.0.0.1/32']", dns.address);
    ca.append("ca/kennel.toml", &format!("\n[acme]\n{validation}\norders_per_hour = 1000000\n"));
    let host = |number| {
        let name = format!("host{number}.acme.com");
        Host { csr: ca.csr("host", &format!("-subj /CN={name} -addext subjectAltName=DNS:{name}")), name }
    };
    let hosts: Vec<_> = (0..HOSTS).map(host).collect();

    let server = ca.serve();
    let admin = server.login("admin");
    let clients: Vec<_> = (0..CLIENTS).map(|_| admin.acme_account("server")).collect();
    let by_kennel = |seconds| ordering(&clients, &web, &hosts, seconds);
    // Pebble slows down as its memory fills with authorizations, so each round gets a new one.
    let pebble_round = |seconds: f64| {
        let (process, clients) = start_pebble(&ca, &dns, port);
        let (done, ended) = mpsc::channel();
        std::thread::scope(|scope| {
            let round = scope.spawn(|| done.send(ordering(&clients, &web, &hosts, seconds)));
            let figures = ended.recv_timeout(Duration::from_secs_f64(seconds + 1.0));
            drop(process);
            round.join().ok().and(figures.ok())
        })
    };
    // Under this load it often stops answering for good. So its rounds are short, and such a round does not count.
    let by_pebble =
        |seconds: f64| (0..20).find_map(|_| pebble_round(seconds.min(0.7))).expect("Pebble finishes no round");

    let [ours, theirs] = in_turn([&by_kennel, &by_pebble]);
    assert_eq!(ours.failed + theirs.failed, 0);
    let ratio = ours.rate / theirs.rate;
    report(Row {
        work: "Whole ACME orders, stored durably",
        kennel: ours.to_string(),
        peer: format!("Pebble, which stores nothing: {theirs}"),
        result: format!("{ratio:.1}x the rate"),
        target: Some(Target { text: "1.5x", is_met: ratio >= 1.5 }),
    });
}
