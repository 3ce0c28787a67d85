//! The types of the WIT package, which the rest of the host also uses for names and extensions.
//!
//! Wasmtime's macro only declares the types. Nothing here runs a component.
#![allow(unsafe_code)]

wasmtime::component::bindgen!({
    path: "wit/1.1.0",
    inline: "package kennel:host; world types {
        import kennel:policy/types@1.0.0; import kennel:policy/log@1.0.0; import kennel:policy/profile-types@1.1.0;
    }",
    world: "kennel:host/types",
    additional_derives: [PartialEq, serde::Serialize, serde::Deserialize, utoipa::ToSchema],
});

pub use self::kennel::{
    policy1_0_0::{log::Level, types::*},
    policy1_1_0::profile_types as profile,
};

impl Operator {
    pub fn symbol(self) -> &'static str {
        match self {
            Self::Equal => "=",
            Self::NotEqual => "!=",
            Self::Less => "<",
            Self::Greater => ">",
        }
    }
}

impl Decision {
    /// Whether a rule refuses, as opposed to none allowing.
    pub fn is_explicit_deny(&self) -> bool {
        !self.allowed && self.rule.is_some()
    }
}

impl Question {
    pub fn access(resource: &str, right: &str, mode: Mode) -> Self {
        Self::Access(Access { resource: resource.into(), right: right.into(), mode })
    }
}

impl std::fmt::Display for Question {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Access(access) => write!(out, "{} on {}", access.right, access.resource),
            Self::Expression(expression) => out.write_str(expression),
        }
    }
}
