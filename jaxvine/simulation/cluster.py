"""Chunks on a dask.distributed cluster. Results come back over the network, not through a disk."""

import asyncio
import logging
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from itertools import islice
from typing import Any

import jaxvine
from jaxvine.errors import InputError
from jaxvine.simulation.chunks import Chunk, Row, compute_remotely
from jaxvine.simulation.design import Design

#: How often a chunk is sent out again after the workers that held it have died.
_RESUBMISSIONS = 3
#: Seconds with no worker before that is said. A worker that restarts is back sooner.
_PATIENCE = 5.0
#: Seconds between looks at the chunks in flight, and between counts of the workers.
_GLANCE, _CENSUS = 0.02, 1.0
_RESUME = "Finished chunks are kept, and the same command resumes."


def check_device_name(device: Any) -> None:
    """Refuse a device object, which belongs to this process and cannot be sent to another."""
    names = device if isinstance(device, list | tuple) else [device]
    if device is not None and not all(isinstance(name, str) for name in names):
        raise InputError(
            "A device object cannot be sent to a cluster's workers. Give its name, such as "
            'device="cpu" or "gpu:0", which each worker looks up on its own host. With that '
            "change, the same call starts or resumes the study."
        )


def _compute(version: str, content: dict[str, Any], chunk: Chunk, device: Any) -> list[Row]:
    if version != jaxvine.__version__:
        raise InputError(
            f"A worker has jaxvine {jaxvine.__version__}, and the client has {version}. Install "
            "the same version everywhere."
        )
    return compute_remotely(content, chunk, device)


class _Reconnections(logging.Filter):
    def filter(self, record: logging.LogRecord) -> bool:
        error = record.exc_info[1] if record.exc_info else None
        lost = isinstance(error, asyncio.CancelledError | OSError)
        return not lost and record.funcName != "_reconnect"


def on_cluster(
    design: Design, chunks: Iterator[Chunk], scheduler: Any, device: Any
) -> Iterator[tuple[Chunk, list[Row]]]:
    """`scheduler` is an address or a client. Chunks are yielded as they finish."""
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            "A cluster needs dask. Install jaxvine with its cluster extra, or run: "
            'pip install "dask[distributed]"'
        ) from error
    with ExitStack() as stack:
        # dask's client logs its own loss of the scheduler as a traceback.
        log = logging.getLogger("distributed.client")
        log.addFilter(quiet := _Reconnections())
        stack.callback(log.removeFilter, quiet)
        client = scheduler
        if not isinstance(client, distributed.Client):
            try:
                client = stack.enter_context(distributed.Client(scheduler, set_as_default=False))
            except (OSError, ValueError, TypeError) as error:
                raise InputError(
                    f"Cannot reach a dask scheduler at {scheduler}: {error}. Start one with "
                    f"`dask scheduler`, and give the address that it prints. {_RESUME}"
                ) from error
        address = getattr(client.scheduler, "address", "its address")
        try:
            yield from _results(client, design, chunks, device)
        except distributed.KilledWorker as error:
            raise InputError(
                "Workers keep dying on one chunk. See their logs: they may need more memory. "
                + _RESUME
            ) from error
        except Exception as error:
            # Which error a lost scheduler gives depends on the call that meets the loss.
            lost = isinstance(error, distributed.comm.CommClosedError | CancelledError)
            if not lost and client.status == "running":
                raise
            raise InputError(
                f"Lost the dask scheduler at {address}. Start it and its workers again, or leave "
                f"out scheduler (--scheduler) to go on here. {_RESUME}"
            ) from None


def _results(
    client: Any, design: Design, chunks: Iterator[Chunk], device: Any
) -> Iterator[tuple[Chunk, list[Row]]]:
    from distributed import KilledWorker

    pending: dict[Any, tuple[Chunk, int]] = {}

    def submit(chunk: Chunk, losses: int) -> None:
        arguments = jaxvine.__version__, design.content, tuple(chunk), device
        pending[client.submit(_compute, *arguments, pure=False)] = chunk, losses

    try:
        for threads in _threads(client):
            # Only a few chunks a thread are in flight, however long the study and as workers join.
            for chunk in islice(chunks, max(3 * max(threads, 2) - len(pending), 0)):
                submit(chunk, 0)
            if not pending:
                return
            finished = [future for future in pending if future.done()]
            for future in finished:
                chunk, losses = pending.pop(future)
                try:
                    rows = future.result()
                except KilledWorker:
                    if losses == _RESUBMISSIONS:
                        raise
                    submit(chunk, losses + 1)
                else:
                    yield chunk, rows
            if not finished:
                time.sleep(_GLANCE)
    finally:
        if pending and client.status == "running":
            with suppress(OSError):
                client.cancel(list(pending))


def _threads(client: Any) -> Iterator[int]:
    """The number of the workers' threads, each time that it is asked for. Warns if none come."""
    threads, counted, staffed, warned = 0, -_CENSUS, time.monotonic(), False
    while client.status == "running":
        if (now := time.monotonic()) - counted >= _CENSUS:
            threads, counted = sum(client.nthreads().values()), now
        if threads:
            staffed, warned = now, False
        elif now - staffed >= _PATIENCE and not warned:
            warned = True
            warnings.warn(
                "The dask scheduler has no workers, so the study waits. It goes on when one "
                f"joins: run `dask worker {client.scheduler.address}`. Or stop it with Ctrl-C. "
                + _RESUME,
                stacklevel=5,
            )
        yield threads
    raise CancelledError
