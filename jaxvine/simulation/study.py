"""Run a simulation study, or resume it."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any

from jaxvine.errors import check_whole
from jaxvine.files import PathLike
from jaxvine.progress import progress_bar
from jaxvine.runtime.devices import find_devices
from jaxvine.runtime.processes import on_this_machine
from jaxvine.simulation.checkpoints import Folder
from jaxvine.simulation.chunks import compute
from jaxvine.simulation.cluster import check_device_name, on_cluster
from jaxvine.simulation.design import read_design
from jaxvine.simulation.summary import write_tables

if TYPE_CHECKING:
    import pandas as pd


def run_study(
    design: PathLike | Mapping[str, Any],
    out: PathLike,
    *,
    replicates: int | None = None,
    scheduler: Any = None,
    device: Any = None,
    workers: int | None = None,
    chunk_size: int = 20,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Run a simulation study, and return its summary. The same call resumes an interrupted one.

    Args:
        design: A TOML file, a mapping of the same shape, or "paper".
        out: The folder for the checkpoints, `replicates.csv` and `summary.csv`.
        replicates: In place of the design's number.
        scheduler: A dask.distributed client, or a scheduler's address. By default, this machine.
        device, workers, progress: As for `fit_many`. On a cluster, `device` is each worker's,
            and is given by name. On Linux, each thread hands a long study on to a process.
        chunk_size: Replicates between checkpoints. Results do not depend on it.
    """
    import pandas as pd

    plan = read_design(design, replicates)
    if scheduler is None:
        find_devices(device)
    else:
        check_device_name(device)
    if workers is not None:
        check_whole("workers", workers, 1)
    folder = Folder(out, plan, check_whole("chunk_size", chunk_size, 1))
    left, missing = folder.unfinished()
    if left:
        results: Any = (
            on_this_machine(partial(compute, plan), missing, left, device, workers)
            if scheduler is None
            else on_cluster(plan, missing, scheduler, device)
        )
        with progress_bar("Fits", left, progress) as advance, closing(results):
            for chunk, rows in results:
                folder.save(chunk, rows)
                advance(len(rows))
    summary = write_tables(folder)
    folder.tidy()
    return pd.DataFrame(summary).set_index(["scenario", "model", "parameter"])
