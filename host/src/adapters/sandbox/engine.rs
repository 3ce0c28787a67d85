//! How Wasmtime is set up.

use std::sync::Arc;

use wasmtime::{Config, Enabled, Engine, PoolingAllocationConfig};

use super::{SLOW_LANE_WIDTH, cache::FunctionCache, run::TABLE_ELEMENTS};
use crate::base::limits;

/// Uses a pool of instances if the process has the address space for one.
pub(super) fn start(function_cache: &Arc<FunctionCache>) -> wasmtime::Result<Engine> {
    let mut pooled = common_config(function_cache)?;
    pooled.allocation_strategy(pool());
    match Engine::new(&pooled) {
        Ok(engine) => return Ok(engine),
        Err(error) => tracing::warn!("no room for a pool of sandboxes, so each call is slower: {error:#}"),
    }

    let mut unpooled = common_config(function_cache)?;
    unpooled.memory_reservation(16 << 20);
    unpooled.memory_reservation_for_growth(16 << 20);
    unpooled.memory_guard_size(1 << 16);
    Engine::new(&unpooled)
}

fn common_config(function_cache: &Arc<FunctionCache>) -> wasmtime::Result<Config> {
    let mut config = Config::new();
    config.epoch_interruption(true);
    config.wasm_backtrace_max_frames(None);
    config.generate_address_map(false);
    config.native_unwind_info(false);

    // Replay needs the same answer from every machine.
    config.cranelift_nan_canonicalization(true);
    config.relaxed_simd_deterministic(true);

    config.memory_guaranteed_dense_image_size(limits::POLICY_MEMORY.0 as u64);
    config.enable_incremental_compilation(function_cache.clone())?;
    Ok(config)
}

fn pool() -> PoolingAllocationConfig {
    let cores = std::thread::available_parallelism().map_or(4, usize::from);
    let threads = cores + 2 * SLOW_LANE_WIDTH;
    // Each thread may hold an authorizer and one of its evaluators.
    let slots = 2 * threads as u32;

    let mut pool = PoolingAllocationConfig::new();
    pool.total_component_instances(slots);
    pool.total_memories(slots);
    pool.total_core_instances(64 * slots);
    pool.total_tables(4 * slots);

    pool.max_memories_per_component(2);
    pool.max_tables_per_component(4);
    pool.max_core_instances_per_component(64);
    pool.max_memories_per_module(2);
    pool.max_tables_per_module(4);
    pool.table_elements(TABLE_ELEMENTS);
    pool.max_memory_size(limits::POLICY_MEMORY.0);

    pool.table_keep_resident(16 << 10);
    pool.max_unused_warm_slots(16);
    // Without the scan, resetting a slot would copy all the memory that is kept, not just what was written.
    let can_scan = PoolingAllocationConfig::is_pagemap_scan_available();
    pool.pagemap_scan(Enabled::Auto);
    pool.linear_memory_keep_resident(if can_scan { 1 << 20 } else { 0 });
    pool
}
