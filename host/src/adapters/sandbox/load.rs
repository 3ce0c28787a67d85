//! Compiling a component, configuring it once, and taking the snapshot that requests start from.

use std::sync::Arc;

use futures_util::FutureExt;
use serde::{Deserialize, Serialize};
use wasmtime::{
    Store,
    component::{Component, ComponentNamedList, Instance, InstancePre, Lift, Lower, WasmList},
};
use wasmtime_wizer::{ComponentInstanceState, Wizer};

use super::{
    ComponentFile, Fault, Policy, Sandbox, Unusable, World,
    calls::{Checked, Functions, new_store},
    inputs::{ContextView, RequestView},
    run::{Clock, CpuBudget, State},
    ticker::Ticker,
};
use crate::{
    base::{digest::Digest, gate::Gate},
    model::contract::*,
};

/// How many slow calls one component may have running, so that it cannot fill the slow lane.
const LANE_WIDTH: usize = 2;

#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error(transparent)]
    Unusable(#[from] Unusable),
    #[error("while it read its configuration, {0}")]
    Fault(Fault),
    #[error("its configuration is not valid")]
    Configuration(Vec<Diagnostic>),
}

impl From<wasmtime::Error> for LoadError {
    fn from(error: wasmtime::Error) -> Self {
        Unusable::Invalid(crate::base::text::shortened(&format!("{error:#}"), 500)).into()
    }
}

pub(super) struct Snapshot {
    pub linked: InstancePre<State>,
    pub functions: Functions,
    pub manifest: Manifest,
    /// Set if the component holds state that a snapshot cannot capture.
    pub replayed_configuration: Option<String>,
    pub lane: Arc<Gate>,
    pub ticker: Arc<Ticker>,
}

impl Snapshot {
    pub fn instantiate(&self, store: &mut Store<State>) -> wasmtime::Result<Instance> {
        let instance = self.linked.instantiate(&mut *store)?;
        if let Some(text) = &self.replayed_configuration {
            let configured: Checked<Manifest> = self.functions.call(store, &instance, "configure", (text.as_str(),))?;
            configured.map_err(|_| wasmtime::format_err!("it refused a configuration that it had accepted"))?;
        }
        Ok(instance)
    }
}

/// What the cache keeps beside a snapshot's code.
#[derive(Serialize, Deserialize)]
struct Notes {
    manifest: Manifest,
    is_snapshot: bool,
}

impl Sandbox {
    /// Takes from a millisecond, if cached, to many seconds.
    pub fn load(&self, name: &str, program: &ComponentFile, world: World, text: &str) -> Result<Policy, LoadError> {
        if program.world != world {
            return Err(Unusable::WrongWorld { found: program.world, wanted: world }.into());
        }
        let key = Digest::of_parts([&program.digest.0, text.as_bytes()]);
        let in_use = self.in_use.lock().get(&key).and_then(std::sync::Weak::upgrade);
        if let Some(snapshot) = in_use {
            return Ok(Policy { name: name.into(), snapshot });
        }
        let (component, Notes { manifest, is_snapshot }) = match self.cache.get(&self.engine, key) {
            Some(cached) => cached,
            None => {
                let configured = self.configure(name, program, text);
                self.functions.trim_after_load();
                let (component, notes) = configured?;
                self.cache.put(key, &component, &notes);
                (component, notes)
            }
        };
        let snapshot = Arc::new(Snapshot {
            linked: self.linker.instantiate_pre(&component)?,
            functions: functions(&component, world)?,
            manifest,
            replayed_configuration: (!is_snapshot).then(|| text.into()),
            lane: Arc::new(Gate::new(LANE_WIDTH)),
            ticker: self.ticker.clone(),
        });
        let mut in_use = self.in_use.lock();
        in_use.retain(|_, snapshot| snapshot.strong_count() > 0);
        in_use.insert(key, Arc::downgrade(&snapshot));
        Ok(Policy { name: name.into(), snapshot })
    }

    fn configure(&self, name: &str, program: &ComponentFile, text: &str) -> Result<(Component, Notes), LoadError> {
        let wizer = Wizer::new();
        // Wizer refuses, or panics at, the few things that it cannot capture.
        let instrument = std::panic::AssertUnwindSafe(|| wizer.instrument_component(&program.bytes));
        let instrumented = std::panic::catch_unwind(instrument).ok().and_then(|instrumented| {
            instrumented.map_err(|error| tracing::debug!(component = name, "no snapshot: {error:#}")).ok()
        });
        let component = match self.cache.get(&self.engine, program.digest) {
            Some((component, ())) => component,
            None => {
                let bytes = instrumented.as_ref().map_or(&*program.bytes, |(_, bytes)| bytes);
                let component = Component::from_binary(&self.engine, bytes)?;
                self.cache.put(program.digest, &component, &());
                component
            }
        };
        let (linked, functions) = (self.linker.instantiate_pre(&component)?, functions(&component, program.world)?);
        let ticking = self.ticker.keep_ticking();
        let mut store = new_store(&self.engine, State::new(CpuBudget::Loading, Clock::new(CpuBudget::Loading)));
        let fault = |store: &Store<State>, error| LoadError::Fault(store.data().fault(name, error));
        let instance = linked.instantiate(&mut store).map_err(|error| fault(&store, error))?;
        check_types(&mut store, &instance, &functions, program.world)?;
        let configured: wasmtime::Result<Checked<Manifest>> =
            functions.call(&mut store, &instance, "configure", (text,));
        let manifest = configured.map_err(|error| fault(&store, error))?.map_err(LoadError::Configuration)?;
        let Some((context, _)) = instrumented else { return Ok((component, Notes { manifest, is_snapshot: false })) };
        let mut reader = StateReader { store, instance, failure: None };
        let snapshot = wizer.snapshot_component(&context, &mut reader).now_or_never();
        if let Some(error) = reader.failure.take() {
            return Err(fault(&reader.store, error));
        }
        drop((reader, ticking));
        let snapshot = snapshot.ok_or_else(|| wasmtime::format_err!("the snapshot did not finish"))??;
        Ok((Component::from_binary(&self.engine, &snapshot)?, Notes { manifest, is_snapshot: true }))
    }
}

