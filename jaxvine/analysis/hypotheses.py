"""Tests that some means are equal, or that some effects are zero.

`p_value` is from the Wald statistic, with the small-sample distributions of the fit's intervals.
The likelihood ratio is given beside it, with its usual p-value from χ², and on request with one
from a parametric bootstrap.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from jaxvine.errors import InputError, check_whole
from jaxvine.estimation.covariance import AT_LIMIT
from jaxvine.fitting.intervals import Uncertainty
from jaxvine.fitting.problem import Problem, Restriction
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.single import problem_of, solve
from jaxvine.fitting.solution import Solution
from jaxvine.kinds.drawing import Layout
from jaxvine.presentation.tables import records
from jaxvine.runtime.workers import spread

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("chi_square", "df", "p_value", "p_chi_square")
#: A narrower model's χ² below this is more than quadrature error: a fit has missed its maximum.
_ROUNDING = -0.02


class Hypothesis(NamedTuple):
    """Parameters, by position, that are `zero`, and that are `tied` to another."""

    zero: tuple[int, ...] = ()
    tied: Mapping[int, int] = {}
    #: How many of a study's measures it is about, such as 2 for sensitivity and specificity.
    measures: int = 1

    @property
    def restriction(self) -> Restriction:
        return Restriction(dict.fromkeys(self.zero, 0.0), self.tied)

    def contrasts(self, size: int) -> np.ndarray:
        """The combinations of `size` parameters that it says are zero, a row each."""
        identity = np.eye(size)
        gaps = [identity[i] - identity[j] for i, j in self.tied.items()]
        return np.array([*identity[list(self.zero)], *gaps])


Hypotheses = Mapping[tuple[str, ...], Hypothesis]


class Resampling(NamedTuple):
    """The parametric bootstrap that a user asks for."""

    replicates: int
    seed: int

    @classmethod
    def of(cls, bootstrap: int | None, seed: int) -> Resampling | None:
        if bootstrap is None:
            return None
        return cls(check_whole("bootstrap", bootstrap, 20, 10**5), check_whole("seed", seed, 0))


def table_of_tests(
    fit: Fit,
    hypotheses: Hypotheses,
    keys: list[str],
    notes: list[str],
    resampling: Resampling | None = None,
) -> pd.DataFrame:
    """A row for each hypothesis, in an index with these `keys`. What limits them joins `notes`."""
    solution, rows = solution_of(fit), []
    notes += saved_without_scores(solution)
    nulls = spread(lambda one, device: null_fit(fit, one, device), hypotheses.values())
    for (key, hypothesis), null in zip(hypotheses.items(), list(nulls), strict=True):
        contrasts, statistic = hypothesis.contrasts(len(null.working)), chi_square(solution, null)
        if np.isnan(statistic):
            notes.append(f"The χ² of {' on '.join(key)} is missing: a fit missed its maximum.")
        p = p_value(fit, contrasts, hypothesis.measures, statistic)
        row = [*key, statistic, len(contrasts), p, chdtrc(len(contrasts), statistic)]
        notes += [note for note in limits_of(solution, contrasts) if note not in notes]
        if resampling:
            restriction = hypothesis.restriction
            row.append(p_bootstrap(fit, null, restriction, statistic, resampling, notes))
        rows.append(row)
    return records(rows, keys, [*COLUMNS, "p_bootstrap"] if resampling else COLUMNS)


def null_fit(fit: Fit, hypothesis: Hypothesis, device: Any = None) -> Solution:
    """The maximum under a hypothesis."""
    solution = solution_of(fit)
    problem = problem_of(fit, device, **hypothesis.restriction._asdict())
    # From the moment estimates, and from the fit's own, but for any mean at its limit.
    far = (np.array(solution.status) == AT_LIMIT) & (problem.space.kinds == "mean")
    near = np.where(far, problem.start[problem.sources], solution.working)
    tries = [solve(problem, start) for start in (None, near)]
    best = max(tries, key=lambda one: (one.converged, one.loglik))
    return replace(best, working=best.working[problem.sources])


def chi_square(wider: Solution, narrower: Solution) -> float:
    statistic = 2 * (wider.loglik - narrower.loglik)
    sound = wider.converged and narrower.converged and statistic > _ROUNDING
    return max(statistic, 0.0) if sound else np.nan


def _have_errors(solution: Solution, contrasts: np.ndarray) -> bool:
    return bool(np.isfinite(solution.errors[np.abs(contrasts).max(0) > 1e-9]).all())


def p_value(fit: Fit, contrasts: np.ndarray, measures: int, statistic: float = np.nan) -> float:
    """That of the `contrasts` being zero. The χ² `statistic` serves where one has no error."""
    solution = solution_of(fit)
    uncertainty = Uncertainty.of(solution, fit.studies)
    if not solution.converged:
        return np.nan
    if _have_errors(solution, contrasts):
        return uncertainty.joint_p_value(contrasts, measures)
    # In a normal linear model, the likelihood ratio is this function of an F statistic.
    freedom, count = uncertainty.freedom_of(contrasts).min(), len(contrasts)
    left = max(freedom - measures + 1, 1)
    ratio = np.expm1(statistic / (freedom + uncertainty.spent)) * left / count
    return float(fdtrc(count, left, ratio))


def limits_of(solution: Solution, contrasts: np.ndarray) -> list[str]:
    """What a reader should know of the `p_value` of these contrasts."""
    if solution.converged and not _have_errors(solution, contrasts):
        return [
            "An estimate that is tested has no standard error, as when it is 0% or 100%. Its "
            "p-value is from the likelihood ratio, corrected for the number of studies, and can "
            "be smaller than the intervals suggest."
        ]
    return []


def saved_without_scores(solution: Solution) -> list[str]:
    """A note, for a fit that should have a sandwich and has none."""
    pooled_errors = solution.errors[list(solution.model.pooled_means)]
    if solution.scores is None and np.isfinite(pooled_errors).any():
        return [
            "This fit was saved by an earlier release, so its intervals and p-values take all "
            "groups to vary alike. Fit the studies again for ones that do not."
        ]
    return []


def p_bootstrap(
    fit: Fit,
    null: Solution,
    restriction: Restriction | None,
    statistic: float,
    resampling: Resampling,
    notes: list[str],
) -> float:
    """The share of reviews, simulated from the `null` fit, whose χ² reaches the `statistic`."""
    if np.isnan(statistic):
        return np.nan
    wider = solution_of(fit)

    def replicate(seed: np.random.SeedSequence, device: Any) -> float:
        random = np.random.default_rng(seed)
        studies = null.model.simulate(fit.studies, null.working, Layout(), random)
        try:
            return chi_square(
                solve(Problem.of(studies, wider.model, wider.method, device)),
                solve(Problem.of(studies, null.model, null.method, device, restriction)),
            )
        except InputError:  # By chance, these counts cannot be fitted.
            return np.nan

    seeds = np.random.SeedSequence(resampling.seed).spawn(resampling.replicates)
    statistics = np.array(list(spread(replicate, seeds)))
    known = statistics[~np.isnan(statistics)]
    if failed := len(seeds) - len(known):
        notes.append(f"{failed} of {len(seeds)} bootstrap refits failed, and are left out.")
    if len(known) < len(seeds) / 2:
        return np.nan
    return (1 + int((known >= statistic).sum())) / (1 + len(known))


def wald_p_values(fit: Fit, hypotheses: Hypotheses) -> dict[tuple[str, ...], float]:
    """Each hypothesis's `p_value`, as far as that takes no further fit."""
    size = len(solution_of(fit).working)
    return {key: p_value(fit, one.contrasts(size), one.measures) for key, one in hypotheses.items()}
