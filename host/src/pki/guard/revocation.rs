//! Keeps a policy from issuing a certificate whose revocation no one would learn of.

use super::{Findings, Issuer, rules::Proposed};
use crate::{
    model::{
        contract::{ExtensionValue, GeneralName},
        oid::{self, Oid},
    },
    pki::x509::extension::DistributionPoints,
};

const NETSCAPE_URLS: [Oid; 3] = [oid::NETSCAPE_BASE_URL, oid::NETSCAPE_REVOCATION_URL, oid::NETSCAPE_CA_REVOCATION_URL];

/// Where a verifier would ask for a certificate's status.
#[derive(Default, PartialEq)]
struct StatusLocations<'a> {
    ocsp: Vec<&'a GeneralName>,
    crl: Vec<&'a GeneralName>,
}

impl<'a> StatusLocations<'a> {
    fn of(extensions: impl Iterator<Item = &'a ExtensionValue>) -> Self {
        let mut locations = Self::default();
        for extension in extensions {
            match extension {
                ExtensionValue::AuthorityInfoAccess(places) => {
                    let responders = places.iter().filter(|place| oid::OCSP.is(&place.method));
                    locations.ocsp.extend(responders.map(|place| &place.location));
                }
                ExtensionValue::CrlDistributionPoints(points) => locations.crl.extend(points.iter().flatten()),
                _ => {}
            }
        }
        locations
    }
}

/// With `is_pinned`, the draft must have exactly the URLs that `kennel.toml` gives.
pub(super) fn check(draft: &Proposed, issuer: &Issuer, is_pinned: bool, findings: &mut Findings) {
    let configured = StatusLocations::of(issuer.default_extensions.iter());
    let proposed = StatusLocations::of(draft.extensions.iter().map(|(_, value)| *value));
    if is_pinned && NETSCAPE_URLS.iter().any(|oid| draft.has(oid)) {
        findings.refuse("Netscape's revocation URLs are not allowed where `guard.pin_revocation_urls` is set");
    }
    if draft.has(&oid::OCSP_NO_CHECK) {
        if draft.is_ca || draft.purposes.as_deref() != Some(&[oid::OCSP_SIGNING]) {
            findings.refuse("noCheck is only for an end entity whose one purpose is OCSPSigning (RFC 6960, 4.2.2.2.1)");
        }
        if proposed == StatusLocations::default() && !draft.has(&oid::FRESHEST_CRL) {
            return;
        }
    } else if draft.has(&oid::NO_REVOCATION_AVAILABLE) && (is_pinned || proposed != StatusLocations::default()) {
        findings.refuse("noRevAvail would tell verifiers not to check for revocation (RFC 9608)");
    }
    if !is_pinned {
        return;
    }
    let mut points =
        draft.extensions.iter().filter_map(|(encoded, _)| DistributionPoints::in_extension(&encoded.raw()));
    if points.any(|points| points.has_conditions()) {
        findings.refuse("a CRL distribution point has reasons or an issuer, and `guard.pin_revocation_urls` is set");
    }
    if proposed.ocsp != configured.ocsp {
        findings.refuse("the OCSP URL is not `ca.ocsp_url`, and `guard.pin_revocation_urls` is set");
    }
    if proposed.crl != configured.crl || draft.has(&oid::FRESHEST_CRL) {
        findings.refuse("the CRL's URL is not `ca.crl_url`, and `guard.pin_revocation_urls` is set");
    }
}
