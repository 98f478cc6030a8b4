"""Confidence intervals that keep their level in small reviews and stay within range."""

from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from jaxvine.data import Studies
from jaxvine.errors import InputError
from jaxvine.estimation.covariance import AT_LIMIT
from jaxvine.fitting.solution import Solution
from jaxvine.model.cells import successes_and_failures
from jaxvine.model.copulas import TAU_LIMIT

COLUMNS = ("estimate", "se", "lower", "upper")


def check_level(level: Any, name: str = "level") -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"{name} must lie between 0 and 1, such as 0.95; got {level!r}.")
    return float(level)


def degrees_of_freedom(solution: Solution) -> int:
    """Studies, less one, less the covariate terms of the mean that has most."""
    terms = np.bincount([term.variable for term in solution.terms], minlength=1).max()
    return max(len(solution.study_loglik) - 1 - int(terms), 1)


def inflation(solution: Solution) -> float:
    """Maximum likelihood divides a variance by N. The degrees of freedom leave it unbiased."""
    return (len(solution.study_loglik) / degrees_of_freedom(solution)) ** 0.5


def multiplier(solution: Solution, level: float) -> float:
    """How many standard errors an interval reaches on either side."""
    quantile = special.stdtrit(degrees_of_freedom(solution), (1 + level) / 2)
    return float(quantile) * inflation(solution)


def tabulate(solution: Solution, studies: Studies, level: float) -> np.ndarray:
    """A row for each of the solution's parameters, with `COLUMNS` on the natural scale."""
    reach = multiplier(solution, level) * np.array([-1.0, 1.0])
    table = np.full((len(solution.working), len(COLUMNS)), np.nan)
    table[:, 0] = solution.natural
    rows = zip(
        table, solution.parameters, solution.working, solution.errors, solution.status, strict=True
    )
    for row, parameter, working, error, status in rows:
        if parameter.kind == "mean" and status == AT_LIMIT:
            # Clopper and Pearson's bound for no event in all the trials.
            trials = np.add(*successes_and_failures(studies.counts))[
                :, parameter.variables[0]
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
