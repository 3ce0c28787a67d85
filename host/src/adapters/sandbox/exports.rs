//! Finding the functions that a component exports, checking their types, and calling them.

use wasmtime::{
    Store,
    component::{Component, ComponentExportIndex, ComponentNamedList, Instance, Lift, Lower, TypedFunc},
};

use super::{
    World,
    calls::Checked,
    fault::ComponentError,
    inputs::{ContextView, ProfileRequestView, RequestView},
    run::HostState,
};
use crate::model::contract::*;

struct Export {
    name: &'static str,
    index: ComponentExportIndex,
}

/// Where the functions of its world are in a component.
pub(super) struct Exports(Vec<Export>);

impl Exports {
    pub fn find(component: &Component, world: World) -> wasmtime::Result<Self> {
        let names: &[&'static str] = match world {
            World::Subject => &["subject", "configure"],
            World::Extensions => &["extensions", "configure"],
            World::Authorizer => {
                &["decide", "check-expression", "built-in-evaluators", "list-acls", "edit-acls", "configure"]
            }
            World::Evaluator => &["matches", "check", "configure"],
            World::Profile => &["propose", "declare", "configure"],
        };
        let interface = component.get_export_index(None, world.interface());

        let mut exports = Vec::new();
        for &name in names {
            let index = interface.and_then(|interface| component.get_export_index(Some(&interface), name));
            let index = index.ok_or(ComponentError::NotExported(name))?;
            exports.push(Export { name, index });
        }
        Ok(Self(exports))
    }

    fn index_of(&self, name: &'static str) -> wasmtime::Result<&ComponentExportIndex> {
        match self.0.iter().find(|export| export.name == name) {
            Some(export) => Ok(&export.index),
            None => Err(ComponentError::NotInWorld(name).into()),
        }
    }

    #[allow(unsafe_code)]
    pub fn call<P, R>(
        &self,
        store: &mut Store<HostState>,
        instance: &Instance,
        name: &'static str,
        parameters: P,
    ) -> wasmtime::Result<R>
    where
        P: ComponentNamedList + Lower,
        (R,): ComponentNamedList + Lift,
    {
        let index = self.index_of(name)?;
        let Some(function) = instance.get_func(&mut *store, index) else {
            return Err(ComponentError::NotAFunction(name).into());
        };

        debug_assert!(function.typed::<P, (R,)>(&*store).is_ok());
        // SAFETY: `check_types` compared each function with these same types before the component
        // was first configured. Comparing them at each call would take as long as the call.
        let function = unsafe { TypedFunc::<P, (R,)>::new_unchecked(function) };
        let (result,) = function.call(store, parameters)?;
        Ok(result)
    }

    /// Finds a function of the wrong type at load, rather than at the first request that needs it.
    pub fn check_types(&self, store: &mut Store<HostState>, instance: &Instance, world: World) -> wasmtime::Result<()> {
        let mut checker = TypeChecker { store, instance, exports: self };
        checker.require::<(&str,), Checked<Manifest>>("configure")?;
        match world {
            World::Subject => checker.require::<(RequestView,), Result<Name, Refusal>>("subject"),
            World::Extensions => checker.require::<(RequestView, &Name), Result<Vec<Extension>, Refusal>>("extensions"),
            World::Authorizer => {
                checker.require::<(ContextView, &[Question]), Vec<Decision>>("decide")?;
                checker.require::<(&str,), Checked<Manifest>>("check-expression")?;
                checker.require::<(), Vec<EvaluatorInfo>>("built-in-evaluators")?;
                checker.require::<(&str,), Checked<Vec<Acl>>>("list-acls")?;
                checker.require::<(&str, &AclChange), Checked<String>>("edit-acls")
            }
            World::Profile => {
                checker.require::<(), profile::ProfileManifest>("declare")?;
                checker.require::<(ProfileRequestView,), Result<profile::Draft, Refusal>>("propose")
            }
            World::Evaluator => {
                checker.require::<(Operator, &str), Result<Vec<String>, String>>("check")?;
                checker.require::<(ContextView, Operator, &str), Result<bool, String>>("matches")
            }
        }
    }
}

struct TypeChecker<'a> {
    store: &'a mut Store<HostState>,
    instance: &'a Instance,
    exports: &'a Exports,
}

impl TypeChecker<'_> {
    /// Fails unless the function takes the parameters `P` and returns `R`.
    fn require<P, R>(&mut self, name: &'static str) -> wasmtime::Result<()>
    where
        P: ComponentNamedList + Lower,
        (R,): ComponentNamedList + Lift,
    {
        let index = self.exports.index_of(name)?;
        match self.instance.get_typed_func::<P, (R,)>(&mut *self.store, index) {
            Ok(_) => Ok(()),
            Err(mismatch) => Err(mismatch.context(ComponentError::WrongType(name))),
        }
    }
}
