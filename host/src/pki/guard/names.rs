//! The names in a draft, as verifiers read them. A limit holds for a name however it is spelled.

use std::net::IpAddr;

use url::{Host, Url};

use crate::{
    base::stringprep,
    model::{
        contract::{GeneralName, Name, OtherName},
        oid,
    },
    pki::x509::{general_name::is_host_name, string_in},
};

/// Whether the certificate can be a TLS server's. If so, a client may take its common name for a host.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ServerUse {
    /// The certificate cannot be a TLS server's.
    Never,
    /// It has no extendedKeyUsage, so only a name with a dot looks like a host.
    Unstated,
    /// Its extendedKeyUsage allows serverAuth.
    Stated,
}

/// Whether `host` is `domain` or lies below it. With a leading dot, only below it.
pub(super) fn is_under(host: &str, domain: &str) -> bool {
    let host = host.trim_end_matches('.').to_ascii_lowercase();
    let domain = domain.trim_end_matches('.').to_ascii_lowercase();
    let Some(rest) = host.strip_suffix(&domain) else { return false };
    if domain.starts_with('.') { !rest.is_empty() } else { rest.is_empty() || rest.ends_with('.') || domain.is_empty() }
}

/// Whether a resolver would read the text as an IPv4 address, as it does `0x7f.0x1`.
pub(super) fn is_numeric_host(text: &str) -> bool {
    matches!(Host::parse(text), Ok(Host::Ipv4(_)))
}

/// The host or address that a client could match the text against, in its usual spelling.
fn read_host(text: &str) -> Option<GeneralName> {
    let text = stringprep::prepare_keeping_case(text).replace('。', ".");
    let in_brackets = text.strip_prefix('[').and_then(|rest| rest.split_once(']')).map(|(address, _)| address);
    let without_zone = in_brackets.unwrap_or(&text).split('%').next().unwrap_or_default();
    if let Ok(address) = without_zone.parse::<IpAddr>() {
        return Some(GeneralName::Ip(address.to_string()));
    }
    let host = match text.split_once(':') {
        Some((host, port)) if host.contains('.') && port.parse::<u16>().is_ok() => host,
        _ => &text,
    };
    let host = host.trim_end_matches('.');
    let fits_a_host =
        |character: char| !character.is_ascii() || character.is_ascii_alphanumeric() || "-_*.".contains(character);
    if !host.chars().all(fits_a_host) {
        return None;
    }
    let ends_in_number = host.rsplit('.').next().is_some_and(|label| label.bytes().all(|byte| byte.is_ascii_digit()));
    match Host::parse(host) {
        // A small number, such as an employee's, would be an address in 0.0.0.0/8, which no host has.
        Ok(Host::Ipv4(address)) => (address.octets()[0] != 0).then(|| GeneralName::Ip(address.to_string())),
        Ok(Host::Domain(domain)) => Some(GeneralName::Dns(domain)),
        _ if ends_in_number => None,
        _ => Some(GeneralName::Dns(host.to_lowercase())),
    }
}

fn hosts_in<'a>(values: impl Iterator<Item = &'a str>, server_use: ServerUse) -> impl Iterator<Item = GeneralName> {
    values.filter_map(move |text| match server_use {
        ServerUse::Stated => read_host(text).or_else(|| read_odd_host(text)),
        ServerUse::Unstated if stringprep::prepare_keeping_case(text).contains(['.', '。', ':']) => read_host(text),
        ServerUse::Unstated | ServerUse::Never => None,
    })
}

/// A name such as `a$b.example.org`, which is no host name, but which a wildcard in the DNS answers for and which
/// clients match as text.
fn read_odd_host(text: &str) -> Option<GeneralName> {
    let Ok(Host::Domain(host)) = Host::parse(text) else { return None };
    let (_, top) = host.trim_end_matches('.').rsplit_once('.')?;
    is_host_name(top).then(|| GeneralName::Dns(host.clone()))
}

fn text_of(name: &OtherName) -> String {
    // What is not text becomes a name that no limit allows.
    string_in(&name.der).unwrap_or_else(|_| format!("#{}", hex::encode(&name.der)))
}

/// The names that verifiers check against name constraints, besides the subject and the alternative names.
pub(super) fn implied(subject: &Name, alt_names: &[GeneralName], server_use: ServerUse) -> Vec<GeneralName> {
    // Clients still match a host against the common name when there is no DNS name.
    // A bare number is an address only in that way, as no one compares it with the address that it stands for.
    let has_dns_name = alt_names.iter().any(|name| matches!(name, GeneralName::Dns(_)));
    let is_number = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let is_unused = has_dns_name && subject.values("CN").all(is_number);
    let mut names = Vec::new();
    if !is_unused {
        names.extend(hosts_in(subject.values("CN"), server_use));
    }

    names.extend(subject.values("E").chain(subject.values("MAIL")).map(|address| GeneralName::Email(address.into())));
    for name in alt_names {
        if let GeneralName::Other(other) = name
            && oid::SMTP_UTF8_MAILBOX.is(&other.oid)
        {
            names.push(GeneralName::Email(text_of(other)));
        }
    }
    names
}

