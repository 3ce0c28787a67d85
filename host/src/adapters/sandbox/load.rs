//! Compiling a component, configuring it once, and taking the snapshot that requests start from.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, Weak},
};

use futures_util::FutureExt;
use serde::{Deserialize, Serialize};
use wasmtime::{
    Store,
    component::{Component, ComponentNamedList, Instance, InstancePre, Lift, Lower, WasmList},
};
use wasmtime_wizer::{ComponentContext, ComponentInstanceState, Wizer};

use super::{
    ComponentFile, Fault, Policy, Sandbox, Unusable, World,
    calls::Checked,
    exports::Exports,
    fault::ComponentError,
    run::{CpuBudget, HostState},
    ticker::Ticker,
};
use crate::{
    base::{digest::Digest, gate::Gate, text},
    model::contract::{Diagnostic, Manifest},
};

/// How many slow calls one component may have running, so that it cannot fill the shared slow lane.
const SLOW_CALLS_PER_COMPONENT: usize = 2;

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
        Unusable::Invalid(text::shortened(&format!("{error:#}"), 500)).into()
    }
}

/// A component in the state that reading its configuration left it in.
pub(super) struct Snapshot {
    /// The digest of the component's file.
    pub code: Digest,
    pub linked: InstancePre<HostState>,
    exports: Exports,
    pub manifest: Manifest,
    /// Set if the component holds state that a snapshot cannot capture. Each instance then reads this first.
    pub replayed_configuration: Option<String>,
    pub slow_lane: Arc<Gate>,
    pub ticker: Arc<Ticker>,
}

impl Snapshot {
    /// Calls one function on a new instance.
    pub fn call<P, R>(&self, store: &mut Store<HostState>, function: &'static str, parameters: P) -> wasmtime::Result<R>
    where
        P: ComponentNamedList + Lower,
        (R,): ComponentNamedList + Lift,
    {
        let instance = self.instantiate(store)?;
        self.exports.call(store, &instance, function, parameters)
    }

    fn instantiate(&self, store: &mut Store<HostState>) -> wasmtime::Result<Instance> {
        let instance = self.linked.instantiate(&mut *store)?;
        if let Some(config) = &self.replayed_configuration {
            let answer: Checked<Manifest> = self.exports.call(store, &instance, "configure", (config.as_str(),))?;
            if answer.is_err() {
                return Err(ComponentError::ConfigurationRefused.into());
            }
        }
        Ok(instance)
    }
}

/// What the cache keeps beside a snapshot's code.
#[derive(Serialize, Deserialize)]
struct Metadata {
    manifest: Manifest,
    is_snapshot: bool,
}

/// The compiled code of a component that has accepted its configuration.
struct Configured {
    component: Component,
    metadata: Metadata,
}

/// A component to which Wizer has added functions that read out its state.
struct Instrumented<'a> {
    context: ComponentContext<'a>,
    bytes: Vec<u8>,
}

impl Sandbox {
    /// Takes from a millisecond, if cached, to many seconds.
    pub fn load(&self, name: &str, file: &ComponentFile, world: World, config: &str) -> Result<Policy, LoadError> {
        if file.world != world {
            return Err(Unusable::WrongWorld { found: file.world, wanted: world }.into());
        }
        let key = Digest::of_parts([&file.digest.0, config.as_bytes()]);
        let already_loaded = self.in_use.lock().get(&key).and_then(Weak::upgrade);
        if let Some(snapshot) = already_loaded {
            return Ok(Policy { name: name.into(), snapshot });
        }

        let Configured { component, metadata } = self.configure_cached(key, name, file, config)?;
        let replayed_configuration = if metadata.is_snapshot { None } else { Some(config.into()) };
        let snapshot = Arc::new(Snapshot {
            code: file.digest,
            linked: self.linker.instantiate_pre(&component)?,
            exports: Exports::find(&component, world)?,
            manifest: metadata.manifest,
            replayed_configuration,
            slow_lane: Arc::new(Gate::new(SLOW_CALLS_PER_COMPONENT)),
            ticker: self.ticker.clone(),
        });

        let mut in_use = self.in_use.lock();
        in_use.retain(|_, snapshot| snapshot.strong_count() > 0);
        in_use.insert(key, Arc::downgrade(&snapshot));
        Ok(Policy { name: name.into(), snapshot })
    }

    fn configure_cached(
        &self,
        key: Digest,
        name: &str,
        file: &ComponentFile,
        config: &str,
    ) -> Result<Configured, LoadError> {
        if let Some((component, metadata)) = self.disk_cache.get(&self.engine, key) {
            return Ok(Configured { component, metadata });
        }
        let configured = self.configure(name, file, config);
        self.function_cache.trim_after_load();
        let configured = configured?;
        self.disk_cache.put(key, &configured.component, &configured.metadata);
        Ok(configured)
    }

