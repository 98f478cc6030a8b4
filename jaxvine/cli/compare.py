"""`jaxvine compare`."""

import sys
from typing import Annotated, Any

import typer

import jaxvine as jv
from jaxvine.cli.kinds import takes_kind
from jaxvine.cli.options import (
    Device,
    Export,
    Json,
    Level,
    Nodes,
    NoPrevalence,
    Quadrature,
    check_export,
    flag,
)
from jaxvine.cli.output import print_json, print_warnings
from jaxvine.cli.reading import reads_studies
from jaxvine.data import Studies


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
        quadrature=quadrature,
        nodes=nodes,
        level=level,
        device=device,
    )
    if as_json:
        print_json(comparison.to_list())
        print(*comparison.notes, sep="\n", file=sys.stderr)
    else:
        print(comparison)
    print_warnings(
        f"In the best model: {warning}"
        for warning in comparison.best.warnings
        if warning not in comparison.notes
    )
    if export:
        jv.export(
            {"Models by AIC": comparison.table, "Estimates across the models": comparison.ranges},
            export,
        )
    raise typer.Exit(0 if comparison.best.converged else 1)
