//! Write Kennel policies in safe Rust, and test them with plain `cargo test`.
//!
//! Implement [`Configure`] and the trait of one world, then export the type:
//!
//! | World | Trait | Macro |
//! |---|---|---|
//! | subject | [`SubjectPolicy`] | [`export_subject!`] |
//! | extensions | [`ExtensionsPolicy`] | [`export_extensions!`] |
//! | profile | [`ProfilePolicy`] | [`export_profile!`] |
//! | authorizer | [`AuthorizerPolicy`] | [`export_authorizer!`] |
//! | evaluator | [`EvaluatorPolicy`] | [`export_evaluator!`] |
//!
//! ```
//! use kennel_guest::{testing::{Fixture, load}, *};
//!
//! #[derive(serde::Deserialize)]
//! struct Staff {
//!     organization: String,
//! }
//!
//! impl Configure for Staff {
//!     fn configure(setup: &mut Setup) -> Result<Self, Problems> {
//!         setup.reads(["sn"]);
//!         setup.settings()
//!     }
//! }
//!
//! impl SubjectPolicy for Staff {
//!     fn subject(&self, request: &Request) -> Result<Name, Refusal> {
//!         let surname = request.context.entry.require("sn")?;
//!         Ok(Name::new().with("CN", surname).with("O", &self.organization))
//!     }
//! }
//!
//! export_subject!(Staff);
//!
//! let policy = load::<Staff>("organization = 'Acme'").unwrap();
//! let subject = policy.subject(&Fixture::user("joe").attribute("sn", "Smith")).unwrap();
//! assert_eq!(subject.to_string(), "CN=Smith,O=Acme");
//! ```
//!
//! # Reading a configuration
//!
//! [`Setup::settings`] reads TOML into your own type. For a language of your own, take the text apart with the
//! helpers in [`text`], and report each mistake with [`Setup::problem`] and [`Setup::report`].
//!
//! # Comparing names
//!
//! A directory ignores more than case. To compare as it does, use [`stringprep`] and [`names::same_dn`].
//!
//! ```
//! use kennel_guest::stringprep::{compose, prepare, prepare_keeping_case};
//!
//! assert_eq!(prepare(" Straße  1"), prepare("STRASSE 1"));
//! assert_eq!(prepare_keeping_case(" Straße  1"), "Straße 1");
//! assert_eq!(compose("Jo\u{308}rg"), "Jörg");
//! ```
#![deny(missing_docs)]

#[doc(hidden)]
pub mod bindings;
mod diagnostics;
mod dn;
mod helpers;
pub mod log;
mod mapped_text;
pub mod names;
mod policy;
mod profile;
mod setup;
mod sid;
pub mod stringprep;
pub mod testing;
pub mod text;
mod windows;

pub use bindings::kennel::policy::types::*;
pub use bindings::profile::kennel::policy1_1_0::profile_types::{
    AccessSettings, Draft, Input, InputField, IssuerDetails, KeyKind, KeyUse, OldCertificate, ProfileManifest,
    ProfileRequest,
};
pub use diagnostics::{Problems, closest};
pub use helpers::call_evaluator;
pub use policy::{AuthorizerPolicy, Configure, EvaluatorPolicy, ExtensionsPolicy, SubjectPolicy};
pub use profile::ProfilePolicy;
pub use setup::Setup;
pub use sid::{NotASid, Sid};