    /// Has an instance read the configuration, and compiles a snapshot of that instance if one can be taken.
    fn configure(&self, name: &str, file: &ComponentFile, config: &str) -> Result<Configured, LoadError> {
        let wizer = Wizer::new();
        let instrumented = instrument(&wizer, name, file);
        let bytes = match &instrumented {
            Some(instrumented) => &instrumented.bytes[..],
            None => &file.bytes[..],
        };
        let component = self.compile_cached(file.digest, bytes)?;
        let linked = self.linker.instantiate_pre(&component)?;
        let exports = Exports::find(&component, file.world)?;

        let ticking = self.ticker.keep_ticking();
        let mut store = HostState::new(CpuBudget::Loading).into_store(&self.engine);
        let fault = |store: &Store<HostState>, error| LoadError::Fault(store.data().fault(name, error));
        let instance = linked.instantiate(&mut store).map_err(|error| fault(&store, error))?;
        exports.check_types(&mut store, &instance, file.world)?;
        let answer: Checked<Manifest> =
            exports.call(&mut store, &instance, "configure", (config,)).map_err(|error| fault(&store, error))?;
        let manifest = answer.map_err(LoadError::Configuration)?;

        let Some(Instrumented { context, .. }) = instrumented else {
            return Ok(Configured { component, metadata: Metadata { manifest, is_snapshot: false } });
        };
        let mut reader = StateReader { store, instance, failure: None };
        let snapshot = wizer.snapshot_component(&context, &mut reader).now_or_never();
        if let Some(error) = reader.failure.take() {
            return Err(fault(&reader.store, error));
        }
        // Compiling takes long, and needs neither the instance nor the ticker.
        drop(reader);
        drop(ticking);

        let Some(snapshot) = snapshot else {
            return Err(wasmtime::Error::from(ComponentError::UnfinishedSnapshot).into());
        };
        let component = Component::from_binary(&self.engine, &snapshot?)?;
        Ok(Configured { component, metadata: Metadata { manifest, is_snapshot: true } })
    }

    fn compile_cached(&self, key: Digest, bytes: &[u8]) -> wasmtime::Result<Component> {
        if let Some((component, ())) = self.disk_cache.get(&self.engine, key) {
            return Ok(component);
        }
        let component = Component::from_binary(&self.engine, bytes)?;
        self.disk_cache.put(key, &component, &());
        Ok(component)
    }
}

/// `None` if the component has one of the few things that Wizer cannot capture. Wizer refuses those, or panics.
fn instrument<'a>(wizer: &Wizer, name: &str, file: &'a ComponentFile) -> Option<Instrumented<'a>> {
    match catch_unwind(AssertUnwindSafe(|| wizer.instrument_component(&file.bytes))) {
        Ok(Ok((context, bytes))) => Some(Instrumented { context, bytes }),
        Ok(Err(error)) => {
            tracing::debug!(component = name, "no snapshot: {error:#}");
            None
        }
        Err(_panic) => None,
    }
}

/// Reads a configured instance's memories and globals for Wizer.
struct StateReader {
    store: Store<HostState>,
    instance: Instance,
    /// Wizer's trait has no way to return an error, so it is kept here.
    failure: Option<wasmtime::Error>,
}

impl StateReader {
    fn get<R>(&mut self, interface: &str, name: &str) -> Option<R>
    where
        (R,): ComponentNamedList + Lift,
    {
        match self.call_getter(interface, name) {
            Ok(value) => Some(value),
            Err(error) => {
                self.failure = Some(error);
                None
            }
        }
    }

    fn call_getter<R>(&mut self, interface: &str, name: &str) -> wasmtime::Result<R>
    where
        (R,): ComponentNamedList + Lift,
    {
        let interface = self.instance.get_export_index(&mut self.store, None, interface);
        let index = self.instance.get_export_index(&mut self.store, interface.as_ref(), name);
        let index = index.ok_or(ComponentError::UnreadableState)?;
        let getter = self.instance.get_typed_func::<(), (R,)>(&mut self.store, index)?;
        let (value,) = getter.call(&mut self.store, ())?;
        Ok(value)
    }
}

impl ComponentInstanceState for StateReader {
    async fn call_func_ret_list_u8(&mut self, interface: &str, name: &str, contents: impl FnOnce(&[u8]) + Send) {
        match self.get::<WasmList<u8>>(interface, name) {
            Some(list) => contents(list.as_le_slice(&self.store)),
            None => contents(&[]),
        }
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
