"""`jaxvine compare`."""

import sys
from typing import Annotated, Any

import typer

import jaxvine as jv
from jaxvine.cli.kinds import takes_kind
from jaxvine.cli.options import (
    Covariate,
    Device,
    Enrolled,
    Export,
    Hold,
    Json,
    Level,
    Nodes,
    NoPrevalence,
    Quadrature,
    Variances,
    check_export,
    flag,
    regression_options,
)
from jaxvine.cli.output import print_json, print_warnings
from jaxvine.cli.reading import reads_studies
from jaxvine.cli.remedies import for_terminal, with_flags_for
from jaxvine.data import Studies
from jaxvine.presentation.tables import as_text


@reads_studies
@takes_kind
def command(
    studies: Studies,
    kind: Any,
    margins: Annotated[
        str, flag("--margins", "The margins to try, or all.", "A[,B]", "Model")
    ] = "logit,beta",
    roots: Annotated[
        str, flag("--roots", "The roots to try, or all.", "A[,B]", "Model")
    ] = "sensitivity",
    no_prevalence: NoPrevalence = False,
    covariate: Covariate = None,
    variances: Variances = "shared",
    hold: Hold = None,
    enrolled: Enrolled = None,
    quadrature: Quadrature = "adaptive",
    nodes: Nodes = None,
    level: Level = 0.95,
    device: Device = None,
    as_json: Json = False,
    export: Export = None,
) -> None:
    """Fit normal, Frank and Clayton vines, and rank them by AIC."""
    check_export(export)
    comparison = jv.compare(
        studies,
        model=kind,
        margins=margins,
        roots=roots,
        prevalence=not no_prevalence,
        **regression_options(covariate, variances, hold, enrolled),
        quadrature=quadrature,
        nodes=nodes,
        level=level,
        device=device,
    )
    if as_json:
        print_json(comparison.to_list())
        print(
            with_flags_for(comparison.best.findings, "\n".join(comparison.notes)), file=sys.stderr
        )
    else:
        print(
            as_text(
                comparison._tables,
                (with_flags_for(comparison.best.findings, x) for x in comparison.notes),
            )
        )
    print_warnings(
        f"In the best model: {for_terminal(finding)}"
        for finding in comparison.best.findings
        if str(finding) not in comparison.notes
    )
    if export:
        jv.export(
            {"Models by AIC": comparison.table, "Estimates across the models": comparison.ranges},
            export,
        )
    raise typer.Exit(0 if comparison.best.converged else 1)
