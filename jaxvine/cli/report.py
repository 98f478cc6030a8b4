"""`jaxvine report`."""

import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxvine as jv
from jaxvine.cli.kinds import takes_kind
from jaxvine.cli.options import flag, takes_model
from jaxvine.cli.output import print_warnings
from jaxvine.cli.reading import reads_studies
from jaxvine.cli.settings import takes_settings
from jaxvine.data import Studies, doubts


@reads_studies
@takes_settings
@takes_kind
@takes_model
def command(
    studies: Studies,
    options: dict[str, Any],
    kind: Any,
    settings: dict[str, Any],
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="FILE", help="The file to write: HTML, or .docx for Word."
        ),
    ] = Path("report.html"),
    title: Annotated[str | None, flag("--title", "The report's title.", "TEXT")] = None,
    compare: Annotated[
        bool | None,
        flag(
            "--compare/--no-compare", "Compare models. By default, for one test at one threshold."
        ),
    ] = None,
) -> None:
    """Write a report with the answer, figures, tables and methods, as a web page or for Word."""
    with warnings.catch_warnings(record=True) as caught:
        fit = jv.write_report(
            studies,
            output,
            title=title,
            compare=compare,
            progress=True,
            model=kind,
            **settings,
            **options,
        )
    doubtful = fit.warnings if fit else doubts(studies, prevalence=False)
    print_warnings(dict.fromkeys([*doubtful, *(str(warning.message) for warning in caught)]))
    print(f"Wrote {output}.", file=sys.stderr)
    raise typer.Exit(0 if fit is None or fit.converged else 1)
