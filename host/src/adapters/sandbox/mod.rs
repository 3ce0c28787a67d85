//! Runs policy components: a new instance of a snapshot for each call, within limits.

mod cache;
mod calls;
mod component_file;
mod inputs;
mod load;
mod run;
mod ticker;

use std::{
    collections::HashMap,
    path::PathBuf,
    sync::{Arc, Weak},
    time::Duration,
};

use parking_lot::Mutex;
use wasmtime::{Config, Enabled, Engine, PoolingAllocationConfig, component::Linker};

use crate::base::{
    background::{in_background, lower_priority},
    digest::Digest,
    error::{Code, Result},
    gate::Gate,
    limits,
};

pub use calls::{Policy, Terms};
pub use component_file::{ComponentFile, Unusable, VERSION, World};
pub use inputs::EnrollmentInput;
pub use load::LoadError;
pub use run::{Fault, FaultKind, Message, Run};

const SLOW_LANE_WIDTH: usize = 16;
const SLOW_LANE_WAIT: Duration = Duration::from_secs(5);

pub struct Sandbox {
    engine: Engine,
    linker: Linker<run::State>,
    ticker: Arc<ticker::Ticker>,
    cache: cache::DiskCache,
    functions: Arc<cache::FunctionCache>,
    /// Lets revisions share what they have in common.
    in_use: Mutex<HashMap<Digest, Weak<load::Snapshot>>>,
    slow_lane: Gate,
}

impl Sandbox {
    /// Compiled code is kept in `KENNEL_CACHE_DIR`, or else in `cache`.
    pub fn new(cache: Option<PathBuf>) -> anyhow::Result<Arc<Self>> {
        Self::start(cache).map_err(|error| anyhow::anyhow!("the sandbox cannot start: {error:#}"))
    }

    fn start(cache: Option<PathBuf>) -> wasmtime::Result<Arc<Self>> {
        let compilers = rayon::ThreadPoolBuilder::new().thread_name(|_| "compiler".into());
        compilers.start_handler(|_| lower_priority(2)).build_global().ok();
        let functions = Arc::<cache::FunctionCache>::default();
        let engine = Engine::new(&engine_config(true, &functions)?).or_else(|error| {
            tracing::warn!("no room for a pool of sandboxes, so each call is slower: {error:#}");
            Engine::new(&engine_config(false, &functions)?)
        })?;
        let cache = std::env::var_os("KENNEL_CACHE_DIR").map(PathBuf::from).or(cache);
        Ok(Arc::new(Self {
            linker: calls::linker(&engine)?,
            ticker: ticker::Ticker::start(engine.clone())?,
            cache: cache::DiskCache::open(&engine, cache),
            functions,
            in_use: Mutex::default(),
            slow_lane: Gate::new(SLOW_LANE_WIDTH),
            engine,
        }))
    }

    /// For commands that have no instance: it caches in the user's own folder.
    pub fn for_user() -> anyhow::Result<Arc<Self>> {
        let home = || Some(std::env::home_dir()?.join(".cache"));
        Self::new(std::env::var_os("XDG_CACHE_HOME").map(PathBuf::from).or_else(home).map(|all| all.join("kennel")))
    }

    /// Does `work`, which only calls components, without stalling other requests. Nearly always
    /// it ends at once on this thread. If not, it is abandoned and done again on one of its own.
    pub async fn run<T: Send + 'static>(&self, work: impl Fn(&mut Run) -> T + Send + 'static) -> Result<(T, Run)> {
        let lane = {
            let mut run = Run { budget: run::CpuBudget::Inline, ..Run::default() };
            let output = work(&mut run);
            match run.overran.take() {
                Some(lane) => lane,
                None => return Ok((output, run)),
            }
        };
        let permits = async { Some((lane.enter(SLOW_LANE_WAIT).await?, self.slow_lane.enter(SLOW_LANE_WAIT).await?)) };
        let permits = permits
            .await
            .ok_or_else(|| Code::Overloaded.because("too many requests wait on a slow policy").retry_after(5))?;
        in_background(10, move || {
            let (mut run, _permits) = (Run::default(), permits);
            (work(&mut run), run)
        })
        .await
    }
}

fn engine_config(pooled: bool, functions: &Arc<cache::FunctionCache>) -> wasmtime::Result<Config> {
    let mut config = Config::new();
    config
        .epoch_interruption(true)
        .wasm_backtrace_max_frames(None)
        .generate_address_map(false)
        .native_unwind_info(false);
    // Replay needs the same answer from every machine.
    config.cranelift_nan_canonicalization(true).relaxed_simd_deterministic(true);
    config.memory_guaranteed_dense_image_size(limits::POLICY_MEMORY.0 as u64);
    config.enable_incremental_compilation(functions.clone())?;
    if !pooled {
        config.memory_reservation(16 << 20).memory_reservation_for_growth(16 << 20).memory_guard_size(1 << 16);
        return Ok(config);
    }
    // Each thread may hold an authorizer and one of its evaluators.
    let slots = 2 * (std::thread::available_parallelism().map_or(4, usize::from) + 2 * SLOW_LANE_WIDTH) as u32;
    let mut pool = PoolingAllocationConfig::new();
    pool.total_component_instances(slots)
        .total_memories(slots)
        .total_core_instances(64 * slots)
        .total_tables(4 * slots);
    pool.max_memories_per_component(2).max_tables_per_component(4).max_core_instances_per_component(64);
    pool.max_memories_per_module(2).max_tables_per_module(4).table_elements(run::TABLE_ELEMENTS);
    pool.max_memory_size(limits::POLICY_MEMORY.0).table_keep_resident(16 << 10).max_unused_warm_slots(16);
    // Without the scan, resetting a slot would copy all that is kept, not just what was written.
    let can_scan = PoolingAllocationConfig::is_pagemap_scan_available();
    pool.pagemap_scan(Enabled::Auto).linear_memory_keep_resident(if can_scan { 1 << 20 } else { 0 });
    config.allocation_strategy(pool);
    Ok(config)
}
