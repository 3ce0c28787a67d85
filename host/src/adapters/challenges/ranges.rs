//! Which addresses a challenge may lead to.

use std::{net::IpAddr, sync::LazyLock};

use ipnet::IpNet;
use serde::Deserialize;

const PRIVATE: [&str; 4] = ["10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "fc00::/7"];

/// These lead to the CA's own machine, or to services that trust whoever can reach them.
static SENSITIVE: LazyLock<Vec<IpNet>> = LazyLock::new(|| {
    parse_all(&[
        // Loopback. A connection to the unspecified address goes there too.
        "127.0.0.0/8",
        "0.0.0.0/8",
        "::/96",
        // Link-local, where most clouds have their metadata service, and those services that are elsewhere.
        "169.254.0.0/16",
        "fe80::/10",
        "100.100.100.200/32",
        "168.63.129.16/32",
        "fd00:ec2::/32",
        "fd20:ce::254/128",
        // Multicast, reserved and broadcast.
        "224.0.0.0/3",
        "ff00::/8",
        // NAT64 and 6to4 turn these into any IPv4 address.
        "64:ff9b::/32",
        "2002::/16",
    ])
});

fn parse_all(ranges: &[&str]) -> Vec<IpNet> {
    ranges.iter().map(|range| range.parse().expect("these are constants")).collect()
}

#[derive(Clone, Debug, Deserialize)]
pub struct AllowedRanges(Vec<IpNet>);

impl Default for AllowedRanges {
    fn default() -> Self {
        Self(parse_all(&PRIVATE))
    }
}

impl AllowedRanges {
    /// A sensitive address counts only if it is listed for its own sake, and not as part of `0.0.0.0/0` or the like.
    pub(super) fn contains(&self, address: IpAddr) -> bool {
        let block = SENSITIVE.iter().find(|block| block.contains(&address));
        self.0.iter().any(|range| range.contains(&address) && block.is_none_or(|block| block.contains(range)))
    }
}

#[test]
fn a_sensitive_address_must_be_listed_for_its_own_sake() {
    let allows = |ranges: &[&str], address: &str| AllowedRanges(parse_all(ranges)).contains(address.parse().unwrap());
    for address in ["127.0.0.1", "0.0.0.0", "::1", "::", "169.254.1.1", "fe80::1", "224.0.0.1", "64:ff9b::7f00:1"] {
        assert!(!allows(&["0.0.0.0/0", "::/0"], address), "{address}");
    }
    assert!(allows(&["0.0.0.0/0"], "192.0.2.1") && allows(&["::/0"], "2001:db8::1"));
    assert!(allows(&["127.0.0.0/8"], "127.0.0.2") && allows(&["::1/128"], "::1"));
    assert!(!allows(&["127.0.0.1/32"], "127.0.0.2") && !allows(&["126.0.0.0/7"], "127.0.0.1"));
    assert!(allows(&PRIVATE, "10.1.2.3") && !allows(&PRIVATE, "192.0.2.1") && !allows(&PRIVATE, "fd00:ec2::1"));
}
