"""`jaxvine study`."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

import jaxvine as jv
from jaxvine.cli.options import Device, Json, flag
from jaxvine.cli.output import as_rows, print_json, print_warnings
from jaxvine.presentation.tables import as_text

_SHOWN = ["true", "bias", "sd", "root_mean_variance", "rmse", "coverage"]


@contextmanager
def _plain_messages() -> Iterator[None]:
    """Print each warning as a sentence when it arises."""
    from tqdm import tqdm

    def show(message: object, *_: object, **__: object) -> None:
        with tqdm.external_write_mode(sys.stderr):  # not in the line of the progress bar
            print_warnings([str(message)])

    shown, warnings.showwarning = warnings.showwarning, show
    try:
        yield
    finally:
        warnings.showwarning = shown


def command(
    design: Annotated[
        str,
        typer.Argument(metavar="DESIGN", help="A TOML file, or 'paper' for the paper's design."),
    ],
    out: Annotated[Path, flag("--out", "The folder for checkpoints and results.", "DIR")],
    replicates: Annotated[
        int | None, flag("--replicates", "In place of the design's.", "N")
    ] = None,
    scheduler: Annotated[
        str | None, flag("--scheduler", "Run on this dask.distributed scheduler.", "ADDRESS")
    ] = None,
    workers: Annotated[int | None, flag("--workers", "Fits at a time; one a core.", "N")] = None,
    chunk_size: Annotated[int, flag("--chunk-size", "Replicates between checkpoints.", "N")] = 20,
    device: Device = None,
    as_json: Json = False,
) -> None:
    """Run a simulation study. The same command resumes one that was interrupted."""
    try:
        with _plain_messages():
            summary = jv.run_study(
                design,
                out,
                replicates=replicates,
                scheduler=scheduler,
                device=device,
                workers=workers,
                chunk_size=chunk_size,
                progress=True,
            )
    except KeyboardInterrupt:
        print("Interrupted. Finished chunks are kept: the same command resumes.", file=sys.stderr)
        raise typer.Exit(130) from None
    tables, failures = {}, []
    for (scenario, model), rows in summary.groupby(level=[0, 1], sort=False):
        first = rows.iloc[0]
        title = f"{scenario}, fitted by {model}: {first.failed:.1%} failed"
        tables[f"{title}, {first.at_bound:.1%} at a bound"] = rows.droplevel([0, 1])[_SHOWN]
        failures.append(round(first.failed * first.replicates))
    if as_json:
        print_json(as_rows(summary))
    else:
        print(as_text(tables))
    if any(failures):
        print_warnings([f"{sum(failures):,} fits failed. replicates.csv has the reason for each."])
    print(f"Wrote summary.csv and replicates.csv in {out}.", file=sys.stderr)
