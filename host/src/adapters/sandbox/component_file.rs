//! What a file of WebAssembly is, found without compiling it.

use std::{fmt, sync::Arc};

use serde::{Deserialize, Serialize};
use wasmparser::{BinaryReaderError, ComponentTypeRef, Encoding, Parser, Payload};

use crate::base::{digest::Digest, limits, text};

pub(super) const LOG: &str = "kennel:policy/log@1.0.0";
pub(super) const EVALUATORS: &str = "kennel:policy/evaluators@1.0.0";
const TYPES: &str = "kennel:policy/types@1.0.0";
const PROFILE_TYPES: &str = "kennel:policy/profile-types@1.1.0";

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum World {
    Subject,
    Extensions,
    Authorizer,
    Evaluator,
    Profile,
}

impl World {
    pub const ALL: [Self; 5] = [Self::Subject, Self::Extensions, Self::Authorizer, Self::Evaluator, Self::Profile];

    pub fn name(self) -> &'static str {
        match self {
            Self::Subject => "subject",
            Self::Extensions => "extensions",
            Self::Authorizer => "authorizer",
            Self::Evaluator => "evaluator",
            Self::Profile => "profile",
        }
    }

    /// The version of the WIT package that has it.
    pub fn version(self) -> &'static str {
        match self {
            Self::Subject | Self::Extensions | Self::Authorizer | Self::Evaluator => "1.0.0",
            Self::Profile => "1.1.0",
        }
    }

    pub(super) fn interface(self) -> String {
        format!("kennel:policy/{self}-policy@{}", self.version())
    }

    /// The world of an interface such as `kennel:policy/subject-policy`, which is named without its version.
    fn of_interface(interface: &str) -> Option<Self> {
        let name = interface.strip_prefix("kennel:policy/")?.strip_suffix("-policy")?;
        Self::ALL.into_iter().find(|world| world.name() == name)
    }

    fn may_import(self, interface: &str) -> bool {
        match interface {
            TYPES | LOG => true,
            EVALUATORS => self == Self::Authorizer,
            PROFILE_TYPES => self == Self::Profile,
            _ => false,
        }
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
    #[error("it was built against kennel:policy@{found}, and this Kennel runs version {}", world.version())]
    WrongVersion { found: String, world: World },
    #[error("it is of the {found} world, and is used where the {wanted} world is needed")]
    WrongWorld { found: World, wanted: World },
    #[error("it imports `{0}`, which is forbidden: a policy gets no files, network, clock or randomness")]
    ForbiddenImport(String),
}

/// A component of one of the worlds, with no forbidden import.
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
        if bytes.is_empty() {
            return Err(Unusable::Empty);
        }
        if bytes.len() > limits::COMPONENT.0 {
            return Err(Unusable::TooLarge);
        }
        if !bytes.starts_with(b"\0asm") {
            return Err(Unusable::NotWasm);
        }

        let Interfaces { imports, exports } = read_interfaces(&bytes)?;
        let world = exported_world(&exports)?;
        if let Some(forbidden) = imports.iter().find(|name| !world.may_import(name)) {
            return Err(Unusable::ForbiddenImport(text::shortened(forbidden, 200)));
        }
        Ok(Self { bytes, digest, world, imports })
    }

    /// Checks all of its code. Loading does that too, so this is for a component that is not loaded.
    pub fn validate(&self) -> Result<(), Unusable> {
        match wasmparser::validate(&self.bytes) {
            Ok(_) => Ok(()),
            Err(error) => Err(Unusable::Invalid(error.message().into())),
        }
    }

    pub fn size(&self) -> usize {
        self.bytes.len()
    }
}

/// The first export that belongs to a world decides.
fn exported_world(exports: &[String]) -> Result<World, Unusable> {
    for export in exports {
        let (interface, version) = export.split_once('@').unwrap_or((export, "none"));
        let Some(world) = World::of_interface(interface) else { continue };
        if version != world.version() {
            return Err(Unusable::WrongVersion { found: text::shortened(version, 40), world });
        }
        return Ok(world);
    }
    Err(Unusable::NoWorld)
}

/// The names that the outermost component imports and exports.
#[derive(Default)]
struct Interfaces {
    imports: Vec<String>,
    exports: Vec<String>,
}

fn read_interfaces(bytes: &[u8]) -> Result<Interfaces, Unusable> {
    let invalid = |error| parse_failure(&error, bytes.len());
    let mut interfaces = Interfaces::default();
    // Each module or component, nested or not, starts with a version and has an end.
    let mut depth = 0;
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
                        interfaces.imports.push(import.name.name.to_string());
                    }
                }
            }
            Payload::ComponentExportSection(section) if depth == 1 => {
                for export in section {
                    let export = export.map_err(invalid)?;
                    interfaces.exports.push(export.name.name.to_string());
                }
            }
            _ => {}
        }
    }
    Ok(interfaces)
}

fn parse_failure(error: &BinaryReaderError, file_size: usize) -> Unusable {
    let message = error.message();
    if message.contains("unexpected end") || message.contains("too large") {
        Unusable::CutOff(file_size)
    } else {
        Unusable::Invalid(message.into())
    }
}
