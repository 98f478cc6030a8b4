"""Chunks on this machine: in threads, which hand a long study on to a process each.

XLA passes the steps of one program between its own threads, and no option stops that. A process
that is kept to one core has no such traffic, and shares Python's lock with nobody.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, suppress
from multiprocessing.connection import Connection, Pipe
from typing import Any

from jaxvine.runtime import memory, source_digest
from jaxvine.runtime.cache import cache_folder
from jaxvine.runtime.devices import cores, find_devices, is_accelerator
from jaxvine.runtime.workers import spread
from jaxvine.simulation.chunks import Chunk, Row, compute
from jaxvine.simulation.design import Design, read_design

#: A process repays its start, and its loading of the compiled programs, in about so many fits.
WORTHWHILE = 1000
#: Seconds between looks at whether the study has been stopped.
_GLANCE = 0.05
_SETTINGS = {
    "JAX_PLATFORMS": "cpu",
    "JAX_CPU_ENABLE_ASYNC_DISPATCH": "false",
    "PJRT_NPROC": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
_MAIN = f"import sys; from {__name__} import serve; serve(int(sys.argv[1]))"


def on_this_machine(
    design: Design, chunks: Iterator[Chunk], fits: int, device: Any, workers: int | None
) -> Iterator[tuple[Chunk, list[Row]]]:
    """Each thread computes its first chunk itself, which leaves the programs in the cache."""
    count, halt, own = workers or cores(), threading.Event(), threading.local()
    wanted = (
        sys.platform == "linux"
        and 1 < count <= cores()
        and fits >= WORTHWHILE * count
        and cache_folder() is not None
        and not any(map(is_accelerator, find_devices(device)))
    )
    usable = sorted(os.sched_getaffinity(0)) if wanted else []
    shares, first_done = [usable[i::count] for i in range(count)], threading.Lock()

    def work(chunk: Chunk, on: Any) -> tuple[Chunk, list[Row]]:
        nonlocal wanted
        process = getattr(own, "process", None)
        rows = process.compute(chunk, halt) if process else None
        rows = compute(design, chunk, on, halt) if rows is None else rows
        with first_done:
            if wanted and len(shares) == count:
                wanted = memory.room_for_copies(count)
            if wanted and not process:
                own.process = started.enter_context(closing(_Process(design, shares.pop())))
        return chunk, rows

    with ExitStack() as started:
        yield from spread(work, chunks, device, workers, halt)


class _Process:
    """If it fails in any way, its thread does the work again, and so meets any error itself."""

    def __init__(self, design: Design, share: Sequence[int]) -> None:
        self._line, theirs = Pipe()
        self._child: subprocess.Popen[bytes] | None = None
        path = os.pathsep.join(map(str, sys.path))
        places = {"PYTHONPATH": path, "JAXVINE_CACHE": str(cache_folder())}
        with theirs, suppress(OSError):
            self._child = subprocess.Popen(
                [sys.executable or "", "-P", "-c", _MAIN, str(theirs.fileno())],
                env=os.environ | _SETTINGS | places,
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            theirs.close()
            self._line.send((source_digest.digest([__name__]), design.content, share))

    def compute(self, chunk: Chunk, halt: threading.Event) -> list[Row] | None:
        with suppress(OSError, EOFError):
            self._line.send(chunk)
            while not self._line.poll(_GLANCE):
                if halt.is_set():
                    raise CancelledError
            rows: list[Row] = self._line.recv()
            return rows
        return None

    def close(self) -> None:
        self._line.close()
        if self._child:
            self._child.kill()
            self._child.wait()


def serve(handle: int) -> None:
    """A process's own work. It ends with its line, and so with a parent that is killed."""
    line = Connection(handle)
    code, content, share = line.recv()
    # After an upgrade under a running study, this would be other code than the parent's.
    if code is None or code != source_digest.digest([__name__]):
        return
    os.sched_setaffinity(0, share)
    design = read_design(content)
    while True:
        chunk = line.recv()
        line.send(*spread(lambda one, device: compute(design, one, device), [chunk], workers=1))
