//! The client's side of enrolment and renewal.

use std::{collections::BTreeMap, path::Path};

use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    client::Api,
    input_files::{csr_as_pem, verify_csr},
};
use crate::{
    base::{
        files::{self, Access},
        limits, text,
    },
    engine::policy::Inputs,
    http::rest::{
        certificates::{NewCertificate, Renewal},
        requests::RequestInfo,
    },
    model::contract::{GeneralName, Name},
    pki::{
        keys::{KeyType, PrivateKey},
        x509::{CsrContents, left_out::LeftOut, signature::Sha1},
    },
    services::ca::ProfileInfo,
};

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
pub enum Reply {
    Issued(NewCertificate),
    Pending(Box<RequestInfo>),
}

impl Reply {
    pub fn left_out(&self) -> &[LeftOut] {
        match self {
            Self::Issued(new) => &new.left_out,
            Self::Pending(request) => request.draft.as_ref().map_or(&[], |draft| &draft.left_out),
        }
    }

    /// Writes nothing for a request that is pending.
    pub fn save_certificate(&self, path: &Path) -> Result<()> {
        let Self::Issued(new) = self else { return Ok(()) };
        files::write(path, &new.certificate, Access::Public)
            .with_context(|| format!("fetch it with `kennel cert get {}`", new.serial))
    }

    /// Writes nothing for a request that is pending.
    pub fn save_chain(&self, path: &Path) -> Result<()> {
        let Self::Issued(new) = self else { return Ok(()) };
        Ok(files::write(path, &new.chain, Access::Public)?)
    }
}

pub fn find_profile(api: &Api, name: &str) -> Result<ProfileInfo> {
    let mut profiles: Vec<ProfileInfo> = api.get("/v1/profiles")?;
    let Some(position) = profiles.iter().position(|profile| profile.name == name) else {
        let help = text::suggest(name, profiles.iter().map(|profile| profile.name.as_str()));
        bail!("there is no profile `{name}` that is enabled; {help}");
    };
    Ok(profiles.swap_remove(position))
}

pub fn usual_key_type(profile: &ProfileInfo) -> KeyType {
    match profile.key_types.as_deref() {
        Some(taken @ [first, ..]) if !taken.contains(&KeyType::default()) => *first,
        _ => KeyType::default(),
    }
}

pub fn first_host(names: &[GeneralName]) -> Option<&str> {
    names.iter().find_map(|name| match name {
        GeneralName::Dns(host) => Some(host.as_str()),
        _ => None,
    })
}

/// Verifies the CSR, and gives it in PEM.
pub fn read_csr(path: &Path) -> Result<String> {
    let bytes = files::read_within(path, limits::CSR)?;
    // Whether SHA-1 will do is for the profile to say.
    verify_csr(&bytes, path, Sha1::Allowed)?;
    csr_as_pem(&bytes)
}

pub fn make_csr(key: &PrivateKey, subject: Option<Name>, alt_names: &[GeneralName]) -> Result<String> {
    let subject = subject.unwrap_or_else(|| default_subject(alt_names));
    let contents = CsrContents::new(subject, key.public().clone(), alt_names)?;
    Ok(key.request(contents.subject, contents.extensions)?)
}

fn default_subject(alt_names: &[GeneralName]) -> Name {
    match first_host(alt_names) {
        Some(host) if host.len() <= limits::LONGEST_COMMON_NAME => Name::single("CN", host),
        _ => Name::EMPTY,
    }
}

/// Without `credentials`, the client's own login counts.
pub fn enroll(
    api: &Api,
    profile: &str,
    csr: &str,
    inputs: &Inputs,
    credentials: Option<&BTreeMap<String, String>>,
) -> Result<Reply> {
    let mut body = json!({ "profile": profile, "csr": csr, "credentials": credentials });
    // An older server refuses a field that it does not know.
    if !inputs.is_empty() {
        body["inputs"] = json!(inputs);
    }
    api.post("/v1/enroll", &body)
}

/// Renews the certificate that the client presents. With a CSR, it is for that CSR's key.
pub fn renew(api: &Api, csr: Option<String>) -> Result<Reply> {
    api.post("/v1/renew", &Renewal { csr, poll: false })
}

/// The same. If the renewal has been asked for before and needs an agent, this asks what became of it.
pub fn renew_or_poll(api: &Api, csr: Option<String>) -> Result<Reply> {
    api.post("/v1/renew", &Renewal { csr, poll: true })
}
