"""Compile each program once for each kernel, shape and device, in the background."""

import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from typing import Any

import jax
import numpy as np

from jaxvine.runtime import cache as disk
from jaxvine.runtime import memory
from jaxvine.runtime.devices import cores, host

_CPU_OPTIONS: dict[str, Any] = {
    # Without the first pass, `special.keep` stops XLA from recomputing a costly value in every
    # kernel that uses it. The second would spread work over threads, at a loss for arrays this
    # small; reviews are spread over threads instead. The third makes two kernels of each sum.
    "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner,"
    "tree_reduction_rewriter",
    "xla_cpu_multi_thread_eigen": False,
    # This saves copies in loops. With JAX 0.12 it gives a program that never ends, so it is used
    # only with the series that all the checks have run on.
    "xla_cpu_copy_insertion_use_region_analysis": jax.__version_info__[:2] == (0, 10),
    # These shorten compilation.
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_parallel_codegen_split_count": 2,
}

_lock = threading.Lock()
_programs: dict[Any, Future[Any]] = {}
_compilations = 0


def compilations() -> int:
    """How many programs this process has compiled, as opposed to loaded from the cache."""
    return _compilations


@cache
def cpu_options(device: Any) -> dict[str, Any]:
    """Those of the options that this version of XLA knows. They change only speed and rounding."""
    probe = jax.jit(lambda x: x).lower(jax.device_put(np.float32(0), device))
    options = dict(_CPU_OPTIONS)
    while options:
        try:
            probe.compile(options)
            break
        except jax.errors.JaxRuntimeError as error:
            if not any(name in str(error) for name in options):
                return {}
            options = {name: value for name, value in options.items() if name not in str(error)}
    return options


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(min(cores(), 8), thread_name_prefix="jaxvine-compile")


def abandon() -> None:
    """Drop the compilations that have not begun, which Python would otherwise finish at exit."""
    _pool().shutdown(wait=False, cancel_futures=True)


def request(
    program: Callable[..., Any],
    kernel: Hashable,
    device: Any,
    arguments: tuple[Any, ...],
) -> Future[Any]:
    """Start compiling `program(kernel, *arguments)`, unless that has been done.

    `kernel` is all that is fixed at compile time. Its `repr` names the program in the cache.
    """
    shapes = tuple(np.shape(leaf) for leaf in jax.tree.leaves(arguments))
    key = program, kernel, device, shapes
    with _lock:
        known = _programs.get(key)
        if known is None or (known.done() and known.exception()):
            _programs[key] = _pool().submit(_build, *key, arguments)
            _programs[key].add_done_callback(lambda _: memory.give_back())
        return _programs[key]


def _build(
    program: Callable[..., Any],
    kernel: Hashable,
    device: Any,
    shapes: Any,
    arguments: Any,
) -> Any:
    global _compilations
    name = disk.identify(program, kernel, shapes)
    with jax.enable_x64():
        compiled = disk.load(name, device)
        if compiled is None:
            place = jax.sharding.SingleDeviceSharding(device)
            abstract = jax.tree.map(
                lambda leaf: jax.ShapeDtypeStruct(
                    np.shape(leaf), np.result_type(leaf), sharding=place
                ),
                arguments,
            )
            # Users may have made these stricter for their own code.
            with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
                lowered = jax.jit(partial(program, kernel)).lower(*abstract)
            compiled = lowered.compile(cpu_options(device) if device.platform == "cpu" else None)
            with _lock:
                _compilations += 1
            disk.store(name, device, compiled)
    return compiled


def run(compiled: Future[Any], *arguments: Any) -> Any:
    """Call a requested program, and bring its results to the host."""
    with jax.enable_x64():
        return jax.tree.map(np.asarray, compiled.result()(*arguments))


def call(program: Callable[..., Any], kernel: Hashable, *arguments: Any) -> Any:
    """`program(kernel, *arguments)` for the host's own arithmetic, compiled once and cached."""
    return run(request(program, kernel, host(), arguments), *arguments)
