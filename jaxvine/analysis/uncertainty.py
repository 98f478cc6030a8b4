"""Any smooth function of the parameters, with its interval, from a fit or from a posterior.

A function is a frozen dataclass called with the working parameters and a vector of settings. It
returns values on a scale where they are nearly normal, such as a logit or a logarithm.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxvine.bayes.draws import Posterior
from jaxvine.errors import InputError
from jaxvine.estimation.covariance import AT_LIMIT
from jaxvine.fitting.intervals import check_level, multiplier, tabulate
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.runtime import compiler

Result = Fit | Posterior
Function = Callable[[Array, Array], Array]
_BATCH = 250


def fit_of(result: Any, what: str, draws: bool = True, covariates: bool = False) -> Fit:
    """The fit behind a result, if `what` can be asked of it."""
    fit = result.fit if draws and isinstance(result, Posterior) else result
    if not isinstance(fit, Fit):
        wanted = "a fit or a posterior" if draws else "a fit"
        raise InputError(f"{what} takes {wanted}; got {type(result).__name__}. Call fit first.")
    if solution_of(fit).terms and not covariates:
        raise InputError(
            f"With covariates there is no single summary for {what}. Fit a subgroup or leave "
            "the covariates out, or see the predictions of meta_regression."
        )
    return fit


def level_of(result: Result, level: float | None) -> float:
    return result.level if level is None else check_level(level)


def thinned(posterior: Any, count: int) -> np.ndarray:
    """At most `count` working draws, evenly spaced."""
    draws = posterior._working
    return draws[:: -(-len(draws) // count)]


def _linearise(function: Function, working: Array, settings: Array) -> tuple[Array, Array]:
    slopes, values = jax.jacfwd(lambda w: (function(w, settings),) * 2, has_aux=True)(working)
    return values, slopes


def _map(function: Function, rows: Array, settings: Array) -> Array:
    return jax.vmap(function, (0, None))(rows, settings)


def linearise(function: Function, working: np.ndarray, settings: Any = (0.0,)) -> Any:
    """The values, and their Jacobian by autodiff."""
    return compiler.call(_linearise, function, working, np.array(settings, float))


def at_draws(function: Function, draws: np.ndarray, settings: Any = (0.0,)) -> np.ndarray:
    padded = np.resize(draws, (-(-len(draws) // _BATCH), _BATCH, draws.shape[1]))
    parts = [compiler.call(_map, function, rows, np.array(settings, float)) for rows in padded]
    return np.vstack(parts)[: len(draws)]


def with_intervals(
    result: Result, function: Function, level: float, settings: Any = (0.0,)
) -> np.ndarray:
    """A row a value: the estimate, its standard error, and the interval's ends."""
    if isinstance(result, Posterior):
        values = at_draws(function, result._working, settings)
        middle, *ends = np.quantile(values, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)
        return np.c_[middle, values.std(0, ddof=1), *ends]

    solution = solution_of(result)

    def delta_method(working: np.ndarray) -> np.ndarray:
        values, slopes = linearise(function, working, settings)
        slopes = np.where(np.diag(solution.covariance) > 0, slopes, 0.0)
        errors = np.sqrt(np.maximum(((slopes @ solution.covariance) * slopes).sum(1), 0))
        errors = errors if solution.covariance.any() or solution.converged else errors * np.nan
        reach = multiplier(solution, level) * errors
        return np.c_[values, errors, values - reach, values + reach]

    table = delta_method(solution.working)
    # A mean at its limit has an exact interval and no standard error. Each value that depends on
    # it gets the widest interval over the ends of that one.
    corners = [solution.working]
    for j in range(solution.model.size):
        if solution.status[j] == AT_LIMIT:
            estimate, _, lower, upper = tabulate(solution, result.studies, level)[j]
            far = solution.parameters[j].working(lower if estimate else upper)
            corners += [np.where(np.arange(len(c)) == j, far, c) for c in corners]
    for corner in corners[1:]:
        other = delta_method(corner)
        table[np.abs(other[:, 0] - table[:, 0]) > 1e-9, 1] = np.nan
        table[:, 2:] = np.c_[np.minimum(table, other)[:, 2], np.maximum(table, other)[:, 3]]
    return table
