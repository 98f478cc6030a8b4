"""Compile each program once for each kernel, shape and device, in the background."""

import threading
import uuid
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any

import jax
import numpy as np

from jaxvine.runtime import cache as disk
from jaxvine.runtime import memory
from jaxvine.runtime.devices import cores, host

#: XLA would drop `special.barrier` before it has had its effect. `benchmarks/compiler_options.py`
#: measures the gain.
CPU_OPTIONS: dict[str, Any] = {"xla_disable_hlo_passes": "cse_barrier_expander"}

#: The memory that one compilation takes, and the most that ever run at once.
_BYTES_PER_COMPILATION = 2**29
_MOST_COMPILATIONS = 8

_lock = threading.Lock()
#: In the order in which they were last asked for.
_programs: dict[Any, Future[Any]] = {}
_compilations = 0


def compilations() -> int:
    """How many programs this process has compiled, as opposed to loaded from the cache."""
    return _compilations


def simultaneous_compilations() -> int:
    """How many programs may compile at once: what the cores and the free memory allow."""
    most = min(cores(), _MOST_COMPILATIONS)
    if (spare := memory.spare()) is not None:
        most = min(most, int(spare // _BYTES_PER_COMPILATION))
    return max(most, 1)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(simultaneous_compilations(), thread_name_prefix="jaxvine-compile")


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

    `kernel` is all that is fixed at compile time. Its `repr` names the program in the cache. Only
    the shapes and types of the `arguments` matter. Pass the result to `run`.
    """
    shapes = _shapes(arguments)
    key = program, kernel, device, shapes, disk.result_settings()
    with _lock:
        known = _programs.get(key)
        if known is None or (known.done() and known.exception()):
            _make_room()
            known = _submit(_load_or_compile, program, kernel, device, shapes, arguments)
        _programs.pop(key, None)
        _programs[key] = known
        return known


def load_if_stored(
    program: Callable[..., Any], kernel: Hashable, device: Any, arguments: tuple[Any, ...]
) -> None:
    """`request` a program and wait for it, unless that would mean compiling it."""
    if disk.has(disk.identify(program, kernel, _shapes(arguments)), device):
        request(program, kernel, device, arguments).result()


def _shapes(arguments: Any) -> tuple[Any, ...]:
    return tuple(np.shape(leaf) for leaf in jax.tree.leaves(arguments))


def _make_room() -> None:
    """Forget the older half of the programs, once half of the memory mappings are in use.

    A program takes about a thousand, and XLA crashes at Linux's usual limit of 65,530. One that is
    wanted again comes from the disk.
    """
    if memory.share_of_mappings() > 0.5:
        finished = [key for key, program in _programs.items() if program.done()]
        for key in finished[: len(finished) // 2]:
            del _programs[key]


def _submit(work: Callable[..., Any], *arguments: Any) -> Future[Any]:
    future = _pool().submit(work, *arguments)
    future.add_done_callback(lambda _: memory.give_back())
    return future


def _load_or_compile(
    program: Callable[..., Any], kernel: Hashable, device: Any, shapes: Any, arguments: Any
) -> Callable[..., Any]:
    name = disk.identify(program, kernel, shapes)
    placement = jax.sharding.make_single_device_sharding(device)
    abstract = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct(np.shape(leaf), np.result_type(leaf), sharding=placement),
        arguments,
    )

    def replace_entry() -> Any:
        disk.discard(name, device)
        return _compile(program, kernel, device, abstract, name)

    with jax.enable_x64():
        stored = disk.load(name, device)
    return replace_entry() if stored is None else _StoredProgram(stored, replace_entry)


def _compile(
    program: Callable[..., Any], kernel: Hashable, device: Any, abstract: Any, name: str | None
) -> Any:
    """Compile for arguments of the `abstract` shapes, and store the result under `name`."""
    global _compilations

    def with_kernel(*arguments: Any) -> Any:
        return program(kernel, *arguments)

    with_kernel.__name__ = program.__name__
    if name and disk.cache_folder() and jax.config.values["jax_compilation_cache_dir"]:
        # JAX's own cache could answer with a program that it has loaded. Serialised again, that
        # loses its machine code. JAX's key includes the function's name, so a new name misses.
        with_kernel.__name__ += f"_{uuid.uuid4().hex}"
    with jax.enable_x64():
        # Users may have made these stricter for their own code.
        with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
            lowered = jax.jit(with_kernel).lower(*abstract)
        compiled = lowered.compile(CPU_OPTIONS if device.platform == "cpu" else None)
        with _lock:
            _compilations += 1
        disk.store(name, device, compiled)
    return compiled


class _StoredProgram:
    """A program from the disk, which is compiled again if it fails before it has ever run well.

    XLA looks for a program's machine code only when it runs, so a bad entry can load without error.
    """

    def __init__(self, stored: Any, compile_again: Callable[[], Any]) -> None:
        self._program, self._compile_again = stored, compile_again
        self._trusted = False
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        if not self._trusted:
            try:
                results = jax.block_until_ready(self._program(*arguments))
            except jax.errors.JaxRuntimeError:
                with self._lock:  # Several threads may have met the same failure.
                    if not self._trusted:
                        self._program = _submit(self._compile_again).result()
                        self._trusted = True
            else:
                self._trusted = True
                return results
        return self._program(*arguments)


def run(compiled: Future[Any], *arguments: Any) -> Any:
    """Call a requested program, waiting for it if need be. The results are NumPy arrays."""
    with jax.enable_x64():
        return jax.tree.map(np.asarray, compiled.result()(*arguments))


def call(program: Callable[..., Any], kernel: Hashable, *arguments: Any) -> Any:
    """`program(kernel, *arguments)` for the host's own arithmetic, compiled once and cached."""
    return run(request(program, kernel, host(), arguments), *arguments)
