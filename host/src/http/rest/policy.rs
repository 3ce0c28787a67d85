//! Seeing and changing the policy.

use std::collections::BTreeMap;

use crate::{
    adapters::{
        sandbox::{Program, Value},
        store::policies::{Activation, Origin},
    },
    base::{
        problem::{Problem, Problems},
        text,
    },
    engine::policy::{Applied, Bundle, LoadFailure, PolicySource, bundle::is_component},
    http::prelude::*,
};

/// Room for a whole bundle in base64.
pub const LARGE: usize = limits::BUNDLE.0 / 3 * 4;

pub fn routes() -> OpenApiRouter {
    OpenApiRouter::new()
        .routes(routes!(get_policy, push_policy))
        .routes(routes!(get_history))
        .routes(routes!(get_revision))
        .routes(routes!(rollback))
        .routes(routes!(get_component, put_component))
}

/// A reply about one revision, which is also its ETag.
pub fn tagged(revision: Digest, body: impl IntoResponse) -> Response {
    ([(header::ETAG, format!("\"{revision}\""))], body).into_response()
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct PolicyInfo {
    pub revision: Digest,
    pub source: PolicySource,
    pub activation: Activation,
    pub profiles: Vec<String>,
    /// The digest of each, by path.
    pub files: BTreeMap<String, Digest>,
    pub warnings: Vec<Problem>,
    /// Why a newer policy is not active.
    pub last_error: Option<LoadFailure>,
}

/// Show the active revision, and the last load error
#[utoipa::path(get, path = "/v1/policy", tag = "policy", responses((status = 200, body = PolicyInfo)))]
async fn get_policy(caller: Allowed<ReadPolicy>) -> Result<Response> {
    let (policies, source) = (&caller.node.policies, caller.node.config.policy.source);
    let active = policies.active().await?;
    let (revision, activation) = (&active.revision, active.activation.clone());
    let files = revision.bundle.files().iter().map(|(path, file)| (path.clone(), file.digest)).collect();
    let (profiles, warnings) = (revision.profiles.keys().cloned().collect(), revision.warnings.clone());
    let info = PolicyInfo {
        revision: revision.digest,
        source,
        activation,
        profiles,
        files,
        warnings,
        last_error: policies.last_error(),
    };
    Ok(tagged(revision.digest, Json(info)))
}

/// A bundle, given as changes to a revision or as a whole.
#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Candidate {
    /// The revision to start from; the active one unless given.
    pub base: Option<String>,
    /// Starts from no files at all.
    pub whole: bool,
    /// New content by path, as text or `{"base64": …}`. Null removes a file.
    pub files: BTreeMap<String, Option<Value>>,
}

impl Candidate {
    pub fn whole(bundle: &Bundle) -> Self {
        let files = bundle.files().iter().map(|(path, file)| (path.clone(), Some(Value::new(&file.content)))).collect();
        Self { base: None, whole: true, files }
    }

    /// What it starts from, unless that is the active revision.
    async fn start(&self, caller: &Caller) -> Result<Option<Bundle>> {
        let policies = &caller.node.policies;
        match (&self.base, self.whole) {
            (Some(_), true) => Err(Code::BadRequest.because("give `base` or `whole`, not both")),
            (Some(base), false) => policies.stored(policies.resolve(base).await?).await.map(Some),
            (None, whole) => Ok(whole.then(Bundle::default)),
        }
    }

    pub fn apply(&self, start: Bundle) -> Result<Bundle> {
        let without = self.files.keys().fold(start, |bundle, path| bundle.without(path));
        let mut given = self.files.iter().filter_map(|(path, content)| Some((path, content.as_ref()?)));
        Ok(given.try_fold(without, |bundle, (path, content)| bundle.with(path, content.bytes()))?)
    }

    /// Where ACLs are kept in LDAP, a bundle with no copy of them gets the active one's, as a push would.
    pub async fn bundle(&self, caller: &Caller) -> Result<Bundle> {
        let active = &caller.revision.bundle;
        caller
            .node
            .policies
            .with_directory_acls(self.apply(self.start(caller).await?.unwrap_or_else(|| active.clone()))?, active)
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Changed {
    pub revision: Digest,
    /// Roll back to this to undo the change.
    pub previous: Digest,
    pub warnings: Vec<Problem>,
    pub notes: Vec<String>,
}

pub fn changed(Applied { revision, previous, notes }: Applied) -> Response {
    tagged(
        revision.digest,
        Json(Changed { revision: revision.digest, previous, warnings: revision.warnings.clone(), notes }),
    )
}

/// Activate a bundle, if it loads and passes its tests
#[utoipa::path(
    put, path = "/v1/policy", tag = "policy", params(IfMatch), request_body = Candidate,
    responses((status = 200, body = Changed)),
)]
async fn push_policy(
    caller: Allowed<ChangePolicy>,
    expected: IfMatch,
    Input(candidate): Input<Candidate, LARGE>,
) -> Result<Response> {
    let (expected, start) = (expected.required()?, candidate.start(&caller).await?);
    let edit =
        move |active: &crate::engine::policy::Revision| candidate.apply(start.unwrap_or_else(|| active.bundle.clone()));
    caller.node.policies.change(caller.author(), Origin::Api, expected, edit).await.map(changed)
}

