"""Options of XLA come and go with its versions, and may change only speed and rounding."""

import numpy as np
import pytest

from jaxvine.estimation import compiler
from jaxvine.estimation.devices import find_devices
from jaxvine.estimation.fitting import Recipe


def test_an_unknown_option_is_dropped_and_the_others_stay(monkeypatch):
    known = compiler.cpu_options(True)
    monkeypatch.setitem(compiler._HOT_OPTIONS, "xla_cpu_no_such_option", True)
    assert known and compiler.cpu_options.__wrapped__(True) == known


@pytest.mark.parametrize("margin", ["logit", "beta"])
@pytest.mark.parametrize("copula", ["clayton", "frank"])
@pytest.mark.parametrize("tau", [-0.3, 0.0, 0.9])
def test_both_code_generators_give_one_likelihood(example, margin, copula, tau):
    problem = Recipe.of(margin=margin, copula=copula).problem(example, find_devices()[0])
    levels = problem.levels(4)
    start = np.where(problem.kinds == "tau", tau, problem.approximation.start())
    hot = problem.climb(start, levels, 0.0, max_evaluations=1)
    plain = problem.curvature(hot.working, levels)
    assert hot.value == pytest.approx(plain.values.sum(), abs=1e-9, rel=0)
    np.testing.assert_allclose(hot.gradient, plain.gradient, rtol=1e-8, atol=1e-8)
