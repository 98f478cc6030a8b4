"""The bound that fixes a factor's direction stops no fit, unless a held tau makes it real."""

import numpy as np
import pytest

import jaxvine as jv
from jaxvine.estimation.newton import Limits
from jaxvine.estimation.reflection import reflected

FACTOR = jv.SeveralTests(dependence="factor")
FIRST, *OTHERS = (
    f"tau_factor_{side}[{test}]" for side in ("sensitivity", "specificity") for test in "AB"
)
WRONG_SIGNS = {FIRST: 0.1} | dict.fromkeys(OTHERS, -0.5)


@pytest.fixture(scope="module")
def studies():
    truth = dict.fromkeys([FIRST, *OTHERS], 0.5)
    return jv.simulate(truth, model=FACTOR, n_studies=30, sizes=600, seed=1)


def test_only_the_factor_whose_anchor_is_pushed_against_zero_is_reversed():
    anchored = np.zeros((4, 4), bool)
    anchored[1, 0] = anchored[3, 2] = True
    limits = Limits(np.array([0, -1, 0, -1]), np.ones(4), np.ones(4))
    point = np.array([0.0, 0.3, 0.0, 0.6])
    found = reflected(point, np.array([1.0, 0, -1, 0]), limits, anchored)
    assert found.tolist() == [0, 0.3, 0, -0.6]


@pytest.mark.slow
def test_a_start_with_the_wrong_signs_reaches_the_maximum(studies):
    best, found = (jv.fit(studies, model=FACTOR, start=start) for start in (None, WRONG_SIGNS))
    assert found.converged and found.loglik == pytest.approx(best.loglik, abs=1e-3)
    np.testing.assert_allclose(found.estimates.estimate, best.estimates.estimate, atol=5e-3)


@pytest.mark.slow
def test_a_held_tau_keeps_its_sign(studies):
    found = jv.fit(studies, model=FACTOR, hold={OTHERS[0]: -0.5})
    taus = found.estimates.estimate
    assert found.converged and taus[FIRST] == 0 and taus[OTHERS[0]] == -0.5
    assert (taus[OTHERS[1:]] < 0).all()
