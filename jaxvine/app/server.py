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
from jaxvine.app.uploads import Uploads
from jaxvine.errors import InputError

#: Tried first, so that a tunnel to another machine can be set up once.
USUAL_PORT = 8642
_TASKS = "jaxvine.app.tasks"
#: How far the later sections give way to the answer, and to the page.
_BACKGROUND_NICENESS = 5
_RUNNING = (
    "jaxvine is at that address, on this computer only. Ctrl-C stops it. To keep your work, "
    "download the project first."
)


def serve(file: Path | None, port: int | None, open_browser: bool) -> None:
    """Serve until Ctrl-C, and then leave no process and no file behind."""
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        # Closing the terminal, or `kill`, must tidy up as Ctrl-C does.
        for name in ("SIGINT", "SIGTERM", "SIGHUP"):
            if number := getattr(signal, name, None):
                stack.callback(signal.signal, number, signal.signal(number, _interrupt))
        listener = stack.enter_context(_listen(port))
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="jaxvine-app-")))
        answering = stack.enter_context(closing(Worker(folder, _TASKS)))
        background = stack.enter_context(closing(Worker(folder, _TASKS, _BACKGROUND_NICENESS)))
        # It loads its libraries while the server loads its own, and the user chooses a file.
        answering.start()
        uploads = Uploads(folder)
        named = None if file is None else (file, uploads.copy(file.expanduser()))
        port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
        address = f"http://{LOOPBACK}:{port}/{token}/"
        print(address, flush=True)
        print(_RUNNING, file=sys.stderr)

        # These take seconds to load. A browser that comes before that is kept waiting.
        from jaxvine.app.routes import application
        from jaxvine.app.workspace import Workspaces

        workspaces = Workspaces(uploads, answering, background)
        if named:
            workspaces.start_with(*named)
        if open_browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        _answer(listener, Guard(application(workspaces, token), port, token))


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


def _answer(listener: socket.socket, app: Guard) -> None:
    import uvicorn

    settings = uvicorn.Config(
        app,
        lifespan="off",
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=3,
    )
    uvicorn.Server(settings).run([listener])
