"""Confidence intervals that keep their level in small reviews and stay within range."""

from collections.abc import Callable
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from jaxvine.data import Studies
from jaxvine.errors import InputError
from jaxvine.estimation.covariance import AT_LIMIT
from jaxvine.fitting.solution import Solution
from jaxvine.model.copulas import TAU_LIMIT

COLUMNS = ("estimate", "se", "lower", "upper")
#: A function's values at working parameters, and their Jacobian.
Linearised = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
#: Central differences over this step are good to about ten digits.
_STEP = 1e-5


def check_level(level: Any, name: str = "level") -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"{name} must lie between 0 and 1, such as 0.95; got {level!r}.")
    return float(level)


def degrees_of_freedom(solution: Solution) -> int:
    """Studies, less one, less the covariate terms of the mean that has most."""
    if support := solution.model.support:
        return max(support) - 1
    if solution.freedom:
        return solution.freedom
    terms = np.bincount([term.variable for term in solution.terms], minlength=1).max()
    return max(len(solution.study_loglik) - 1 - int(terms), 1)


def inflation(solution: Solution) -> float:
    """Maximum likelihood divides a variance by N. The degrees of freedom leave it unbiased."""
    count = max(solution.model.support or [len(solution.study_loglik)])
    return (count / degrees_of_freedom(solution)) ** 0.5


def multiplier(solution: Solution, level: float) -> float:
    """How many standard errors an interval reaches on either side."""
    quantile = special.stdtrit(degrees_of_freedom(solution), (1 + level) / 2)
    return float(quantile) * inflation(solution)


def freedoms(solution: Solution, slopes: np.ndarray) -> np.ndarray:
    """Degrees of freedom for quantities with these `slopes`, where means differ in their support.

    Their reciprocals are averaged by each parameter's share of the variance.
    """
    support, size = solution.model.support, solution.model.size
    if not support:
        return np.full(len(slopes), degrees_of_freedom(solution))
    own = [
        min((support[j] for j in p.variables if j < size), default=max(support))
        for p in solution.parameters
    ]
    shares = slopes**2 * np.diag(solution.covariance) + 1e-300
    return shares.sum(-1) / (shares @ (1 / (np.array(own) - 1)))


def multipliers(solution: Solution, level: float, slopes: np.ndarray) -> Any:
    """`multiplier` for each of the quantities that have these `slopes` by the parameters."""
    if not solution.model.support:
        return np.full(len(slopes), multiplier(solution, level))
    freedom = freedoms(solution, slopes)
    return special.stdtrit(freedom, (1 + level) / 2) * np.sqrt(1 + 1 / freedom)


def tabulate(
    solution: Solution, studies: Studies, level: float, kept: Any = slice(None)
) -> np.ndarray:
    """A row for each of the solution's parameters, with `COLUMNS` on the natural scale.

    `kept` are the studies that were fitted, if not all.
    """
    reaches = np.outer(multipliers(solution, level, np.eye(len(solution.working))), [-1.0, 1.0])
    table = np.full((len(solution.working), len(COLUMNS)), np.nan)
    table[:, 0] = solution.natural
    rows = zip(
        table,
        solution.parameters,
        solution.working,
        solution.errors,
        solution.status,
        reaches,
        strict=True,
    )
    for row, parameter, working, error, status, reach in rows:
        if parameter.kind == "mean" and status == AT_LIMIT:
            # Clopper and Pearson's bound for no event in all the trials.
            trials = np.add(*solution.model.arrange(studies)[2:4])[
                kept, parameter.variables[0]
            ].sum()
            bound = ((1 - level) / 2) ** (1 / trials)
            row[2:] = (bound, 1.0) if row[0] else (0.0, 1 - bound)
        elif np.isfinite(error):
            if parameter.kind == "dispersion":
                ends = working * np.exp(np.minimum(reach * error / working, 100))
            elif parameter.kind == "tau":
                ends = np.tanh(np.arctanh(working) + reach * error / (1 - working**2))
                ends = np.clip(ends, -TAU_LIMIT, TAU_LIMIT)
            else:
                ends = working + reach * error
            row[1] = error * parameter.slope(working)
            row[2:] = parameter.natural(np.clip(ends, *parameter.bounds))
    return table


def differenced(function: Callable[[np.ndarray], np.ndarray]) -> Linearised:
    """For a NumPy function of rows of working parameters, which then needs no compilation."""

    def linearised(working: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        steps = _STEP * np.eye(len(working))
        above, below = function(working + steps), function(working - steps)
        return function(working[None])[0], ((above - below) / (2 * _STEP)).T

    return linearised


def delta_method(
    solution: Solution,
    studies: Studies,
    linearised: Linearised,
    level: float,
    kept: Any = slice(None),
) -> np.ndarray:
    """A row a value, with `COLUMNS`. The values should be on a scale where they are near normal."""

    def at(working: np.ndarray) -> np.ndarray:
        values, slopes = linearised(working)
        slopes = np.where(np.diag(solution.covariance) > 0, slopes, 0.0)
        errors = np.sqrt(np.maximum(((slopes @ solution.covariance) * slopes).sum(1), 0))
        errors = errors if solution.covariance.any() or solution.converged else errors * np.nan
        reach = multipliers(solution, level, slopes) * errors
        return np.c_[values, errors, values - reach, values + reach]

    table = at(solution.working)
    # A mean at its limit has an exact interval and no standard error. Each value that depends on
    # it gets the widest interval over the ends of that one, and of any two such.
    limited = [j for j in solution.model.positions("mean") if solution.status[j] == AT_LIMIT]
    bounds = tabulate(solution, studies, level, kept) if limited else np.zeros(0)
    far = {j: solution.parameters[j].working(bounds[j, 2 if bounds[j, 0] else 3]) for j in limited}
    for count in {1, 2, len(limited)} - {0}:
        for moved in combinations(limited, count):
            corner = solution.working.copy()
            corner[[*moved]] = [far[j] for j in moved]
            other = at(corner)
            table[np.abs(other[:, 0] - table[:, 0]) > 1e-9, 1] = np.nan
            table[:, 2:] = np.c_[np.minimum(table, other)[:, 2], np.maximum(table, other)[:, 3]]
    return table


def summary_points(solution: Solution, studies: Studies, level: float) -> dict[Any, np.ndarray]:
    """For another kind of review: by point, sensitivity and specificity with their intervals."""
    model = solution.model

    def logits(working: np.ndarray) -> np.ndarray:
        return np.concatenate(list(model.points(model.centre(working)).values()), -1)

    table = delta_method(solution, studies, differenced(logits), level)[:, [0, 2, 3]]
    names = model.points(model.centre(solution.working))
    return dict(zip(names, special.expit(table).reshape(-1, 2, 3), strict=True))
