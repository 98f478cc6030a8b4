"""Starting and stopping the app."""

import os
import secrets
import signal
import socket
import sys
import tempfile
import threading
import webbrowser
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from types import FrameType

from jaxvine.app.guard import LOOPBACK, Guard
from jaxvine.app.jobs import Worker
from jaxvine.errors import InputError

#: Tried first, so that a tunnel to another machine can be set up once.
USUAL_PORT = 8642
_TASKS = "jaxvine.app.tasks"
#: How far the later sections give way to the answer, and to the page.
_BACKGROUND_NICENESS = 5


def serve(file: Path | None, port: int | None, open_browser: bool) -> None:
    """Serve until Ctrl-C, and then leave no process and no file behind."""
    # Closing the terminal, or `kill`, must tidy up as Ctrl-C does.
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), _interrupt)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        listener = stack.enter_context(_listen(port))
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="jaxvine-app-")))
        answering = stack.enter_context(closing(Worker(folder, _TASKS)))
        background = stack.enter_context(closing(Worker(folder, _TASKS, _BACKGROUND_NICENESS)))
        # It loads its libraries while the server loads its own, and the user chooses a file.
        answering.start()
        _run(listener, folder, (answering, background), file, open_browser)


def _interrupt(number: int, frame: FrameType | None) -> None:
    signal.signal(number, signal.SIG_IGN)  # A second Ctrl-C must not cut the tidying short.
    raise KeyboardInterrupt


def _listen(port: int | None) -> socket.socket:
    if port is None:
        with suppress(OSError):
            return socket.create_server((LOOPBACK, USUAL_PORT))
    try:
        return socket.create_server((LOOPBACK, port or 0))
    except OSError as error:
        raise InputError(
            f"Cannot use port {port}: {os.strerror(error.errno or 0)}. Choose another, or leave "
            "out --port to get a free one."
        ) from error


def _run(
    listener: socket.socket,
    folder: Path,
    workers: tuple[Worker, Worker],
    file: Path | None,
    open_browser: bool,
) -> None:
    import uvicorn

    from jaxvine.app.routes import application
    from jaxvine.app.workspace import Workspaces

    workspaces = Workspaces(folder, *workers)
    if file is not None:
        workspaces.start_with(file)
    port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
    address = f"http://{LOOPBACK}:{port}/{token}/"
    print(address, flush=True)
    print(
        "jaxvine is running at that address, on this computer only. Ctrl-C stops it. Download the "
        "project first, to keep your work.",
        file=sys.stderr,
    )
    if open_browser:
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
    settings = uvicorn.Config(
        Guard(application(workspaces, token), port, token),
        lifespan="off",
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=3,
    )
    uvicorn.Server(settings).run([listener])