/// List activations
#[utoipa::path(
    get, path = "/v1/policy/history", tag = "policy", params(Paging),
    responses((status = 200, body = Page<Activation>)),
)]
async fn get_history(caller: Allowed<ReadPolicy>, Query(paging): Query<Paging>) -> Result<Json<Page<Activation>>> {
    caller.node.store.read(move |db| db.activations(paging)).await.map(Json)
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct RevisionFiles {
    pub revision: Digest,
    pub files: BTreeMap<String, Value>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Selection {
    /// Leaves out the components, and decodes the rest.
    #[serde(default)]
    text_only: bool,
}

/// Get a revision's files
#[utoipa::path(
    get, path = "/v1/policy/revisions/{revision}", tag = "policy", params(("revision" = String, Path), Selection),
    responses((status = 200, body = RevisionFiles)),
)]
async fn get_revision(
    caller: Allowed<ReadPolicy>,
    Path(digits): Path<String>,
    Query(selection): Query<Selection>,
) -> Result<Response> {
    let revision = caller.node.policies.resolve(&digits).await?;
    let bundle = caller.node.policies.stored(revision).await?;
    let content = |bytes: &[u8]| if selection.text_only { Value::Text(text::decode(bytes)) } else { Value::new(bytes) };
    let files = bundle.files().iter().filter(|(path, _)| !(selection.text_only && is_component(path)));
    Ok(tagged(
        revision,
        Json(RevisionFiles {
            revision,
            files: files.map(|(path, file)| (path.clone(), content(&file.content))).collect(),
        }),
    ))
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Rollback {
    /// Its digest, or the start of that. Without it, the one that was active before.
    pub revision: Option<String>,
}

/// Make an earlier revision active again
#[utoipa::path(
    post, path = "/v1/policy/rollback", tag = "policy", params(IfMatch), request_body = Rollback,
    responses((status = 200, body = Changed)),
)]
async fn rollback(caller: Allowed<ChangePolicy>, expected: IfMatch, Input(body): Input<Rollback>) -> Result<Response> {
    let (policies, mut expected) = (&caller.node.policies, expected.optional());
    let revision = match body.revision {
        Some(digits) => policies.resolve(&digits).await?,
        None => {
            let newest = caller.node.store.read(|db| db.activations(Paging { before: None, limit: Some(2) })).await?;
            match &newest.items[..] {
                _ if !newest.unreadable.is_empty() => {
                    return Err(Code::Conflict.because("the history is damaged; name the revision"));
                }
                [last, before] => (expected.get_or_insert(last.revision), before.revision).1,
                _ => return Err(Code::Conflict.because("there is no earlier revision")),
            }
        }
    };
    if !caller.node.store.read(move |db| db.was_ever_active(revision)).await? {
        return Err(Code::Conflict.because("that revision has never been active; push it instead"));
    }
    let bundle = policies.stored(revision).await?;
    policies.change(caller.author(), Origin::Rollback, expected, |_| Ok(bundle)).await.map(changed)
}

fn component_path(name: &str) -> Result<String> {
    match text::is_plain_name(name) {
        true => Ok(format!("components/{name}.wasm")),
        false => Err(Code::BadRequest.because("a component's name has only letters, digits, `-`, `_` and `.`")),
    }
}

/// Get a component of the active revision
#[utoipa::path(
    get, path = "/v1/policy/components/{name}", tag = "policy", params(("name" = String, Path)),
    responses((status = 200, body = Binary, content_type = "application/wasm")),
)]
async fn get_component(caller: Allowed<ReadPolicy>, Path(name): Path<String>) -> Result<Response> {
    let file = caller
        .revision
        .bundle
        .files()
        .get(&component_path(&name)?)
        .ok_or_else(|| Code::NotFound.because("there is no such component"))?;
    Ok(tagged(caller.revision.digest, ([(header::CONTENT_TYPE, "application/wasm")], file.content.to_vec())))
}

/// Add or replace a component
#[utoipa::path(
    put, path = "/v1/policy/components/{name}", tag = "policy", params(("name" = String, Path), IfMatch),
    request_body(content = Binary, content_type = "application/octet-stream"),
    responses((status = 200, body = Changed)),
)]
async fn put_component(
    caller: Allowed<ChangePolicy>,
    Path(name): Path<String>,
    expected: IfMatch,
    Raw(bytes): Raw<{ limits::COMPONENT.0 }>,
) -> Result<Response> {
    let path = component_path(&name)?;
    let edit = move |active: &crate::engine::policy::Revision| {
        Program::read(&bytes[..]).map_err(|why| Problems::from(Problem::new(&path, why)))?;
        Ok(active.bundle.clone().with(&path, bytes)?)
    };
    caller.node.policies.change(caller.author(), Origin::Api, expected.optional(), edit).await.map(changed)
}
