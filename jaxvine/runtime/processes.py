"""Many fits on this machine: in threads, which hand long work on to a process each.

XLA passes the steps of one program between its own threads, and no option stops that. A process
that is kept to one core has no such traffic, and shares Python's lock with nobody.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, suppress
from functools import partial
from multiprocessing.connection import Connection, Pipe
from typing import Any

from jaxvine.errors import check_whole
from jaxvine.runtime import memory, source_digest
from jaxvine.runtime.cache import cache_folder
from jaxvine.runtime.devices import cores, find_devices, is_accelerator
from jaxvine.runtime.workers import spread

#: A process repays its start, and its loading of the compiled programs, in about so many fits.
WORTHWHILE = 1000
#: Seconds between looks at whether the work has been stopped.
_GLANCE = 0.05
_SETTINGS = {
    "JAX_PLATFORMS": "cpu",
    "JAX_CPU_ENABLE_ASYNC_DISPATCH": "false",
    "PJRT_NPROC": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
_MAIN = f"import sys; from {__name__} import serve; serve(int(sys.argv[1]))"
#: What `pickle` raises for a value that it cannot send, such as an open file.
_NOT_SENDABLE = (pickle.PickleError, TypeError, AttributeError)


def on_this_machine(
    work: "partial[Any]", chunks: Iterable[Any], fits: int, device: Any, workers: int | None
) -> Iterator[tuple[Any, Any]]:
    """Yield each chunk with `work(chunk, device, halt)`, in order.

    Each thread computes its first chunk itself, which leaves the programs in the cache.

    Args:
        work: A function of a module of this package, with its first arguments. It must not return
            None. It may give up once the event `halt` is set.
        fits: How many fits the chunks hold in all, which says whether processes are worthwhile.
    """
    halt, own = threading.Event(), threading.local()
    shares = _CoreShares(workers or cores(), fits, device)

    def run(chunk: Any, on: Any) -> tuple[Any, Any]:
        process = getattr(own, "process", None)
        outcome = process.compute(chunk, halt) if process else None
        if outcome is None:
            outcome = work(chunk, on, halt)
        if not process and (share := shares.take()):
            own.process = started.enter_context(closing(_Process(work, share)))
        return chunk, outcome

    with ExitStack() as started:
        yield from spread(run, chunks, device, workers, halt)


class _CoreShares:
    """The cores, divided among `count` processes. There are none if threads should do the work."""

    def __init__(self, count: Any, fits: int, device: Any) -> None:
        self._count, self._lock = check_whole("workers", count, 1), threading.Lock()
        self._shares: list[list[int]] = []
        if (
            sys.platform == "linux"
            and 1 < count <= cores()
            and fits >= WORTHWHILE * count
            and cache_folder() is not None
            and not any(map(is_accelerator, find_devices(device)))
        ):
            usable = sorted(os.sched_getaffinity(0))
            self._shares = [usable[i::count] for i in range(count)]

    def take(self) -> list[int] | None:
        """The first call comes after a chunk, when this process shows how much memory one needs."""
        with self._lock:
            if len(self._shares) == self._count and not memory.room_for_copies(self._count):
                self._shares = []
            return self._shares.pop() if self._shares else None


class _Process:
    """If it fails in any way, its thread does the work again, and so meets any error itself."""

    def __init__(self, work: "partial[Any]", share: Sequence[int]) -> None:
        self._line, theirs = Pipe()
        self._child: subprocess.Popen[bytes] | None = None
        path = os.pathsep.join(map(str, sys.path))
        places = {"PYTHONPATH": path, "JAXVINE_CACHE": str(cache_folder())}
        with theirs, suppress(OSError, *_NOT_SENDABLE):
            module, pickled = work.func.__module__, pickle.dumps(work)
            self._child = subprocess.Popen(
                [sys.executable or "", "-P", "-c", _MAIN, str(theirs.fileno())],
                env=os.environ | _SETTINGS | places,
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            theirs.close()
            self._line.send((module, source_digest.digest([module]), pickled, share))

    def compute(self, chunk: Any, halt: threading.Event) -> Any:
        """The outcome, or None if the process cannot give it."""
        with suppress(OSError, EOFError, *_NOT_SENDABLE):
            self._line.send(chunk)
            while not self._line.poll(_GLANCE):
                if halt.is_set():
                    raise CancelledError
            return self._line.recv()
        return None

    def close(self) -> None:
        self._line.close()
        if self._child:
            self._child.kill()
            self._child.wait()


def serve(handle: int) -> None:
    """A process's own work. It ends with its line, and so with a parent that is killed."""
    line = Connection(handle)
    module, code, pickled, share = line.recv()
    # After an upgrade under running work, this would be other code than the parent's.
    if code is None or code != source_digest.digest([module]):
        return
    os.sched_setaffinity(0, share)
    work = pickle.loads(pickled)
    while True:
        # In one of our threads, a fit knows not to spread its own parts over further cores.
        line.send(*spread(lambda chunk, on: work(chunk, on, None), [line.recv()], workers=1))
