//! Where a referral may lead.

use super::LdapUrl;

pub(super) struct ReferralTarget<'a> {
    /// It is the URL from the settings and not the one from the referral, so a referral cannot turn TLS off.
    pub server: &'a LdapUrl,
    pub dn: Option<String>,
}

impl<'a> ReferralTarget<'a> {
    /// `None` unless the referral leads to one of the listed servers.
    pub fn among(listed: impl IntoIterator<Item = &'a LdapUrl>, referral: &str) -> Option<Self> {
        let url: LdapUrl = referral.parse().ok()?;
        let encoded_dn = url.0.path().trim_start_matches('/');
        let dn = percent_encoding::percent_decode_str(encoded_dn).decode_utf8().ok()?;

        let names_port = url.0.port().is_some();
        let server = listed.into_iter().find(|listed| {
            listed.host().eq_ignore_ascii_case(url.host()) && (!names_port || listed.port() == url.port())
        })?;
        Some(Self { server, dn: (!dn.is_empty()).then(|| dn.into_owned()) })
    }
}
