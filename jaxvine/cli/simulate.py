"""`jaxvine simulate`."""

import csv
import io
import secrets
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxvine as jv
from jaxvine.cli.kinds import takes_kind
from jaxvine.cli.options import (
    Copula,
    Margin,
    NoPrevalence,
    Root,
    Truncated,
    flag,
    numbers,
    parameter_values,
)
from jaxvine.data import CELLS
from jaxvine.errors import InputError
from jaxvine.files import check_output, write_output


@takes_kind
def command(
    kind: Any,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="The CSV file to write.")
    ] = None,
    n_studies: Annotated[int | None, flag("--studies", "How many; 30 by default.", "N")] = None,
    parameters: Annotated[
        list[str] | None,
        flag("--set", "True values, as in sensitivity=0.9. Others are the paper's.", "NAME=VALUE"),
    ] = None,
    sizes: Annotated[
        str | None, flag("--sizes", "One size, or one a study; the paper's by default.", "N[,N...]")
    ] = None,
    non_evaluable: Annotated[
        str | None,
        flag("--non-evaluable", "Probabilities in the diseased and the non-diseased.", "P,P"),
    ] = None,
    seed: Annotated[int | None, flag("--seed", "The same seed gives the same review.", "N")] = None,
    margin: Margin = "logit",
    copula: Copula = "normal",
    root: Root = "sensitivity",
    truncated: Truncated = False,
    no_prevalence: NoPrevalence = False,
) -> None:
    """Draw a simulated review from a model, as CSV."""
    if output:
        check_output(output)
        if output.suffix.lower() in (".xlsx", ".xls", ".rda", ".rds"):
            raise InputError(f"The review is written as CSV. Name it {output.stem}.csv.")
    seed = secrets.randbelow(10**9) if seed is None else seed
    given: Any = None if sizes is None else numbers("--sizes", sizes)
    studies = jv.simulate(
        parameter_values("--set", parameters),
        model=kind,
        n_studies=n_studies,
        sizes=given[0] if given and len(given) == 1 else given,
        non_evaluable=non_evaluable and numbers("--non-evaluable", non_evaluable),
        margin=margin,
        copula=copula,
        root=root,
        truncated=truncated,
        prevalence=not no_prevalence,
        seed=seed,
    )
    columns, buffer = studies.to_dict()["covariates"], io.StringIO()
    labels = [label.replace("Study", "Simulated") for label in studies.labels]
    rows = zip(labels, *studies.counts.T.tolist(), *columns.values(), strict=True)
    csv.writer(buffer, lineterminator="\n").writerows([["study", *CELLS, *columns], *rows])
    text = buffer.getvalue()
    if output:
        write_output(output, text)
    else:
        print(text, end="")
    print(f"Simulated {len(set(labels)):,} studies with seed {seed}.", file=sys.stderr)
