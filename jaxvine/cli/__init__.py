"""The command line: arguments in, text or JSON out.

Exit status: 0 done, 1 no convergence, 2 bad input. Notices and warnings go to standard error.
"""

import gc
import sys
from typing import Annotated

import typer

import jaxvine
from jaxvine.cli import app as browser_app
from jaxvine.cli import compare, fit, plan, report, simulate, study
from jaxvine.cli.remedies import for_terminal
from jaxvine.errors import InputError
from jaxvine.presentation.quoting import printable

app = typer.Typer(
    help="Meta-analysis of diagnostic test accuracy with vine copula mixed models.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command("fit")(fit.command)
app.command("compare")(compare.command)
app.command("plan")(plan.command)
app.command("report")(report.command)
app.command("app")(browser_app.command)
app.command("simulate")(simulate.command)
app.command("study")(study.command)


def _version(asked: bool) -> None:
    if asked:
        print(f"jaxvine {jaxvine.__version__}")
        raise typer.Exit


@app.callback()
def _prepare(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def run(arguments: list[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    try:
        app(arguments, prog_name="jaxvine")
    except InputError as error:
        lines = f"Error: {for_terminal(error.finding)}".split("\n")
        print(*map(printable, lines), sep="\n", file=sys.stderr)
        return 2
    except SystemExit as stop:
        return int(stop.code or 0)
    return 0


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # A label that the terminal cannot show must not cost the result.
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    # Imports and tracing make millions of objects that stay, which the collector would keep
    # scanning, and scan once more at exit.
    gc.set_threshold(200_000, 50, 100)
    try:
        sys.exit(run())
    finally:
        gc.freeze()
        if compiler := sys.modules.get("jaxvine.runtime.compiler"):
            compiler.abandon()
