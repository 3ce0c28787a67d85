//! Where a referral may lead.

use super::LdapUrl;

pub(super) struct ReferralTarget<'a> {
    /// It is the URL from the settings and not the one from the referral, so a referral cannot turn TLS off.
    pub server: &'a LdapUrl,
    pub dn: Option<String>,
}

impl<'a> ReferralTarget<'a> {
    /// `None` unless the referral leads to one of the listed servers.
    pub fn among(listed: impl Iterator<Item = &'a LdapUrl> + Clone, referral: &str) -> Option<Self> {
        let url: LdapUrl = referral.parse().ok()?;
        let encoded_dn = url.0.path().trim_start_matches('/');
        let dn = percent_encoding::percent_decode_str(encoded_dn).decode_utf8().ok()?;

        // A referral that names no port may lead to a server that is listed with another one, such as that of LDAPS.
        let mut on_host = listed.filter(|listed| listed.host().eq_ignore_ascii_case(url.host()));
        let on_port = on_host.clone().find(|listed| listed.port() == url.port());
        let server = if url.0.port().is_some() { on_port } else { on_port.or(on_host.next()) }?;
        Some(Self { server, dn: (!dn.is_empty()).then(|| dn.into_owned()) })
    }
}
