"""Any smooth function of the parameters, with its interval, from a fit or from a posterior.

A function is a frozen dataclass called with the working parameters and a vector of settings. It
returns values on a scale where they are nearly normal, such as a logit or a logarithm.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array
from scipy.special import stdtrit

from jaxvine.bayes.draws import Posterior
from jaxvine.errors import InputError
from jaxvine.estimation.covariance import AT_LIMIT
from jaxvine.fitting.intervals import (
    check_level,
    degrees_of_freedom,
    delta_method,
    differenced,
    multipliers,
)
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.kinds import KindModel
from jaxvine.runtime import compiler

Result = Fit | Posterior
Function = Callable[[Array, Array], Array]
_BATCH = 250


def fit_of(
    result: Any, what: str, draws: bool = True, covariates: bool = False, kinds: bool = False
) -> Fit:
    """The fit behind a result, if `what` can be asked of it.

    The flags say whether it takes a posterior, a fit with covariates, and other kinds of review.
    """
    fit = result.fit if draws and isinstance(result, Posterior) else result
    if not isinstance(fit, Fit):
        wanted = "a fit or a posterior" if draws else "a fit"
        raise InputError(f"{what} takes {wanted}; got {type(result).__name__}. Call fit first.")
    if isinstance(model := solution_of(fit).model, KindModel) and not kinds:
        raise InputError(
            f"{what} is defined for one test at one threshold against a gold standard, and this "
            f"fit has {model.title}. Use accuracy, predict or the SROC plot, or fit the default "
            "model to the rows of one test and threshold."
        )
    if solution_of(fit).terms and not covariates:
        raise InputError(
            f"With covariates there is no single summary for {what}. Fit a subgroup or leave "
            "the covariates out. accuracy, predict, sroc and their plots work by level."
        )
    return fit


def model_of(result: Any, what: str, wanted: Any, needs: str) -> Any:
    """The model behind a fit or a posterior, if it is of the `wanted` class."""
    model = solution_of(fit_of(result, what, covariates=True, kinds=True)).model
    if not isinstance(model, wanted):
        raise InputError(f"{what} needs a fit with {needs}; this one has {model}.")
    return model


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


def from_draws(values: np.ndarray, level: float) -> np.ndarray:
    middle, *ends = np.quantile(values, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)
    return np.c_[middle, values.std(0, ddof=1), *ends]


def with_intervals(
    result: Result, function: Function, level: float, settings: Any = (0.0,)
) -> np.ndarray:
    """A row a value: the estimate, its standard error, and the interval's ends."""
    if isinstance(result, Posterior):
        return from_draws(at_draws(function, result._working, settings), level)
    linearised = partial(linearise, function, settings=settings)
    return delta_method(solution_of(result), result.studies, linearised, level)


def host_intervals(
    result: Result, function: Callable[[np.ndarray], np.ndarray], level: float
) -> np.ndarray:
    """The same for a NumPy function of rows of working parameters."""
    if isinstance(result, Posterior):
        return from_draws(function(result._working), level)
    return delta_method(solution_of(result), result.studies, differenced(function), level)


def plausible(result: Result, count: int = 4000) -> np.ndarray:
    """Working parameters: a posterior's draws, or seeded ones that match a fit's intervals."""
    if isinstance(result, Posterior):
        return result._working
    solution, random = solution_of(result), np.random.default_rng(0)
    values, vectors = np.linalg.eigh(solution.covariance)
    steps = random.standard_normal((count, len(values))) @ (vectors * values.clip(0) ** 0.5).T
    freedom = degrees_of_freedom(solution)
    stretch = multipliers(solution, result.level, np.eye(len(values))) / stdtrit(
        freedom, (1 + result.level) / 2
    )
    draws = solution.working + steps * stretch * np.sqrt(
        freedom / random.chisquare(freedom, (count, 1))
    )
    yes, no = (part.sum(0) for part in solution.model.arrange(result.studies)[2:4])
    for j in solution.model.positions("mean"):
        if solution.status[j] == AT_LIMIT:
            draws[:, j] = solution.parameters[j].working(
                random.beta(yes[j] + 0.5, no[j] + 0.5, count)
            )
    return draws
