//! Write Kennel policies in safe Rust, and test them with plain `cargo test`.
//!
//! Implement [`Configure`] and the trait of one world, then export the type:
//!
//! | World | Trait | Macro |
//! |---|---|---|
//! | subject | [`SubjectPolicy`] | [`export_subject!`] |
//! | extensions | [`ExtensionsPolicy`] | [`export_extensions!`] |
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
#![deny(missing_docs)]

#[doc(hidden)]
pub mod bindings;
mod helpers;
pub mod log;
pub mod names;
mod policy;
mod setup;
pub mod stringprep;
pub mod testing;

pub use bindings::kennel::policy::types::*;
pub use helpers::call_evaluator;
pub use policy::{AuthorizerPolicy, Configure, EvaluatorPolicy, ExtensionsPolicy, SubjectPolicy};
pub use setup::{Problems, Setup, closest};
