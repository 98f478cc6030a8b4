"""Threads. Compiled programs release Python's lock, so threads are enough to fill the cores."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

from jaxvine.errors import check_whole
from jaxvine.runtime.devices import cores, find_devices

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
#: How many items may be queued or unread for each thread. The limit bounds memory, and is high
#: enough that one slow item leaves no thread idle.
_QUEUED_PER_THREAD = 64
#: The name of our threads, by which work knows that it already has one.
_PREFIX = "jaxvine-fit"


def spread(
    work: Callable[[Item, Any], Outcome],
    items: Iterable[Item],
    device: Any = None,
    workers: int | None = None,
    halt: threading.Event | None = None,
) -> Iterator[Outcome]:
    """Yield `work(item, device)` for each item in order, using threads and devices in turn.

    `halt` is set when the caller stops listening, so that long work can give up.
    """
    devices = find_devices(device)
    workers = max(cores(), len(devices)) if workers is None else check_whole("workers", workers, 1)
    pool = ThreadPoolExecutor(workers, thread_name_prefix=_PREFIX)
    pending: deque[Future[Outcome]] = deque()
    try:
        for number, item in enumerate(items):
            pending.append(pool.submit(work, item, devices[number % len(devices)]))
            while pending and (len(pending) >= _QUEUED_PER_THREAD * workers or pending[0].done()):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        if halt:
            halt.set()
        pool.shutdown(cancel_futures=True)


@cache
def _shared_pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores(), thread_name_prefix=_PREFIX)


def _is_worker() -> bool:
    """Whether this is one of our threads, beside which others are filling the cores already."""
    return threading.current_thread().name.startswith(_PREFIX)


def cores_for_parts() -> int:
    """How many of the parts of one fit `side_by_side` would run at once."""
    return 1 if _is_worker() else cores()


def side_by_side(work: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterable[Outcome]:
    """`map` on all cores, for the parts of one fit. Within `spread` it is the plain `map`."""
    return map(work, items) if _is_worker() else _shared_pool().map(work, items)
