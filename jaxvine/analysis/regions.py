"""Confidence regions for the summary points of other kinds of review."""

from typing import Any

import numpy as np
from scipy.special import expit

from jaxvine.analysis.geometry import hotelling
from jaxvine.analysis.uncertainty import Result, host_intervals
from jaxvine.analysis.views import centre_of
from jaxvine.bayes.draws import Posterior
from jaxvine.fitting.intervals import differenced, freedoms
from jaxvine.fitting.result import solution_of
from jaxvine.kinds import KindModel

_ANGLES = np.linspace(0, 2 * np.pi, 181)


def point_regions(result: Result, model: KindModel, at: Any = None) -> dict[Any, np.ndarray]:
    """By name, rows of sensitivity and specificity: the point, then an ellipse in its logits."""
    return {
        name: _region(result, model, name)
        for name in model.chosen(model.centre(centre_of(result)), at)
    }


def _region(result: Result, model: KindModel, name: Any) -> np.ndarray:
    def logits(working: np.ndarray) -> np.ndarray:
        return model.chosen(model.centre(working), name)[name]

    centre, errors, *ends = host_intervals(result, logits, (1 + result.level) / 2).T
    if not (errors > 0).all():
        # A mean at its limit has no variance: join two intervals by Bonferroni's rule.
        rows, columns = np.transpose(ends)
        return expit(np.vstack([centre, np.c_[rows[[0, 1, 1, 0, 0]], columns[[0, 0, 1, 1, 0]]]]))
    if isinstance(result, Posterior):
        gaps = logits(result._working) - centre
        covariance = np.cov(gaps.T)
        radius = np.quantile((gaps @ np.linalg.inv(covariance) * gaps).sum(1), result.level) ** 0.5
    else:
        solution = solution_of(result)
        slopes = differenced(logits)(solution.working)[1]
        covariance = slopes @ solution.covariance @ slopes.T
        radius = hotelling(solution, result.level, float(freedoms(solution, slopes).min()))
    ring = np.c_[np.cos(_ANGLES), np.sin(_ANGLES)] @ np.linalg.cholesky(covariance).T
    return expit(np.vstack([centre, centre + radius * ring]))
