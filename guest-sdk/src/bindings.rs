//! The generated bindings, and the glue between them and the policy traits.
#![allow(missing_docs, unsafe_code, clippy::all)]

use std::{any::Any, cell::OnceCell, marker::PhantomData};

use crate::*;

wit_bindgen::generate!({
    path: "wit",
    inline: "package kennel:sdk; world imports {
        import kennel:policy/types@1.0.0;
        import kennel:policy/log@1.0.0;
        import kennel:policy/evaluators@1.0.0;
    }",
    world: "kennel:sdk/imports",
    generate_all,
    generate_unused_types: true,
    additional_derives: [PartialEq, Eq],
});

macro_rules! world {
    ($module:ident, $world:tt, $export:tt, $path:tt $(, $extra:tt)?) => {
        pub mod $module {
            wit_bindgen::generate!({
                path: "wit",
                world: $world,
                pub_export_macro: true,
                export_macro_name: $export,
                default_bindings_module: $path,
                with: {
                    "kennel:policy/types@1.0.0": crate::bindings::kennel::policy::types,
                    "kennel:policy/log@1.0.0": crate::bindings::kennel::policy::log,
                    $($extra: crate::bindings::kennel::policy::evaluators,)?
                },
            });
        }
    };
}

world!(subject, "subject", "export_subject_world", "kennel_guest::bindings::subject");
world!(extensions, "extensions", "export_extensions_world", "kennel_guest::bindings::extensions");
world!(evaluator, "evaluator", "export_evaluator_world", "kennel_guest::bindings::evaluator");
world!(
    authorizer,
    "authorizer",
    "export_authorizer_world",
    "kennel_guest::bindings::authorizer",
    "kennel:policy/evaluators@1.0.0"
);

pub mod profile {
    wit_bindgen::generate!({
        path: "wit/1.1.0",
        world: "kennel:policy/profile@1.1.0",
        pub_export_macro: true,
        export_macro_name: "export_profile_world",
        default_bindings_module: "kennel_guest::bindings::profile",
        additional_derives: [PartialEq, Eq],
        with: {
            "kennel:policy/types@1.0.0": crate::bindings::kennel::policy::types,
            "kennel:policy/log@1.0.0": crate::bindings::kennel::policy::log,
        },
    });
}

/// Presents a policy as the exports of its world.
pub struct Exported<P>(PhantomData<P>);

thread_local! {
    static POLICY: OnceCell<Box<dyn Any>> = const { OnceCell::new() };
}

fn configure<P: Configure>(text: &str) -> Result<Manifest, Vec<Diagnostic>> {
    std::panic::set_hook(Box::new(|panic| log::error(panic)));
    let (policy, manifest) = Setup::run(text, P::configure)?;
    POLICY.with(|cell| drop(cell.set(Box::new(policy))));
    Ok(manifest)
}

fn configured<P: Configure, T>(call: impl FnOnce(&P) -> T) -> T {
    POLICY.with(|cell| {
        let policy = cell.get().and_then(|policy| policy.downcast_ref());
        call(policy.expect("the host calls `configure` first"))
    })
}

impl<P: SubjectPolicy> subject::exports::kennel::policy::subject_policy::Guest for Exported<P> {
    fn configure(text: String) -> Result<Manifest, Vec<Diagnostic>> {
        configure::<P>(&text)
    }

    fn subject(request: Request) -> Result<Name, Refusal> {
        configured(|policy: &P| policy.subject(&request))
    }
}

impl<P: ExtensionsPolicy> extensions::exports::kennel::policy::extensions_policy::Guest for Exported<P> {
    fn configure(text: String) -> Result<Manifest, Vec<Diagnostic>> {
        configure::<P>(&text)
    }

    fn extensions(request: Request, subject: Name) -> Result<Vec<Extension>, Refusal> {
        configured(|policy: &P| policy.extensions(&request, &subject))
    }
}

