//! Holds a name to the name constraints of the issuer's chain (RFC 5280, 4.2.1.10).
//!
//! Where verifiers differ, a permitted subtree is read narrowly and an excluded one widely.

use std::net::IpAddr;

use ipnet::IpNet;
use url::{Host, Url};

use super::names::{domain_of, is_under};
use crate::{
    model::contract::GeneralName,
    pki::x509::constraints::{Constraints, Form, Subtree},
};

/// Its text follows the name.
#[derive(Debug, thiserror::Error)]
pub enum NameNotAllowed {
    #[error("is outside the issuer's name constraints")]
    Outside,
    #[error("cannot be checked: a subtree for its kind of name is unreadable in the issuer's name constraints")]
    UnreadableSubtree,
}

pub(super) fn check(name: &GeneralName, constraints: &Constraints) -> Result<(), NameNotAllowed> {
    let permitted = bases(name, &constraints.permitted)?;
    let excluded = bases(name, &constraints.excluded)?;
    let is_permitted = permitted.is_empty() || permitted.iter().any(|base| is_surely_in(name, base));
    if !is_permitted || excluded.iter().any(|base| may_be_in(name, base)) {
        return Err(NameNotAllowed::Outside);
    }
    Ok(())
}

fn bases<'a>(name: &GeneralName, subtrees: &'a [Subtree]) -> Result<Vec<&'a GeneralName>, NameNotAllowed> {
    let form = Form::of(name);
    let bases = subtrees.iter().filter(|subtree| subtree.form == form).map(|subtree| subtree.base.as_ref());
    bases.collect::<Option<_>>().ok_or(NameNotAllowed::UnreadableSubtree)
}

/// For addresses and URIs, a base with no leading dot is one host.
fn is_at(host: &str, base: &str) -> bool {
    if base.starts_with('.') { is_under(host, base) } else { host.eq_ignore_ascii_case(base) }
}

fn host_of(uri: &str) -> Option<String> {
    // Parsed again, since only the schemes that browsers know have their hosts decoded.
    match Host::parse(Url::parse(uri).ok()?.host_str()?) {
        Ok(Host::Domain(host)) => Some(host),
        _ => None,
    }
}

fn is_in_range(address: IpAddr, range: &str) -> bool {
    range.parse::<IpNet>().is_ok_and(|range| range.contains(&address))
}

fn is_surely_in(name: &GeneralName, base: &GeneralName) -> bool {
    use GeneralName::*;
    match (name, base) {
        (Dns(host), Dns(base)) => is_under(host, base),
        // Windows writes an empty UPN to permit all, and only Windows reads UPNs.
        (Upn(_), Upn(base)) if base.is_empty() => true,
        (Email(address), Email(base)) | (Upn(address), Upn(base)) => {
            let base_domain = base.strip_prefix('@').unwrap_or(base);
            address.eq_ignore_ascii_case(base) || domain_of(name).is_some_and(|domain| is_at(&domain, base_domain))
        }
        (Uri(uri), Uri(base)) => host_of(uri).is_some_and(|host| is_at(&host, base)),
        (Ip(address), Ip(range)) => address.parse().is_ok_and(|address| is_in_range(address, range)),
        (Directory(name), Directory(base)) => name.is_surely_within(base),
        // RFC 5280 defines no subtrees of other names or of registered ids.
        _ => name == base,
    }
}

fn may_be_in(name: &GeneralName, base: &GeneralName) -> bool {
    use GeneralName::*;
    match (name, base) {
        (Dns(host), Dns(base)) => {
            // A wildcard stands for every name that fits it, and `*.a.com` fits the excluded `x.a.com`.
            let wildcard_parent = host.split_once('.').filter(|(label, _)| label.contains('*'));
            is_under(host, base) || wildcard_parent.is_some_and(|(_, parent)| is_under(base, &format!(".{parent}")))
        }
        (Email(address), Email(base)) | (Upn(address), Upn(base)) => {
            let Some(domain) = domain_of(name) else { return true };
            match base.split_once('@') {
                Some((local, base_domain)) if !local.is_empty() => {
                    let own_local = address.split('@').next().unwrap_or_default();
                    own_local.eq_ignore_ascii_case(local) && domain.eq_ignore_ascii_case(base_domain)
                }
                Some((_, base_domain)) => is_at(&domain, base_domain),
                None => base.is_empty() || is_at(&domain, base),
            }
        }
        (Uri(uri), Uri(base)) => {
            host_of(uri).is_none_or(|host| base.is_empty() || is_at(host.trim_end_matches('.'), base))
        }
        (Ip(address), Ip(range)) => match address.parse::<IpAddr>() {
            Ok(address) => is_in_range(address, range) || is_in_range(address.to_canonical(), range),
            Err(_) => true,
        },
        (Directory(name), Directory(base)) => name.may_be_within(base),
        _ => true,
    }
}
