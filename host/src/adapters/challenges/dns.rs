//! Looking names up, always afresh.

use std::{
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use hickory_resolver::{
    TokioResolver,
    config::{NameServerConfig, ResolveHosts, ResolverConfig},
    net::runtime::TokioRuntimeProvider,
    proto::rr::{RData, RecordType},
};

use super::{ChallengeError, Result, SetupError};

const QUERY_TIMEOUT: Duration = Duration::from_secs(3);

pub struct Resolver(TokioResolver);

fn name_server(address: &SocketAddr) -> NameServerConfig {
    let mut server = NameServerConfig::udp_and_tcp(address.ip());
    for connection in &mut server.connections {
        connection.port = address.port();
    }
    server
}

/// Where `/etc/resolv.conf` names none, the C library asks this machine, and so does this.
fn system_servers() -> Vec<NameServerConfig> {
    match hickory_resolver::system_conf::read_system_conf() {
        Ok((config, _)) => config.name_servers,
        Err(error) => {
            tracing::warn!("ACME looks names up at 127.0.0.1, as /etc/resolv.conf cannot be used: {error}");
            vec![NameServerConfig::udp_and_tcp([127, 0, 0, 1].into())]
        }
    }
}

impl Resolver {
    /// With no `servers`, it asks those of `/etc/resolv.conf`.
    pub fn new(servers: &[SocketAddr]) -> std::result::Result<Self, SetupError> {
        let servers = if servers.is_empty() { system_servers() } else { servers.iter().map(name_server).collect() };
        let config = ResolverConfig::from_name_servers(servers);
        let mut builder = TokioResolver::builder_with_config(config, TokioRuntimeProvider::default());
        let options = builder.options_mut();
        // A client that has just published a record must not fail because its absence is remembered.
        options.cache_size = 0;
        options.positive_max_ttl = Some(Duration::ZERO);
        options.negative_max_ttl = Some(Duration::ZERO);
        options.use_hosts_file = ResolveHosts::Never;
        options.timeout = QUERY_TIMEOUT;
        options.attempts = 1;
        Ok(Self(builder.build()?))
    }

    /// It follows CNAME records.
    async fn records(&self, name: &str, kind: RecordType) -> Result<Vec<RData>> {
        match self.0.lookup(format!("{name}."), kind).await {
            Ok(found) => Ok(found.answers().iter().map(|record| record.data.clone()).collect()),
            Err(error) if error.is_no_records_found() => Ok(Vec::new()),
            Err(error) => Err(ChallengeError::Lookup { name: name.into(), cause: error.to_string() }),
        }
    }

    /// IPv4 first. A lookup that fails counts only if the other finds nothing.
    pub(super) async fn addresses(&self, host: &str) -> Result<Vec<IpAddr>> {
        let (ipv4, ipv6) = tokio::join!(self.records(host, RecordType::A), self.records(host, RecordType::AAAA));
        let found: Vec<_> = ipv4.iter().chain(&ipv6).flatten().filter_map(RData::ip_addr).collect();
        if found.is_empty() {
            ipv4.and(ipv6)?;
        }
        Ok(found)
    }

    pub(super) async fn texts(&self, name: &str) -> Result<Vec<Vec<u8>>> {
        let mut texts = Vec::new();
        for record in self.records(name, RecordType::TXT).await? {
            if let RData::TXT(text) = record {
                texts.push(text.txt_data.concat());
            }
        }
        Ok(texts)
    }
}
