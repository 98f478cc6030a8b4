"""Small reviews, zero cells and parameters at their limits."""

import numpy as np
import pytest
import reference
from hard_reviews import hard_review
from stress import best_of_random_starts, sound

import jaxvine as jv
from jaxvine.fitting.single import problem_of

MEANS = ["sensitivity", "specificity", "prevalence"]


def fitted(name, **options):
    fit = jv.fit(reference.path(f"{name}.csv"), **options)
    assert sound(fit)
    unknown = [name for name, status in fit.status.items() if status != "estimated"]
    assert list(fit.estimates.index[fit.estimates.se.isna()]) == unknown
    return fit


@pytest.mark.parametrize(
    "options", [{}, {"margin": "beta", "copula": "frank"}, {"quadrature": "legendre"}]
)
def test_no_false_negatives(options):
    fit = fitted("inputs/no_false_negatives", **options)
    row = fit.estimates.loc["sensitivity"]
    assert (row.estimate, row.upper, fit.status["sensitivity"]) == (1, 1, "at limit")
    assert row.lower == pytest.approx(0.025 ** (1 / fit.studies.counts[:, 0].sum()))
    assert "false negatives" in fit.warnings[0]
    assert np.isfinite(fit.estimates.se[MEANS[1:]]).all()


@pytest.mark.parametrize("options", [{}, {"margin": "beta", "copula": "clayton"}])
def test_homogeneous_studies_give_the_pooled_binomial(options):
    fit = fitted("inputs/homogeneous", **options)
    tp, fn, fp, tn = fit.studies.counts.sum(0)[:4]
    shares, trials = np.array([0.8, 0.9, 1 / 3]), np.array([tp + fn, fp + tn, tp + fn + fp + tn])
    np.testing.assert_allclose(fit.estimates.estimate[:3], shares, atol=1e-4)
    np.testing.assert_allclose(
        fit.estimates.se[:3], np.sqrt(shares * (1 - shares) / trials), rtol=1e-3
    )
    assert list(fit.status.values())[3:] == ["at limit"] * 3 + ["not identified"] * 3
    assert (fit.estimates.estimate[3:6] == 0).all() and len(fit.warnings) == 1


def test_three_studies_get_the_model_asked_for_and_a_suggestion():
    fit = fitted("inputs/three_studies")
    assert fit.n_parameters == 9 and any("simpler structure" in w for w in fit.warnings)


@pytest.mark.parametrize("name", ["no_diseased_in_one", "screening"])
def test_all_studies_count_and_the_likelihood_is_exact(name):
    fit = jv.fit(reference.path(f"inputs/{name}.csv"), enrolled="cohort")
    chosen, values = [0, 1, -1], fit.estimates.estimate.to_numpy()
    points = 96 if name == "screening" else 200
    exact = reference.oracle().loglik_exact(
        fit.studies.counts[chosen], values, "logit", ["normal"] * 3, points=points
    )
    assert fit.n_studies == len(reference.path(f"inputs/{name}.csv").read_text().splitlines()) - 1
    np.testing.assert_allclose(fit.study_loglik.iloc[chosen], exact, atol=3e-4)


@pytest.mark.parametrize("name", ["telomerase", "CT", "OGT"])
def test_a_tau_at_its_bound_leaves_the_means_their_errors(name):
    fit = fitted(f"data/{name}")
    stopped = [name for name, status in fit.status.items() if status == "at limit"]
    assert stopped and (fit.estimates.estimate[stopped].abs() == 0.95).all()
    assert all(name in fit.warnings[0] for name in stopped)
    assert np.isfinite(fit.estimates.se[MEANS]).all()


@pytest.mark.parametrize(
    "counts",
    [
        [[5, 0, 0, 7], [9, 0, 0, 3], [4, 0, 0, 20]],
        [[0, 5, 7, 0], [0, 9, 3, 1], [0, 4, 20, 0]],
        [[30, 0, 1, 40], [0, 30, 2, 40], [30, 0, 3, 40], [0, 30, 0, 40]],
        [
            [10**8, 10**6, 10**7, 10**8],
            [10**8, 10**7, 10**5, 10**8],
            [10**7, 10**6, 10**6, 10**8],
            [3, 1, 1, 4],
        ],
        [[1, 0, 0, 1], [0, 1, 0, 1], [1, 0, 1, 0], [0, 0, 0, 2]],
    ],
)
def test_extreme_tables(counts):
    assert sound(jv.fit(jv.Studies.from_counts(counts)))


@pytest.mark.slow
def test_spikes_of_a_singular_clayton_give_way_to_a_confirmed_maximum():
    studies, options = hard_review(2228)
    fit = jv.fit(studies, **options)
    assert sound(fit) and fit.converged is True
    # Where the search ends on a spike depends on rounding, but never passes without a word.
    assert any("local maximum" in w or "wrong way" in w for w in fit.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "words"),
    [
        (20147, "did not settle"),  # huge studies with no errors, under a very skewed beta margin
        (20330, "at its limit"),  # both dispersions are near 0.001, and zero is a saddle
    ],
)
def test_huge_studies_end_at_a_maximum_and_say_what_is_doubtful(seed, words):
    studies, options = hard_review(seed)
    fit = jv.fit(studies, **options)
    assert sound(fit) and words in fit.warnings[0]
    assert (fit.estimates.estimate.filter(like="dispersion") > 0).all()


@pytest.mark.slow
def test_a_slice_of_the_stress_run():
    fits = []
    for seed in range(36):
        studies, options = hard_review(seed, margins=("logit", "beta"), bivariate_share=0)
        fits.append(jv.fit(studies.take(range(min(len(studies), 15))), **options))
    assert [seed for seed, fit in enumerate(fits) if not sound(fit)] == []
    for fit in fits[12:15]:
        problem = problem_of(fit)
        height, point = fit.loglik - problem.coefficients.sum(), fit._solution.working
        assert best_of_random_starts(problem, problem.objective(), point, height, 0) < height + 0.01