impl<P: ProfilePolicy> profile::exports::kennel::policy1_1_0::profile_policy::Guest for Exported<P> {
    fn configure(text: String) -> Result<Manifest, Vec<Diagnostic>> {
        configure::<P>(&text)
    }

    fn declare() -> ProfileManifest {
        configured(P::declare)
    }

    fn propose(request: ProfileRequest) -> Result<Draft, Refusal> {
        configured(|policy: &P| policy.propose(&request))
    }
}

impl<P: EvaluatorPolicy> evaluator::exports::kennel::policy::evaluator_policy::Guest for Exported<P> {
    fn configure(text: String) -> Result<Manifest, Vec<Diagnostic>> {
        configure::<P>(&text)
    }

    fn check(operator: Operator, value: String) -> Result<Vec<String>, String> {
        configured(|policy: &P| policy.check(operator, &value))
    }

    fn matches(context: Context, operator: Operator, value: String) -> Result<bool, String> {
        configured(|policy: &P| policy.matches(&context, operator, &value))
    }
}

impl<P: AuthorizerPolicy> authorizer::exports::kennel::policy::authorizer_policy::Guest for Exported<P> {
    fn configure(text: String) -> Result<Manifest, Vec<Diagnostic>> {
        configure::<P>(&text)
    }

    fn decide(context: Context, questions: Vec<Question>) -> Vec<Decision> {
        configured(|policy: &P| questions.iter().map(|question| policy.answer(&context, question)).collect())
    }

    fn check_expression(text: String) -> Result<Manifest, Vec<Diagnostic>> {
        configured(|policy: &P| {
            let ((), manifest) = Setup::run(&text, |setup| policy.check_expression(setup))?;
            Ok(manifest)
        })
    }

    fn built_in_evaluators() -> Vec<EvaluatorInfo> {
        configured(P::built_in_evaluators)
    }

    fn list_acls(text: String) -> Result<Vec<Acl>, Vec<Diagnostic>> {
        let (acls, _) = Setup::run(&text, P::list_acls)?;
        Ok(acls)
    }

    fn edit_acls(text: String, change: AclChange) -> Result<String, Vec<Diagnostic>> {
        let (edited, _) = Setup::run(&text, |setup| P::edit_acls(setup, &change))?;
        Ok(edited)
    }
}

/// Does the work of the export macros below.
#[doc(hidden)]
#[macro_export]
macro_rules! export_world {
    ($policy:ty, $world:ident, $export:ident) => {
        // Native builds export nothing, but the policy still counts as used.
        const _: Option<$crate::bindings::Exported<$policy>> = None;

        #[cfg(target_arch = "wasm32")]
        #[allow(unsafe_code)]
        const _: () = {
            type Component = $crate::bindings::Exported<$policy>;
    $crate::bindings::$world::$export!(Component with_types_in $crate::bindings::$world);
        };
    };
}

/// Makes a [`SubjectPolicy`] the component that this crate builds.
#[macro_export]
macro_rules! export_subject {
    ($policy:ty) => {
        $crate::export_world!($policy, subject, export_subject_world);
    };
}

/// Makes an [`ExtensionsPolicy`] the component that this crate builds.
#[macro_export]
macro_rules! export_extensions {
    ($policy:ty) => {
        $crate::export_world!($policy, extensions, export_extensions_world);
    };
}

/// Makes a [`ProfilePolicy`] the component that this crate builds.
#[macro_export]
macro_rules! export_profile {
    ($policy:ty) => {
        $crate::export_world!($policy, profile, export_profile_world);
    };
}

/// Makes an [`AuthorizerPolicy`] the component that this crate builds.
#[macro_export]
macro_rules! export_authorizer {
    ($policy:ty) => {
        $crate::export_world!($policy, authorizer, export_authorizer_world);
    };
}

/// Makes an [`EvaluatorPolicy`] the component that this crate builds.
#[macro_export]
macro_rules! export_evaluator {
    ($policy:ty) => {
        $crate::export_world!($policy, evaluator, export_evaluator_world);
    };
}
