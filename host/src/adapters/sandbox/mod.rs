//! Runs policy components: a new instance of a snapshot for each call, within limits.

mod cache;
mod calls;
mod component_file;
mod engine;
mod exports;
mod fault;
mod imports;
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
use wasmtime::{Engine, component::Linker};

use crate::base::{
    background::{in_background, lower_priority},
    digest::Digest,
    error::{Cause, Code, Result},
    gate::Gate,
};

pub use calls::Policy;
pub use component_file::{ComponentFile, Unusable, World};
pub use fault::{Fault, FaultKind};
pub use imports::Terms;
pub use inputs::{EnrollmentInput, ProfileInput};
pub use load::LoadError;
pub use run::{Message, Run};

/// The slow lane is where calls go that take too long for a thread that serves requests. This many may run at once.
const SLOW_LANE_WIDTH: usize = 16;
const SLOW_LANE_WAIT: Duration = Duration::from_secs(5);

#[derive(Debug, thiserror::Error)]
#[error("the sandbox cannot start: {0:#}")]
pub struct StartError(wasmtime::Error);

#[derive(Debug, thiserror::Error)]
#[error("too many requests wait on a slow policy")]
struct SlowLaneFull;

impl Cause for SlowLaneFull {
    fn code(&self) -> Code {
        Code::Overloaded
    }

    fn retry_after(&self) -> Option<u64> {
        Some(5)
    }
}

pub struct Sandbox {
    engine: Engine,
    linker: Linker<run::HostState>,
    ticker: Arc<ticker::Ticker>,
    disk_cache: cache::DiskCache,
    function_cache: Arc<cache::FunctionCache>,
    /// The snapshots that are loaded, so that revisions share those that they have in common.
    in_use: Mutex<HashMap<Digest, Weak<load::Snapshot>>>,
    slow_lane: Gate,
}

impl Sandbox {
    /// Compiled code is kept in `KENNEL_CACHE_DIR`, or else in `cache_folder`.
    pub fn new(cache_folder: Option<PathBuf>) -> Result<Arc<Self>, StartError> {
        let sandbox = Self::start(cache_folder).map_err(StartError)?;
        Ok(Arc::new(sandbox))
    }

    /// For commands that have no instance: it caches in the user's own folder.
    pub fn for_user() -> Result<Arc<Self>, StartError> {
        let user_caches = match std::env::var_os("XDG_CACHE_HOME") {
            Some(folder) => Some(PathBuf::from(folder)),
            None => std::env::home_dir().map(|home| home.join(".cache")),
        };
        Self::new(user_caches.map(|folder| folder.join("kennel")))
    }

    fn start(cache_folder: Option<PathBuf>) -> wasmtime::Result<Self> {
        // Wasmtime compiles on Rayon's global pool. Only the first sandbox of a process can set that up.
        let compilers = rayon::ThreadPoolBuilder::new().thread_name(|_| "compiler".into());
        compilers.start_handler(|_| lower_priority(2)).build_global().ok();

        let function_cache = Arc::<cache::FunctionCache>::default();
        let engine = engine::start(&function_cache)?;
        let cache_folder = std::env::var_os("KENNEL_CACHE_DIR").map(PathBuf::from).or(cache_folder);
        Ok(Self {
            linker: imports::linker(&engine)?,
            ticker: ticker::Ticker::start(engine.clone())?,
            disk_cache: cache::DiskCache::open(&engine, cache_folder),
            function_cache,
            in_use: Mutex::default(),
            slow_lane: Gate::new(SLOW_LANE_WIDTH),
            engine,
        })
    }

    /// Does `work`, which only calls components, without stalling other requests. Nearly always
    /// it ends at once on this thread. If not, it is abandoned and done again on one of its own.
    pub async fn run<T: Send + 'static>(&self, work: impl Fn(&mut Run) -> T + Send + 'static) -> Result<(T, Run)> {
        let component_lane = {
            let mut run = Run::with_budget(run::CpuBudget::Inline);
            let output = work(&mut run);
            match run.retry_in_lane.take() {
                Some(lane) => lane,
                None => return Ok((output, run)),
            }
        };

        let component_permit = component_lane.enter(SLOW_LANE_WAIT).await.ok_or(SlowLaneFull)?;
        let shared_permit = self.slow_lane.enter(SLOW_LANE_WAIT).await.ok_or(SlowLaneFull)?;
        in_background(10, move || {
            // The thread holds the permits, because it keeps running if the caller hangs up.
            let _permits = [component_permit, shared_permit];
            let mut run = Run::default();
            let output = work(&mut run);
            (output, run)
        })
        .await
    }
}
