"""Simulated reviews whose likelihood has several maxima."""

from functools import cache

import numpy as np
import pytest
import reference
from hard_reviews import hard_review

import jaxvine as jv
from jaxvine.estimation import multistart

pytestmark = pytest.mark.slow


@cache
def searched_and_nearest(seed):
    studies, options = hard_review(seed)
    return jv.fit(studies, **options), jv.fit(studies, start={}, **options)


@pytest.mark.parametrize(
    ("seed", "taus"),
    [
        (10291, (-0.6, -0.9)),  # a truncated vine whose root ties the other two, mirrored
        (4831, (0.6, 0.9, -0.9)),  # a root that hardly varies
        (4856, (0.0, -0.9)),  # four studies, and a dispersion at its upper limit
    ],
)
def test_the_highest_maximum_is_found_far_from_the_moment_estimates(seed, taus):
    fit, nearest = searched_and_nearest(seed)
    assert fit.converged and nearest.converged
    assert fit.loglik > nearest.loglik + 0.03
    np.testing.assert_allclose(fit.estimates.estimate[6:], taus, atol=0.1)


def test_a_root_that_acts_as_a_hidden_factor():
    fit, nearest = searched_and_nearest(4684)
    assert fit.converged and fit.loglik > nearest.loglik + 0.05


def test_a_truncated_normal_vine_has_several_maxima_too():
    fit, nearest = searched_and_nearest(4371)
    assert fit.converged and fit.loglik > nearest.loglik + 0.3


def test_a_plateau_that_a_coarse_rule_hides():
    """It leads to an extreme tau, with no false negatives. Short of it, fits end 0.05 lower."""
    fit, _ = searched_and_nearest(4612)
    assert fit.converged and fit.loglik > -50.085


def test_where_no_maximum_can_be_confirmed_the_search_keeps_clear_of_singular_copulas():
    """Only some of those that fail are on spikes. The value is the best of 20 random starts."""
    studies, options = hard_review(4593)
    fit = jv.fit(studies, **options)
    assert fit.converged and fit.loglik > -151.01


def test_the_oracle_agrees_that_the_multistarts_maximum_is_higher():
    studies, options = hard_review(10291)
    fits = searched_and_nearest(10291)
    # These studies gain or lose the most.
    chosen = np.argsort(np.abs(fits[0].study_loglik - fits[1].study_loglik).to_numpy())[-3:]
    for fit in fits:
        exact = reference.oracle().loglik_exact(
            studies.counts[chosen], np.r_[fit.estimates.estimate, 0], "beta", options["copula"]
        )
        np.testing.assert_allclose(fit.study_loglik.iloc[chosen], exact, atol=1e-3)


def test_a_well_determined_review_gets_no_search(monkeypatch):
    searched, optimise_each = [], multistart.optimise_each

    def counting(objective, points, *others, **named):
        searched.extend([objective.count] * (len(points) > 1))
        return optimise_each(objective, points, *others, **named)

    monkeypatch.setattr(multistart, "optimise_each", counting)
    values = [0.8, 0.85, 0.4, 0.8, 0.8, 0.6, -0.4, 0.3, 0.2]
    for count in (8, 80):
        jv.fit(jv.simulate(values, sizes=[400] * count, copula="frank", seed=1), copula="frank")
    assert set(searched) == {8}


@pytest.mark.parametrize("last", ["clayton180", "clayton90"])
def test_rotations_that_do_not_suit_call_for_a_search(last):
    """The first maximum has small standard errors, and two taus against their rotations."""
    path, options = reference.data("LAG"), {"copula": ["clayton270", "clayton270", last]}
    fit, nearest = jv.fit(path, **options), jv.fit(path, start={}, **options)
    assert fit.converged and fit.loglik > nearest.loglik + 0.2
