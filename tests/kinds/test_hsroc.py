"""The HSROC model, where the studies hardly vary, and so say little of its curve."""

import numpy as np
import pytest
from scipy.special import expit

import jaxvine as jv

pytestmark = pytest.mark.slow


def test_studies_that_do_not_vary_give_a_point_and_no_curve():
    fit = jv.fit(jv.Studies.from_counts([[40, 10, 10, 90]] * 8), model="hsroc")
    assert fit.status["shape"] == "not identified"
    point = [row["estimate"] for row in fit.to_dict()["derived"].values()]
    assert point == pytest.approx([0.8, 0.9], abs=1e-3)
    found = jv.areas(fit)
    assert np.isnan(found.areas.to_numpy()).all() and "there is no curve" in found.notes[-1]


def test_studies_that_hardly_vary_reach_the_bivariate_maximum():
    random = np.random.default_rng(5)
    for _ in range(100):
        count = random.integers(4, 16)
        sizes = random.integers(10, 120, (count, 2))
        logits = [1.5, 2.0] + random.uniform(0, 0.4, 2) * random.standard_normal((count, 2))
        right = random.binomial(sizes, expit(logits))
        wrong = sizes - right
        studies = jv.Studies.from_counts(np.c_[right[:, 0], wrong, right[:, 1]])
        bivariate = jv.fit(studies, prevalence=False)
        # Only the bivariate model keeps its correlation off ±1, so it can end lower.
        assert jv.fit(studies, model="hsroc").loglik > bivariate.loglik - 1e-3


def test_a_shape_gets_no_standard_error_from_taking_the_accuracy_as_known():
    """Only sensitivity varies in these simulated studies, so the shape has no lower limit."""
    counts = {
        "tp": [55, 10, 9, 6, 23, 77, 44, 27],
        "fn": [10, 4, 7, 2, 14, 38, 16, 14],
        "fp": [22, 6, 3, 5, 16, 43, 27, 14],
        "tn": [155, 47, 33, 43, 97, 296, 178, 124],
    }
    fit = jv.fit(counts, model="hsroc")
    lopsided = jv.fit(counts, model="hsroc", hold={"shape": -4.5})
    assert lopsided.loglik == pytest.approx(fit.loglik, abs=0.01)
    assert fit.status["shape"] == "not identified" and np.isnan(fit.estimates.se["shape"])
