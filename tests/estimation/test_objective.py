"""Starts that share a call of the compiled program."""

from dataclasses import replace

import numpy as np
import pytest

import jaxvine as jv
from jaxvine.estimation import starts
from jaxvine.estimation.multistart import SEARCH_SETTINGS
from jaxvine.estimation.objective import Cores
from jaxvine.fitting.single import problem_of


@pytest.mark.parametrize(("count", "cores", "calls"), [(1, 2, 1), (8, 1, 1), (9, 1, 2), (19, 2, 4)])
def test_each_start_ends_exactly_where_it_would_alone(count, cores, calls):
    """With no spread in sensitivity, some runs stop at zero and are restarted."""
    problem = problem_of(jv.fit(jv.simulate({"dispersion_sensitivity": 0}, n_studies=9, seed=3)))
    objective, random, batches = problem.objective(), np.random.default_rng(count), []
    points = [starts.at_random(problem.space, problem.start, random) for _ in range(count)]

    def recording(task):
        if task.settings[-1] == SEARCH_SETTINGS.evaluations:  # A restart has fewer left.
            batches.append(task)
        return objective.adaptive(task)

    sharing = replace(objective, adaptive=recording, cores=Cores(map, cores))
    together = sharing.optimise_each(points, objective.levels(), SEARCH_SETTINGS)
    assert len(batches) == calls
    for point, result in zip(points, together, strict=True):
        alone, _ = objective.optimise(point, objective.levels(), SEARCH_SETTINGS)
        np.testing.assert_equal(tuple(result), tuple(alone))


def test_a_start_that_is_not_finite_ranks_last_and_spoils_no_other(tglmm):
    problem = problem_of(tglmm)
    objective = problem.objective()
    points = [np.full_like(problem.start, np.nan), problem.start]
    bad, good = objective.optimise_each(points, objective.levels(), SEARCH_SETTINGS)
    assert bad.value == -np.inf
    assert good.value + problem.coefficients.sum() == pytest.approx(tglmm.loglik, abs=0.05)