fn functions(component: &Component, world: World) -> wasmtime::Result<Functions> {
    let names: &[&'static str] = match world {
        World::Subject => &["subject"],
        World::Extensions => &["extensions"],
        World::Authorizer => &["decide", "check-expression", "built-in-evaluators", "list-acls", "edit-acls"],
        World::Evaluator => &["matches", "check"],
    };
    let interface = component.get_export_index(None, world.interface());
    let find = |name: &&'static str| {
        let index = interface.and_then(|interface| component.get_export_index(Some(&interface), *name));
        Ok((*name, index.ok_or_else(|| wasmtime::format_err!("it lacks the function `{name}`"))?))
    };
    names.iter().chain(&["configure"]).map(find).collect::<wasmtime::Result<_>>().map(Functions)
}

/// Finds a function of the wrong type at load, rather than at the first request that needs it.
fn check_types(store: &mut Store<State>, instance: &Instance, all: &Functions, world: World) -> wasmtime::Result<()> {
    struct Checker<'a>(&'a mut Store<State>, &'a Instance, &'a Functions);

    impl Checker<'_> {
        fn has<P: ComponentNamedList + Lower, R>(&mut self, name: &str) -> wasmtime::Result<()>
        where
            (R,): ComponentNamedList + Lift,
        {
            self.2.0.iter().filter(|(known, _)| *known == name).try_for_each(|(_, index)| {
                let typed = self.1.get_typed_func::<P, (R,)>(&mut *self.0, index);
                typed.map(drop).map_err(|error| error.context(format!("`{name}` does not match the contract")))
            })
        }
    }

    let mut checker = Checker(store, instance, all);
    checker.has::<(&str,), Checked<Manifest>>("configure")?;
    match world {
        World::Subject => checker.has::<(RequestView,), Result<Name, Refusal>>("subject"),
        World::Extensions => checker.has::<(RequestView, &Name), Result<Vec<Extension>, Refusal>>("extensions"),
        World::Authorizer => {
            checker.has::<(ContextView, &[Question]), Vec<Decision>>("decide")?;
            checker.has::<(&str,), Checked<Manifest>>("check-expression")?;
            checker.has::<(), Vec<EvaluatorInfo>>("built-in-evaluators")?;
            checker.has::<(&str,), Checked<Vec<Acl>>>("list-acls")?;
            checker.has::<(&str, &AclChange), Checked<String>>("edit-acls")
        }
        World::Evaluator => {
            checker.has::<(Operator, &str), Result<Vec<String>, String>>("check")?;
            checker.has::<(ContextView, Operator, &str), Result<bool, String>>("matches")
        }
    }
}

/// Reads a configured instance's memories and globals for Wizer, whose trait cannot fail.
struct StateReader {
    store: Store<State>,
    instance: Instance,
    failure: Option<wasmtime::Error>,
}

impl StateReader {
    fn get<R>(&mut self, interface: &str, name: &str) -> Option<R>
    where
        (R,): ComponentNamedList + Lift,
    {
        let interface = self.instance.get_export_index(&mut self.store, None, interface);
        let index = self.instance.get_export_index(&mut self.store, interface.as_ref(), name);
        let value = index.ok_or_else(|| wasmtime::format_err!("its state cannot be read")).and_then(|index| {
            self.instance.get_typed_func::<(), (R,)>(&mut self.store, index)?.call(&mut self.store, ())
        });
        value.map(|(value,)| value).map_err(|error| self.failure = Some(error)).ok()
    }
}

impl ComponentInstanceState for StateReader {
    async fn call_func_ret_list_u8(&mut self, interface: &str, name: &str, contents: impl FnOnce(&[u8]) + Send) {
        let list = self.get::<WasmList<u8>>(interface, name);
        contents(list.as_ref().map_or(&[], |list| list.as_le_slice(&self.store)));
    }

    async fn call_func_ret_s32(&mut self, interface: &str, name: &str) -> i32 {
        self.get(interface, name).unwrap_or_default()
    }

    async fn call_func_ret_s64(&mut self, interface: &str, name: &str) -> i64 {
        self.get(interface, name).unwrap_or_default()
    }

    async fn call_func_ret_f32(&mut self, interface: &str, name: &str) -> u32 {
        self.get::<f32>(interface, name).unwrap_or_default().to_bits()
    }

    async fn call_func_ret_f64(&mut self, interface: &str, name: &str) -> u64 {
        self.get::<f64>(interface, name).unwrap_or_default().to_bits()
    }
}
