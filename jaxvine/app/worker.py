"""The process that does a `Worker`'s jobs. It reads them from its input, and ends with that input.

A task is a generator. It yields a text for each stage that it begins, and otherwise results.
"""

import gc
import os
import pickle
import queue
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from pkgutil import resolve_name
from typing import Any

from jaxvine.app.jobs import DONE, FAILED, RESULT, STAGE, STOP
from jaxvine.errors import InputError
from jaxvine.findings import Finding

#: A task's name, its pickled arguments, and the signal to stop it. Unpickling imports modules, so
#: it is left to the main thread: two threads that import one package at once can both fail.
_Order = tuple[str, bytes, threading.Event]


def main(preload: str, niceness: int) -> None:
    if niceness and sys.platform != "win32":
        os.nice(niceness)
    # Whatever a library prints must not get among the results.
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    gc.set_threshold(200_000, 50, 100)  # As the command line does, and for its reason.
    orders: queue.SimpleQueue[_Order] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=[orders], daemon=True).start()
    import_module(preload)
    while True:
        for message in _messages(*orders.get()):
            pickle.dump(message, output)
            output.flush()


def _listen(orders: "queue.SimpleQueue[_Order]") -> None:
    stop = threading.Event()
    # Not `sys.stdin`, whose lock Python needs when it ends.
    with suppress(EOFError, OSError, pickle.UnpicklingError), open(os.dup(0), "rb") as server:
        while True:
            message = pickle.load(server)
            if message == STOP:
                stop.set()
            else:
                (task, arguments), stop = message, threading.Event()
                orders.put((task, arguments, stop))
    os._exit(0)  # The server has gone, even if it was killed. No compilation is waited for.


def _messages(task: str, arguments: bytes, stop: threading.Event) -> Iterator[tuple[str, Any]]:
    try:
        for item in resolve_name(task)(*pickle.loads(arguments)):
            if stop.is_set():
                break
            yield STAGE if isinstance(item, str) else RESULT, item
    except InputError as error:
        yield FAILED, error.finding
    except Exception as error:
        traceback.print_exc()
        text = f"jaxvine itself went wrong: {error!r}. The terminal has the details to report."
        yield FAILED, Finding("internal-error", text)
    else:
        yield DONE, None


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
