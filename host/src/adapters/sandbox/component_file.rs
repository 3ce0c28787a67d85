//! What a file of WebAssembly is, found without compiling it.

use std::{fmt, sync::Arc};

use serde::{Deserialize, Serialize};
use wasmparser::{ComponentTypeRef, Encoding, Parser, Payload};

use crate::base::{digest::Digest, limits, text};

pub const VERSION: &str = "1.0.0";
pub(super) const LOG: &str = "kennel:policy/log@1.0.0";
pub(super) const EVALUATORS: &str = "kennel:policy/evaluators@1.0.0";
const TYPES: &str = "kennel:policy/types@1.0.0";

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum World {
    Subject,
    Extensions,
    Authorizer,
    Evaluator,
}

impl World {
    pub const ALL: [Self; 4] = [Self::Subject, Self::Extensions, Self::Authorizer, Self::Evaluator];

    pub fn name(self) -> &'static str {
        match self {
            Self::Subject => "subject",
            Self::Extensions => "extensions",
            Self::Authorizer => "authorizer",
            Self::Evaluator => "evaluator",
        }
    }

    pub(super) fn interface(self) -> String {
        format!("kennel:policy/{self}-policy@{VERSION}")
    }
}

impl fmt::Display for World {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name())
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Unusable {
    #[error("it is larger than the limit of {}", limits::COMPONENT)]
    TooLarge,
    #[error("it is empty")]
    Empty,
    #[error("it is not WebAssembly")]
    NotWasm,
    #[error("it is a core WebAssembly module, not a component; build it with `kennel policy build`")]
    CoreModule,
    #[error("it is cut off after {0} bytes")]
    CutOff(usize),
    #[error("it is not a valid component: {0}")]
    Invalid(String),
    #[error("it exports none of the worlds of kennel:policy (it may be cut off, or not a policy)")]
    NoWorld,
    #[error("it was built against kennel:policy@{0}, and this Kennel runs version {VERSION}")]
    WrongVersion(String),
    #[error("it is of the {found} world, and is used where the {wanted} world is needed")]
    WrongWorld { found: World, wanted: World },
    #[error("it imports `{0}`, which is forbidden: a policy gets no files, network, clock or randomness")]
    ForbiddenImport(String),
}

/// A component of one of the four worlds, with no forbidden import.
#[derive(Clone)]
pub struct ComponentFile {
    pub(super) bytes: Arc<[u8]>,
    pub digest: Digest,
    pub world: World,
    pub imports: Vec<String>,
}

impl ComponentFile {
    pub fn read(bytes: impl Into<Arc<[u8]>>) -> Result<Self, Unusable> {
        let bytes = bytes.into();
        Self::with_digest(Digest::of(&bytes), bytes)
    }

    pub fn with_digest(digest: Digest, bytes: Arc<[u8]>) -> Result<Self, Unusable> {
        match bytes.len() {
            0 => return Err(Unusable::Empty),
            length if length > limits::COMPONENT.0 => return Err(Unusable::TooLarge),
            _ if !bytes.starts_with(b"\0asm") => return Err(Unusable::NotWasm),
            _ => {}
        }
        let (imports, exports) = names(&bytes)?;
        let world_of = |export: &String| {
            let (name, version) = export.split_once('@').unwrap_or((export, "none"));
            let world = name.strip_prefix("kennel:policy/")?.strip_suffix("-policy")?;
            Some((World::ALL.into_iter().find(|known| known.name() == world)?, text::shortened(version, 40)))
        };
        let world = match exports.iter().find_map(world_of) {
            Some((world, version)) if version == VERSION => world,
            Some((_, version)) => return Err(Unusable::WrongVersion(version)),
            None => return Err(Unusable::NoWorld),
        };
        let is_offered =
            |name: &str| [TYPES, LOG].contains(&name) || (name == EVALUATORS && world == World::Authorizer);
        match imports.iter().find(|name| !is_offered(name)) {
            Some(name) => Err(Unusable::ForbiddenImport(text::shortened(name, 200))),
            None => Ok(Self { bytes, digest, world, imports }),
        }
    }

    /// Checks all of its code, which loading does anyway.
    pub fn validate(&self) -> Result<(), Unusable> {
        wasmparser::validate(&self.bytes).map(drop).map_err(|error| Unusable::Invalid(error.message().into()))
    }

    pub fn size(&self) -> usize {
        self.bytes.len()
    }
}

/// The outermost imports and exports.
fn names(bytes: &[u8]) -> Result<(Vec<String>, Vec<String>), Unusable> {
    let invalid = |error: wasmparser::BinaryReaderError| match error.message() {
        message if message.contains("unexpected end") || message.contains("too large") => Unusable::CutOff(bytes.len()),
        message => Unusable::Invalid(message.into()),
    };
    let (mut imports, mut exports, mut depth) = (Vec::new(), Vec::new(), 0);
    for payload in Parser::new(0).parse_all(bytes) {
        match payload.map_err(invalid)? {
            Payload::Version { encoding: Encoding::Module, .. } if depth == 0 => return Err(Unusable::CoreModule),
            Payload::Version { .. } => depth += 1,
            Payload::End(_) => depth -= 1,
            Payload::ModuleSection { unchecked_range, .. } | Payload::ComponentSection { unchecked_range, .. }
                if unchecked_range.end > bytes.len() =>
            {
                return Err(Unusable::CutOff(bytes.len()));
            }
            Payload::ComponentImportSection(section) if depth == 1 => {
                for import in section {
                    let import = import.map_err(invalid)?;
                    if !matches!(import.ty, ComponentTypeRef::Type(_)) {
                        imports.push(import.name.name.to_string());
                    }
                }
            }
            Payload::ComponentExportSection(section) if depth == 1 => {
                for export in section {
                    exports.push(export.map_err(invalid)?.name.name.to_string());
                }
            }
            _ => {}
        }
    }
    Ok((imports, exports))
}
