"""A chunk of a study: some replicates of one scenario, each fitted by all its models."""

import threading
from dataclasses import replace
from typing import Any, NamedTuple

from jaxvine.analysis.accuracy import centres
from jaxvine.estimation.covariance import ESTIMATED
from jaxvine.fitting.batch import fit_chunk
from jaxvine.fitting.result import FailedFit, Fit, cause_of, rows_of
from jaxvine.fitting.storage import plain
from jaxvine.kinds import KindModel
from jaxvine.runtime import devices
from jaxvine.simulation.design import Design, read_design

Row = dict[str, Any]


class Chunk(NamedTuple):
    scenario: int
    first: int
    stop: int


def compute(
    design: Design, chunk: Chunk, device: Any, halt: threading.Event | None = None
) -> list[Row]:
    """A row of plain values for each replicate and model."""
    scenario, replicates = design.scenarios[chunk.scenario], range(chunk.first, chunk.stop)
    reviews = [scenario.draw(design.seed, replicate) for replicate in replicates]
    fits = {
        name: fit_chunk(replace(recipe, prevalence_check=False), reviews, device, halt)
        for name, recipe in scenario.recipes.items()
    }
    return plain(
        [
            {"replicate": replicate, "model": name, **_outcome(own[i], scenario.fitted[name])}
            for i, replicate in enumerate(replicates)
            for name, own in fits.items()
        ]
    )


def compute_remotely(content: dict[str, Any], chunk: Chunk, device: Any) -> list[Row]:
    """On a cluster's worker, which shares nothing with the client but these arguments."""
    return compute(read_design(content), Chunk(*chunk), devices.find_devices(device)[0])


def _outcome(fit: Fit | FailedFit, model: KindModel) -> Row:
    if isinstance(fit, FailedFit):
        if (cause := cause_of(fit)) is not None:
            # A full memory or a lost device is no property of the replicate.
            raise cause
        return {"converged": False, "error": fit.error}
    if lacking := [p.name for p in model.parameters if p.estimated and p.name not in fit.status]:
        # With nobody in one group, a fit pools the other side alone: not the model under study.
        error = f"No study bears on {lacking[0]}, so there is nothing to pool."
        return {"converged": False, "error": error}
    return {
        "converged": fit.converged,
        "at_bound": set(fit.status.values()) != {ESTIMATED},
        "loglik": fit.loglik,
        "integration_error": fit.integration_error,
        "parameters": rows_of(fit),
        "error": None if fit.converged else fit.warnings[0],
    }


def true_centres(design: Design) -> list[dict[str, float]]:
    return [centres(one.model, one.working) for one in design.scenarios]
