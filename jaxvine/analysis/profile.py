"""Profile likelihood intervals."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import optimize, special

from jaxvine.analysis.results import fit_of, level_of
from jaxvine.errors import InputError, check_choice
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.single import problem_of, solve
from jaxvine.presentation.tables import frame
from jaxvine.runtime.workers import spread

if TYPE_CHECKING:
    import pandas as pd

#: An interval that is still open this many units out reaches the parameter's limit.
_FAR = 20.0


def profile(
    fit: Fit, parameters: str | Sequence[str] | None = None, *, level: float | None = None
) -> pd.DataFrame:
    """Profile likelihood intervals, by default of the means. They also exist at a bound.

    Each holds the values that a likelihood-ratio test against χ² with one degree of freedom does
    not reject. `converged` says whether the fits at its two ends did.
    """
    solution = solution_of(fit_of(fit, "profile", draws=False))
    if solution.has_priors or not fit.converged:
        raise InputError(
            "profile needs a maximum likelihood fit that converged, with no penalty or prior."
        )
    means = [name for name in solution.model.variables if name in solution.names]
    chosen = means if parameters is None else parameters
    names = [chosen] if isinstance(chosen, str) else list(chosen)
    known = [parameter.name for parameter in solution.parameters]
    places = [known.index(check_choice("parameter", name, solution.names)) for name in names]
    cutoff = special.ndtri((1 + level_of(fit, level)) / 2)
    jobs = [(place, side) for place in places for side in (-1, 1)]
    ends = list(spread(lambda job, device: _end(fit, *job, cutoff, device), jobs))
    rows = [
        [solution.natural[place], lower[0], upper[0], lower[1] and upper[1]]
        for place, lower, upper in zip(places, ends[::2], ends[1::2], strict=True)
    ]
    return frame(rows, names, ["estimate", "lower", "upper", "converged"], "parameter")


def _end(fit: Fit, place: int, side: int, cutoff: float, device: Any) -> tuple[float, bool]:
    solution = solution_of(fit)
    parameter, estimate = solution.parameters[place], solution.working[place]
    edge, limit = parameter.bounds[side > 0], parameter.limits[side > 0]
    if solution.natural[place] == limit:
        return limit, True
    found = {estimate: solution}

    @cache
    def excess(value: float) -> float:
        """How far the signed root of the deviance is past the cutoff."""
        if value not in found:
            nearest = found[min(found, key=lambda other: abs(other - value))]
            # Following the ridge can miss a maximum that a fresh search finds, and the reverse.
            starts = (nearest.working, None)
            tries = [solve(problem_of(fit, device, held={place: value}), start) for start in starts]
            found[value] = max(tries, key=lambda one: (round(one.loglik, 2), one.converged))
        drop = fit.loglik - found[value].loglik
        if drop < -0.05:
            raise InputError(
                f"Profiling {parameter.name} found a log-likelihood {-drop:.2f} above the fit's. "
                "Fit again with restarts=20 (--restarts 20)."
            )
        return float(np.sqrt(2 * max(drop, 0)) - cutoff)

    step = np.nan_to_num(solution.errors[place], nan=0.2 * parameter.unit) * cutoff
    inner, step = estimate, min(step, parameter.unit)
    if solution.natural[place] in parameter.limits and parameter.kind == "mean":
        # From a mean at its limit, skip to where one error in all the studies is still unlikely.
        share = 0.01 / fit.studies.counts.sum()
        inner = parameter.working(np.float64(abs(solution.natural[place] - share)))
    while True:
        outer = float(np.clip(inner + side * step, *parameter.bounds))
        if excess(outer) > 0:
            break
        if outer == edge or step > _FAR * parameter.unit:
            return limit, found[outer].converged
        inner, step = outer, 2 * step
    if excess(inner) > 0:
        return float(parameter.natural(inner)), False
    root = optimize.brentq(excess, inner, outer, xtol=1e-3 * abs(outer - inner))
    return float(parameter.natural(root)), found[min(found, key=lambda x: abs(x - root))].converged
