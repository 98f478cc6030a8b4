"""The app's addresses. Whatever takes time runs in a thread, so that other requests go on."""

import asyncio
import json
import time
from pathlib import Path
from urllib.parse import quote

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, HTMLResponse, JSONResponse, RedirectResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from jaxvine.app import views
from jaxvine.app.examples import TEMPLATES
from jaxvine.app.products import File
from jaxvine.app.uploads import TOO_LARGE
from jaxvine.app.workspace import Workspace, Workspaces
from jaxvine.errors import InputError

_FOLDER = Path(__file__).parent
#: The report's own style and script, which the sections on the page need.
_OF_THE_REPORT = ("page.css", "page.js")
_LONGEST_CHOICE = 100_000  # Bytes.
#: While there is work, a request for the page waits so many seconds for news, looking so often.
_LONGEST_WAIT, _GLANCE = 1.0, 0.01


def application(workspaces: Workspaces, token: str) -> Starlette:
    routes = [
        Route("/", _enter),
        Mount("/static", StaticFiles(directory=_FOLDER / "static")),
        Route("/report/{name}", _of_the_report),
        Route("/template/{name}", _template),
        Route("/{review}/view", _view),
        Route("/{review}/choose", _choose, methods=["POST"]),
        Route("/{review}/upload", _upload, methods=["POST"]),
        Route("/{review}/copy", _copy, methods=["POST"]),
        Route("/{review}/file/{name}", _download),
        Route("/{review}/{step}", _page),
    ]
    app = Starlette(
        routes=[Mount(f"/{token}", routes=routes)],
        exception_handlers={InputError: _refusal, ClientDisconnect: _nobody_listens},
    )
    app.state.workspaces = workspaces
    return app


def _workspace(request: Request) -> Workspace:
    if (workspace := request.app.state.workspaces.get(request.path_params["review"])) is None:
        raise HTTPException(404, "There is no such review. Open the address in the terminal.")
    return workspace


def _refusal(request: Request, error: Exception) -> Response:
    assert isinstance(error, InputError)
    status = 413 if error.finding == TOO_LARGE else 400
    return JSONResponse({"refusal": error.finding.text}, status)


def _nobody_listens(request: Request, error: Exception) -> Response:
    return Response(status_code=400)


def _enter(request: Request) -> Response:
    return RedirectResponse(f"{request.app.state.workspaces.for_new_tab().name}/data", 303)


def _of_the_report(request: Request) -> Response:
    if (name := request.path_params["name"]) not in _OF_THE_REPORT:
        raise HTTPException(404)
    return FileResponse(_FOLDER.parent / "report" / name)


def _template(request: Request) -> Response:
    if (template := TEMPLATES.get(request.path_params["name"])) is None:
        raise HTTPException(404)
    return _attachment(template.file())


def _step(name: str) -> str:
    if name not in views.STEPS:
        raise HTTPException(404)
    return name


def _page(request: Request) -> Response:
    step = _step(request.path_params["step"])
    return HTMLResponse(views.whole_page(_workspace(request), step, request.app.state.workspaces))


async def _view(request: Request) -> Response:
    """The page again, if it has changed since the `revision` that the browser shows."""
    workspace, asked = _workspace(request), request.query_params
    step, deadline = _step(asked.get("step", "")), time.monotonic() + _LONGEST_WAIT
    await run_in_threadpool(request.app.state.workspaces.attend_to, workspace)

    def is_shown() -> bool:
        return asked.get("revision") == str(workspace.revision)

    while is_shown() and workspace.calculations.busy and time.monotonic() < deadline:
        await asyncio.sleep(_GLANCE)
    # The work is looked at before the revision, so that its end cannot pass unseen.
    busy, revision, html = workspace.calculations.busy, workspace.revision, None
    if asked.get("revision") != str(revision):
        have = set(asked.get("have", "").split(","))
        revision, html = await run_in_threadpool(
            views.inner_page, workspace, step, request.app.state.workspaces, have
        )
        busy = workspace.calculations.busy
    seconds = busy[0].seconds if busy else None if revision == workspace.revision else 0
    return JSONResponse({"revision": revision, "html": html, "seconds": seconds})


async def _choose(request: Request) -> Response:
    workspace, body = _workspace(request), b""
    async for chunk in request.stream():
        if len(body := body + chunk) > _LONGEST_CHOICE:
            raise InputError("That text is too long. Shorten it.")
    try:
        fields = json.loads(body)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict) or not all(isinstance(x, str) for x in fields.values()):
        raise InputError("That is no choice that the page offers. Reload the page.")
    await run_in_threadpool(workspace.choose, fields)
    return JSONResponse({"revision": workspace.revision})


async def _upload(request: Request) -> Response:
    workspace, asked = _workspace(request), request.query_params
    size = int(request.headers.get("content-length", 0))
    try:
        path = await workspace.uploads.receive(asked.get("name", ""), size, request.stream())
    except OSError as error:
        raise InputError(f"Cannot keep the file: {error.strerror}. Free some space.") from error
    await run_in_threadpool(workspace.open, path, asked.get("keep") == "true")
    return JSONResponse({"revision": workspace.revision})


def _copy(request: Request) -> Response:
    return JSONResponse({"review": request.app.state.workspaces.copy(_workspace(request)).name})


def _download(request: Request) -> Response:
    if (file := _workspace(request).file(request.path_params["name"])) is None:
        raise HTTPException(404, "The choices have changed. Go back, and ask for the file again.")
    return _attachment(file)


def _attachment(file: File) -> Response:
    disposition = f"attachment; filename*=utf-8''{quote(file.name, safe='')}"
    headers = {"Content-Disposition": disposition}
    return Response(file.content, media_type="application/octet-stream", headers=headers)
