"""Confidence regions for summary points, as rows of sensitivity and specificity."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from jaxvine.analysis.uncertainty import Result, fit_of, host_intervals
from jaxvine.analysis.views import centre_of
from jaxvine.bayes.draws import Posterior
from jaxvine.fitting.intervals import degrees_of_freedom, differenced, freedoms, inflation
from jaxvine.fitting.result import solution_of
from jaxvine.fitting.solution import Solution
from jaxvine.kinds import KindModel

_ANGLES = np.linspace(0, 2 * np.pi, 241)


def hotelling(solution: Solution, level: float, df: float | None = None) -> float:
    """The radius of a joint region for two means, in standard errors."""
    scale = inflation(solution) if df is None else (1 + 1 / df) ** 0.5
    df = max(degrees_of_freedom(solution) if df is None else df, 2)
    return (2 * df / (df - 1) * special.fdtri(2, df - 1, level)) ** 0.5 * scale


def confidence_region(result: Result, level: float) -> np.ndarray:
    """Of the default model: an ellipse on its link scales."""
    ring = _region(result, lambda working: working[..., :2], level)[1:]
    solution = solution_of(fit_of(result, "sroc"))
    natural = np.c_[*(p.natural(x) for p, x in zip(solution.parameters, ring.T, strict=False))]
    # A mean at its limit is exactly 0 or 1, which no working value is.
    return np.where(ring == solution.working[:2], solution.natural[:2], natural)


def point_regions(result: Result, model: KindModel, at: Any = None) -> dict[Any, np.ndarray]:
    """Of another kind of review, by name: the point, and then an ellipse in its logits."""

    def region(name: Any) -> np.ndarray:
        return _region(result, lambda w: model.chosen(model.centre(w), name)[name], result.level)

    names = model.chosen(model.centre(centre_of(result)), at)
    return {name: special.expit(region(name)) for name in names}


def _region(result: Result, pair: Callable[[np.ndarray], np.ndarray], level: float) -> np.ndarray:
    """The centre, then the boundary. For a fit it is Hotelling's, to match the fit's intervals."""
    centre, errors, *ends = host_intervals(result, pair, (1 + level) / 2).T
    if not (errors > 0).all():
        # A mean at its limit has no variance: join two intervals by Bonferroni's rule.
        rows, columns = np.transpose(ends)
        return np.vstack([centre, np.c_[rows[[0, 1, 1, 0, 0]], columns[[0, 0, 1, 1, 0]]]])
    if isinstance(result, Posterior):
        gaps = pair(result._working) - centre
        covariance = np.cov(gaps.T)
        radius = np.quantile((gaps @ np.linalg.inv(covariance) * gaps).sum(1), level) ** 0.5
    else:
        solution = solution_of(result)
        slopes = differenced(pair)(solution.working)[1]
        covariance = slopes @ solution.covariance @ slopes.T
        freedom = float(freedoms(solution, slopes).min()) if solution.model.support else None
        radius = hotelling(solution, level, freedom)
    ring = np.c_[np.cos(_ANGLES), np.sin(_ANGLES)] @ np.linalg.cholesky(covariance).T
    return np.vstack([centre, centre + radius * ring])
