"""Simulated reviews whose likelihood has several maxima."""

import numpy as np
import pytest
import reference
from hard_reviews import hard_review

import jaxvine as jv
from jaxvine.estimation import search


@pytest.mark.parametrize(
    ("seed", "taus"),
    [
        (10291, (-0.6, -0.9)),  # a truncated vine whose root ties the other two, mirrored
        (4831, (0.6, 0.9, -0.9)),  # a root that hardly varies
        (4856, (0.0, -0.9)),  # four studies, and a dispersion at its upper limit
    ],
)
def test_the_highest_maximum_is_found_far_from_the_moment_estimates(seed, taus):
    studies, options = hard_review(seed)
    fit, nearest = jv.fit(studies, **options), jv.fit(studies, start={}, **options)
    assert fit.converged and nearest.converged
    assert fit.loglik > nearest.loglik + 0.03
    np.testing.assert_allclose(fit.estimates.estimate[6:], taus, atol=0.1)


def test_the_oracle_agrees_that_a_surveyed_maximum_is_higher():
    studies, options = hard_review(10291)
    fits = jv.fit(studies, **options), jv.fit(studies, start={}, **options)
    # These studies gain or lose the most.
    chosen = np.argsort(np.abs(fits[0].study_loglik - fits[1].study_loglik).to_numpy())[-3:]
    for fit in fits:
        exact = reference.oracle().loglik_exact(
            studies.counts[chosen], np.r_[fit.estimates.estimate, 0], "beta", options["copula"]
        )
        np.testing.assert_allclose(fit.study_loglik.iloc[chosen], exact, atol=1e-3)


def test_a_well_determined_review_is_not_surveyed(monkeypatch):
    surveyed = []
    monkeypatch.setattr(
        search._Search, "survey", lambda state: surveyed.append(state.problem.count)
    )
    values = [0.8, 0.85, 0.4, 0.8, 0.8, 0.6, -0.4, 0.3, 0.2]
    for count in (8, 80):
        jv.fit(jv.simulate(values, sizes=[400] * count, copula="frank", seed=1), copula="frank")
    assert surveyed == [8]
