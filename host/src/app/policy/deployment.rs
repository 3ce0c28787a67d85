//! Moves policies between folders and a server.

use std::path::Path;

use anyhow::{Result, bail};
use ureq::http::Method;

use super::bundles::read_bundle;
use crate::{
    adapters::{sandbox::Sandbox, store::policies::Origin},
    app::{
        client::{Api, escaped},
        local::LocalInstance,
    },
    base::{
        digest::Digest,
        files::{self, Access},
        limits,
    },
    engine::policy::{self, Bundle, signature},
    http::rest::policy::PolicyChange,
    services::policy_admin::{Candidate, PolicyInfo, RevisionFiles},
};

/// In a pulled folder: the revision that it was pulled from, or last pushed as.
const BASE_FILE: &str = ".kennel-base";

/// Hex digits name a revision, unless a folder has that name. With nothing, the candidate is the active revision.
pub fn candidate(folder_or_revision: Option<&str>) -> Result<Candidate> {
    let Some(given) = folder_or_revision else { return Ok(Candidate::default()) };
    let folder = Path::new(given);
    if !folder.exists() && given.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return Ok(Candidate { base: Some(given.into()), ..Candidate::default() });
    }
    Ok(Candidate::whole(&read_bundle(folder)?))
}

/// Copies a revision, or else the active one, into a new folder, and returns its digest.
pub fn pull(api: &Api, revision: Option<&str>, folder: &Path) -> Result<Digest> {
    files::require_empty(folder)?;
    let info: PolicyInfo = api.get("/v1/policy")?;
    let active = info.revision.to_string();
    let pulled: RevisionFiles = api.get(&format!("/v1/policy/revisions/{}", escaped(revision.unwrap_or(&active))))?;

    let mut bundle = Bundle::default();
    for (path, content) in &pulled.files {
        bundle = bundle.with(path, content.bytes())?;
    }
    bundle.write(folder)?;
    files::write(&folder.join(BASE_FILE), active, Access::Public)?;
    Ok(pulled.revision)
}

/// Activates the bundle from `folder`. Without `force`, the policy must not have changed since the folder was pulled.
pub fn push(mut api: Api, bundle: &Bundle, folder: &Path, force: bool) -> Result<PolicyChange> {
    let expected = if force { "*".into() } else { base_revision(folder)? };
    api.if_match = Some(expected);
    let changed: PolicyChange = api.send(Method::PUT, "/v1/policy", &Candidate::whole(bundle))?;

    // The push has been made, so a folder that cannot be written to is no error.
    files::write(&folder.join(BASE_FILE), changed.revision.to_string(), Access::Public).ok();
    Ok(changed)
}

fn base_revision(folder: &Path) -> Result<String> {
    let Ok(base) = files::read_text(&folder.join(BASE_FILE)) else {
        bail!(
            "{} did not come from `kennel policy pull`, so it may undo others' changes; \
             look with `diff`, then add --force",
            folder.display()
        );
    };
    Ok(base.trim().into())
}

/// One component, to be added to the active revision or to replace the one of its name.
pub struct ComponentUpload {
    name: String,
    bytes: Vec<u8>,
}

impl ComponentUpload {
    pub fn read(path: &Path) -> Result<Self> {
        let name = path.file_stem().unwrap_or_default().to_string_lossy().into();
        Ok(Self { name, bytes: files::read_within(path, limits::COMPONENT)? })
    }

    pub fn push(self, api: &Api) -> Result<PolicyChange> {
        api.upload(Method::PUT, &format!("/v1/policy/components/{}", escaped(self.name)), self.bytes)
    }
}

/// Activates a folder's bundle through the database. It needs no login, but its signature is still checked.
pub async fn recover(instance: &LocalInstance, folder: &Path) -> Result<Digest> {
    let LocalInstance { config, store } = instance;
    let bundle = read_bundle(folder)?;
    let trusted_keys = config.policy.load_trusted_keys(&config.folder)?;
    let sequence = signature::verify(&bundle, &trusted_keys)?;
    let revision = policy::check(&*Sandbox::for_user()?, bundle, &config.instance_facts())?;

    let activating = store
        .write(move |tx| policy::record_activation(tx, &revision.bundle, sequence, Origin::Local, Vec::new(), None));
    Ok(activating.await?.revision)
}
