//! What EST (RFC 7030) asks of a CA besides enrolment and renewal.

use serde::Deserialize;

use super::{Ca, error::EnrollmentError};
use crate::{
    base::{
        base64,
        error::{Error, Result},
    },
    pki::x509::{csr, csr_attributes},
};

/// What to do with a CSR's challengePassword, in which EST ties the CSR to its TLS connection (RFC 7030, 3.5).
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ChannelBindingRule {
    /// Many CSRs have an ordinary password there, so an instance has to ask for more than this.
    #[default]
    Ignore,
    Verify,
    Require,
}

impl Ca {
    /// The profile for an EST request, which need not name one.
    pub fn est_profile<'a>(&'a self, label: Option<&'a str>) -> &'a str {
        label.unwrap_or(&self.settings.est_profile)
    }

    /// Names the first of the profile's key types if it limits them, and says if channel binding is required.
    pub async fn csr_attributes(&self, profile: &str) -> Result<Option<Vec<u8>>> {
        let key_types = self.profile(profile).await?.key_types.unwrap_or_default();
        let wanted = csr_attributes::Wanted {
            key: key_types.first().map(|key_type| key_type.kind()),
            challenge_password: self.settings.est_channel_binding == ChannelBindingRule::Require,
        };
        wanted.to_der().map_err(Error::internal)
    }

    /// `binding` is that of the connection on which the CSR came. A connection in clear text has none.
    pub fn check_channel_binding(&self, csr: &[u8], binding: Option<&[u8]>) -> Result<(), EnrollmentError> {
        let rule = self.settings.est_channel_binding;
        if rule == ChannelBindingRule::Ignore {
            return Ok(());
        }
        let expected = binding.map(base64::encode);
        match csr::challenge_password(csr).map_err(EnrollmentError::BadCsr)? {
            None if rule == ChannelBindingRule::Require => Err(EnrollmentError::NoChannelBinding),
            None => Ok(()),
            // Some clients end their base64 with a line break.
            Some(given) if Some(given.expose().trim_end()) == expected.as_deref() => Ok(()),
            Some(_) => Err(EnrollmentError::WrongChannelBinding),
        }
    }
}
