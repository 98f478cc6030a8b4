"""`jaxvine app`."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from jaxvine.errors import InputError

#: What the extra `app` installs.
_NEEDED = ("starlette", "uvicorn")


def command(
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]", help="Studies, a project or a plan to open.", show_default=False
        ),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, metavar="N", help="The port. By default, or with 0, a free one."
        ),
    ] = None,
    browser: Annotated[
        bool, typer.Option("--browser/--no-browser", help="Whether to open the page.")
    ] = True,
) -> None:
    """Go from a spreadsheet to the report in a browser. Nothing leaves this computer."""
    if not all(map(find_spec, _NEEDED)):
        raise InputError(
            "The app needs the extra 'app'. In a clone of jaxvine, run: make app, or: "
            'pip install ".[app]"'
        )
    from jaxvine.app.server import serve

    serve(file, port, browser)
