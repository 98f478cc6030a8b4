"""What the model makes of each study at hand."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from jaxvine.analysis.results import fit_of, level_of, model_of
from jaxvine.estimation.covariance import AT_LIMIT
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.single import problem_of
from jaxvine.presentation.tables import frame

if TYPE_CHECKING:
    import pandas as pd


def shrunken(fit: Fit, *, level: float | None = None) -> pd.DataFrame:
    """Each study's proportions given its own counts and the fitted model (empirical Bayes).

    The estimate is the conditional mean. The interval is that of the beta distribution with the
    same mean and variance, and takes the fitted parameters as known.
    """
    solution = solution_of(fit_of(fit, "shrunken", draws=False))
    level, model, objective = (
        level_of(fit, level),
        model_of(fit, "shrunken"),
        problem_of(fit).objective(),
    )
    levels = objective.refine(solution.working, objective.levels() + 1, 1e-5).levels
    trials = model.cells_of(fit.studies).trials

    def log_moment(place: int, successes: int, failures: int) -> np.ndarray:
        """E[p^s (1 - p)^f] is the likelihood with s and f more counts, over the plain one."""
        counts = objective.review.counts.copy()
        counts[:, model.structure.cell_models[place].columns] += successes, failures
        more = replace(objective, review=objective.review._replace(counts=counts))
        return more.integrate(solution.working, levels)[:, 0, 0]

    base = log_moment(0, 0, 0)
    columns: dict[str, np.ndarray] = {}
    for j, name in enumerate(model.variables):
        p, q, both = (log_moment(model.order.index(j), *n) - base for n in ((1, 0), (0, 1), (1, 1)))
        mean, rest = special.expit(p - q), special.expit(q - p)
        # For a beta distribution, E[p] E[1 - p] / E[p (1 - p)] is 1 + 1 / (a + b).
        size = 1 / np.clip(np.expm1(p + q - both), 1e-10, 1 / (trials[:, j] + 1e-3))
        ends = [special.betaincinv(mean * size, rest * size, (1 + s * level) / 2) for s in (-1, 1)]
        if solution.status[j] == AT_LIMIT:
            mean, ends = mean.round(), [mean * np.nan] * 2
        columns |= {name: mean, f"{name}_lower": ends[0], f"{name}_upper": ends[1]}
    return frame(np.c_[*columns.values()], fit.studies.labels, columns, "study")
