//! Starts and drives the other programs that issuance and OCSP are compared with.

use crate::{
    load::{self, CONNECTIONS, Figures, request},
    support::*,
};

/// OpenBao on Raft, with a P-256 root and the role `web`.
pub struct OpenBao {
    pub process: Process,
    pub address: String,
    root_token: String,
}

impl OpenBao {
    /// Its files go into the instance's folder.
    pub fn start(ca: &Instance) -> Self {
        let port = free_port();
        let cluster = free_port();
        ca.write("bao.hcl", format!("storage \"raft\" {{ path = \"raft\" }}\nlistener \"tcp\" {{\n address = \"127.0.0.1:{port}\"\n cluster_address = \"127.0.0.1:{cluster}\"\n tls_disable = true\n}}\napi_addr = \"http://127.0.0.1:{port}\"\ncluster_addr = \"https://127.0.0.1:{cluster}\"\n"));
        let python = target().join("python");
        let binary = ca.run(&format!("mkdir raft; find {} -type f -name bao -size +10M | head -1", python.display()));
        let process = Process::start_server(ca, &format!("{binary} server -config bao.hcl"), port);

        let address = format!("127.0.0.1:{port}");
        let client = Client::new(&format!("http://{address}"), ca.bytes("ca/ca.pem"));
        let keys = client.post("/v1/sys/init", json!({ "secret_shares": 1, "secret_threshold": 1 })).expect(200);
        client.post("/v1/sys/unseal", json!({ "key": keys.json["keys"][0] })).expect(200);

        let root_token = keys.text("root_token");
        let root = client.with("x-vault-token", &root_token);
        eventually("OpenBao is active", || root.post("/v1/sys/mounts/pki", json!({ "type": "pki" })).status == 204);
        let issuer = json!({ "common_name": "Root", "key_type": "ec", "key_bits": 256, "ttl": "700h" });
        root.post("/v1/pki/root/generate/internal", issuer).expect(200);
        let role = json!({ "allowed_domains": "acme.com", "allow_subdomains": true, "key_type": "ec", "key_bits": 256, "ttl": "24h" });
        root.post("/v1/pki/roles/web", role).expect(200);

        Self { process, address, root_token }
    }

    pub fn signing_request(&self, csr: &str) -> Vec<u8> {
        let headers = format!("X-Vault-Token: {}\r\n", self.root_token);
        let body = json!({ "csr": csr }).to_string();
        request("POST", "/v1/pki/sign/web", &headers, body.as_bytes())
    }
}

/// One client's two connections to the directory. A bind changes who a connection is, so searches need their own.
struct LdapClient {
    for_searches: ldap3::Ldap,
    for_binds: ldap3::Ldap,
}

impl LdapClient {
    async fn open(url: &str) -> Self {
        Self { for_searches: connect_as_service(url).await, for_binds: connect_as_service(url).await }
    }

    /// Finds Joe's entry and binds as it. Returns whether the bind succeeded.
    async fn log_in(&mut self) -> bool {
        let attributes = ["uid", "cn", "mail", "ou", "memberOf"];
        let search = self.for_searches.search("o=Acme.com", ldap3::Scope::Subtree, "(uid=joesmith)", attributes);
        let ldap3::SearchResult(mut entries, _) = search.await.unwrap();
        let joe = ldap3::SearchEntry::construct(entries.remove(0));

        let bound = self.for_binds.simple_bind(&joe.dn, PASSWORD).await.unwrap();
        bound.rc == 0
    }
}

async fn connect_as_service(url: &str) -> ldap3::Ldap {
    let stream = std::net::TcpStream::connect(&url["ldap://".len()..]).unwrap();
    stream.set_nodelay(true).unwrap();
    let settings = ldap3::LdapConnSettings::new().set_std_stream(ldap3::StdStream::Tcp(stream));
    let (driver, mut ldap) = ldap3::LdapConnAsync::with_settings(settings, url).await.unwrap();
    tokio::spawn(driver.drive());

    ldap.simple_bind("cn=kennel,o=Acme.com", "service-secret").await.unwrap();
    ldap
}

/// Repeats the directory's part of a login with a password, without Kennel.
pub fn search_and_bind(slapd: &Slapd, seconds: f64) -> Figures {
    let url = slapd.url();
    load::repeat(seconds, CONNECTIONS, async |_| LdapClient::open(&url).await, LdapClient::log_in)
}
