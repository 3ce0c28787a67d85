//! ACME, against a resolver and servers of the tests' own on loopback.

mod accounts;
mod challenges;
mod clients;
mod messages;
mod nodes;
mod orders;
mod owners;
mod revocation;

use std::ops::Deref;

use crate::support::{
    acme::{AcmeClient, Order},
    challenges::{Dns, WebServer},
    *,
};

const HOST: &str = "www.acme.com";
/// With it, a server's URLs stay the same when its port changes.
const FIXED_URL: &str = "url = 'https://ca.acme.com'";
const WAIVED: &str = "waive_challenges = ['server']";

/// An instance with ACME turned on, and its resolver.
struct Lab {
    ca: Instance,
    dns: Dns,
    http_port: u16,
    tls_port: u16,
}

impl Deref for Lab {
    type Target = Instance;

    fn deref(&self) -> &Instance {
        &self.ca
    }
}

impl Lab {
    /// `settings` go into `[acme]`.
    fn new(settings: &str) -> Self {
        Self::around(Instance::demo(), settings)
    }

    fn around(ca: Instance, settings: &str) -> Self {
        let lab = Self { dns: Dns::start(&ca), ca, http_port: free_port(), tls_port: free_port() };
        let Self { http_port, tls_port, dns: Dns { address, .. }, .. } = &lab;
        let ports = format!("http_port = {http_port}\ntls_port = {tls_port}");
        let table =
            format!("\n[acme]\n{ports}\nresolvers = ['{address}']\nallowed_ranges = ['127.0.0.1/32']\n{settings}\n");
        lab.append("ca/kennel.toml", &table);
        lab
    }

    fn web_server(&self) -> WebServer {
        WebServer::start("127.0.0.1", self.http_port)
    }

    fn allow_wildcards_and_addresses(&self) {
        self.replace("ca/kennel.toml", "[guard]\n", "[guard]\nallow_wildcards = true\nip_ranges = ['127.0.0.0/8']\n");
        self.replace(
            "ca/policy/extensions/server.conf",
            "DNS:request_san_ext",
            "DNS:request_san_ext, IP:request_san_ext",
        );
    }

    /// A field of the first certificate in `pem`, as `openssl x509` prints it for `option`.
    fn x509(&self, pem: &str, option: &str) -> String {
        self.write("shown.pem", pem);
        self.run(&format!("openssl x509 -in shown.pem -noout {option}"))
    }

    fn serial_of(&self, pem: &str) -> String {
        self.x509(pem, "-serial")["serial=".len()..].to_lowercase()
    }
}

impl AcmeClient {
    /// An order whose `http-01` challenges have all been passed.
    #[track_caller]
    fn ready_order(&self, web: &WebServer, names: &[&str]) -> Order {
        let order = self.order(names);
        for index in 0..names.len() {
            let challenge = self.challenge(order.authorization(index), "http-01");
            web.answer(&challenge);
            let outcome = self.run(&challenge);
            assert_eq!(outcome["status"], "valid", "{outcome}");
        }
        order
    }

    #[track_caller]
    fn status(&self, url: &str) -> String {
        self.get(url).expect(200).text("status")
    }
}

/// The details of the audit records of one event, newest first.
fn audited(admin: &Client, event: &str) -> Vec<String> {
    admin.get(&format!("/v1/audit?event={event}")).expect(200).column("detail")
}
