"""Likelihood-ratio tests of a fit against narrower models."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import chdtrc

from jaxvine.estimation.covariance import AT_LIMIT
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.single import problem_of, solve
from jaxvine.fitting.solution import Solution
from jaxvine.runtime.workers import spread

COLUMNS = ("chi_square", "df", "p_value")


def ratio_tests(
    fit: Fit, hypotheses: Mapping[tuple[str, ...], Mapping[str, Any]], notes: list[str]
) -> list[list[Any]]:
    """A row for each key and its `held` or `tied` parameters. A test that fails adds a note."""
    solution = solution_of(fit)

    def narrower(restriction: Mapping[str, Any], device: Any) -> Solution:
        problem = problem_of(fit, device, **restriction)
        far = (np.array(solution.status) == AT_LIMIT) & (problem.space.kinds == "mean")
        near = np.where(far, problem.start[problem.sources], solution.working)
        tries = [solve(problem, start) for start in (None, near)]
        return max(tries, key=lambda one: (one.converged, one.loglik))

    rows = []
    for key, null in zip(hypotheses, spread(narrower, hypotheses.values()), strict=True):
        statistic, df = 2 * (fit.loglik - null.loglik), sum(map(len, hypotheses[key].values()))
        if not (fit.converged and null.converged and statistic > -0.02):
            statistic = np.nan
            notes.append(f"The test of {' on '.join(key)} failed: a fit missed its maximum.")
        statistic = np.maximum(statistic, 0)
        rows.append([*key, statistic, df, chdtrc(df, statistic)])
    return rows
