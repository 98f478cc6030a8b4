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
from jaxvine.cli.remedies import for_terminal, with_flags_for
from jaxvine.cli.settings import takes_settings
from jaxvine.data import Studies, data_findings
from jaxvine.data.judgements import assessment
from jaxvine.errors import InputError
from jaxvine.findings import Finding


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
            "--compare/--no-compare",
            "Compare models. By default, for one test at one threshold with no covariates.",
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
    findings = list(fit.findings if fit else data_findings(studies, prevalence=False))
    known = findings.copy()
    try:
        findings += _quality_findings(fit.studies if fit else studies, settings)
    except InputError as error:  # It is the cause that the failed section's warning gives.
        known.append(error.finding)
    failures = (with_flags_for(known, str(warning.message)) for warning in caught)
    print_warnings(dict.fromkeys([*map(for_terminal, findings), *failures]))
    print(f"Wrote {output}.", file=sys.stderr)
    raise typer.Exit(0 if fit is None or fit.converged else 1)


def _quality_findings(studies: Studies, settings: dict[str, Any]) -> list[Finding]:
    """Those that bear on the conclusion, or that say why there is no section on quality."""
    found = assessment(studies, settings["quality"], settings["codes"])
    return [one for one in found.findings if one.bears_on_conclusion or not found.judged]