/// What some programs take for a host, an address or a URI, though it is not written as one.
pub(super) fn disguised(subject: &Name, alt_names: &[GeneralName], server_use: ServerUse) -> Vec<GeneralName> {
    let mut names = disguised_in(subject, server_use);
    for name in alt_names {
        match name {
            GeneralName::Directory(directory_name) => {
                names.extend(implied(directory_name, &[], server_use));
                names.extend(disguised_in(directory_name, server_use));
            }
            GeneralName::Uri(uri) if Url::parse(uri).is_ok_and(|url| url.scheme() == "mailto") => {
                names.push(GeneralName::Email(uri["mailto:".len()..].into()));
            }
            GeneralName::Other(other) if oid::SRV_NAME.is(&other.oid) || oid::XMPP_ADDRESS.is(&other.oid) => {
                let text = text_of(other);
                if oid::SRV_NAME.is(&other.oid) || !text.contains('@') {
                    names.push(read_host(&text).unwrap_or(GeneralName::Dns(format!("{text:?}"))));
                }
            }
            _ => {}
        }
    }
    names
}

fn disguised_in(name: &Name, server_use: ServerUse) -> Vec<GeneralName> {
    let mut names: Vec<_> = hosts_in(name.values_by_oid(oid::UNSTRUCTURED_NAME), server_use).collect();
    names.extend(hosts_in(name.values_by_oid(oid::UNSTRUCTURED_ADDRESS), server_use));
    names.extend(name.values_by_oid(oid::UPN).map(|principal| GeneralName::Upn(principal.into())));
    for common_name in name.values("CN").map(stringprep::prepare_keeping_case) {
        for word in common_name.split([' ', '<', '>', '(', ')', '"', ',']) {
            let word = word.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(word);
            // What stands before the `@` may be quoted, or end in a comment.
            let follows_quote = ['"', ')'].iter().any(|end| common_name.contains(&format!("{end}{word}")));
            if word.starts_with('@') && word.contains('.') && follows_quote {
                names.push(GeneralName::Email(common_name.to_string()));
            } else if word.contains("://") {
                names.push(GeneralName::Uri(word.into()));
            } else if word.split_once('@').is_some_and(|(local, domain)| !local.is_empty() && domain.contains('.')) {
                names.push(GeneralName::Email(word.into()));
            }
        }
    }
    names
}

/// The one domain that an email address or a UPN is in, in ASCII. `None` if programs could disagree about it.
pub(super) fn domain_of(name: &GeneralName) -> Option<String> {
    let (GeneralName::Email(address) | GeneralName::Upn(address)) = name else { return None };
    let (local, domain) = address.split_once('@')?;
    // A mail server relays `a%b@c` and `b!a@c` to b, and a mail program decodes `=?…?=` into any address at all.
    let is_routed = local.contains(['%', '!', '<', '>', ',', ';', ':', '"', '(', ' ']) || local.contains("=?");
    if domain.contains('%') || (is_routed && matches!(name, GeneralName::Email(_))) {
        return None;
    }
    match Host::parse(domain) {
        Ok(Host::Domain(domain)) if is_host_name(&domain.replace('_', "x")) => Some(domain),
        _ => None,
    }
}

/// Whether the URI starts with the prefix, and still leads there once a client has resolved it.
pub(super) fn has_prefix(uri: &str, prefix: &str) -> bool {
    let Some(rest) = uri.strip_prefix(prefix) else { return false };
    let ends_in_host = prefix.split_once("://").is_some_and(|(_, after)| !after.is_empty() && !after.contains('/'));
    if ends_in_host {
        let more = rest.split(['/', '?', '#']).next().unwrap_or_default();
        let port = if prefix.ends_with(':') { Some(more) } else { more.strip_prefix(':') };
        if !more.is_empty() && port.is_none_or(|port| port.parse::<u16>().is_err()) {
            return false;
        }
    }
    let mut path = uri.split(['?', '#']).next().unwrap_or_default().to_owned();
    // Some servers decode a path twice.
    for _ in 0..2 {
        path = percent_encoding::percent_decode_str(&path).decode_utf8_lossy().into_owned();
    }
    !path.split(['/', '\\']).any(|segment| segment.split(';').next() == Some(".."))
}
