"""Profile likelihood, the bootstrap, meta-regression and influence."""

import numpy as np
import pytest
import reference
from scipy import optimize, special, stats

import jaxvine as jv


def test_profile_ends_are_where_the_oracles_deviance_reaches_the_cutoff():
    fit = jv.fit(reference.data("betaDG"), prevalence=False, quadrature="legendre")
    table, best = (
        jv.profile(fit, ["sensitivity", "dispersion_specificity"]),
        fit.estimates.estimate.to_numpy(),
    )
    assert table.converged.all()
    for place, ends in zip((0, 3), table[["lower", "upper"]].to_numpy(), strict=True):
        for end in ends:

            def loss(rest, place=place, end=end):
                values = np.insert(rest, place, end)
                return (
                    -reference.oracle()
                    .loglik_legendre(fit.studies.counts, values, "logit", ["normal"])
                    .sum()
                )

            bounds = np.delete([(0.3, 0.99)] * 2 + [(0.01, 4)] * 2 + [(-0.95, 0.95)], place, 0)
            lowest = optimize.minimize(loss, np.delete(best, place), bounds=bounds).fun
            assert 2 * (fit.loglik + lowest) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.02)


def test_profile_reaches_from_a_bound(perfect):
    fit = jv.fit(reference.data("telomerase"), prevalence=False)
    row = jv.profile(fit, "tau_sensitivity_specificity").iloc[0]
    assert row.lower == -0.95 and -0.9 < row.upper < 0.3
    row = jv.profile(perfect, "sensitivity").iloc[0]
    # With no spread the deviance is -2 n log p. Allowing spread can only widen the interval.
    pooled = np.exp(-stats.chi2.ppf(0.95, 1) / 2 / perfect.studies.counts[:, 0].sum())
    assert row.upper == 1 and 0.98 < row.lower <= pooled + 1e-4


def test_bootstrap_agrees_with_the_hessian_in_a_regular_case(bivariate):
    result = jv.bootstrap(bivariate, 300, seed=1)
    ours, theirs = result.estimates[:2], bivariate.estimates[:2]
    assert result.n_failed == 0 and result.replicates.shape == (300, 5)
    np.testing.assert_allclose(ours.se, theirs.se, rtol=0.15)
    assert (np.abs(ours - theirs)[["lower", "upper"]].max(axis=1) < 0.6 * theirs.se).all()
    assert jv.bootstrap(bivariate, 20, seed=1).replicates.equals(result.replicates[:20])


def test_bootstrap_keeps_the_exact_interval_of_a_mean_at_its_limit(perfect):
    result = jv.bootstrap(perfect, 20)
    assert result.estimates.iloc[0].equals(perfect.estimates.iloc[0]) and "not reliable" in repr(
        result
    )


@pytest.fixture(scope="module")
def regression(example):
    return jv.meta_regression(example, {"sensitivity": ["design", "year"], "prevalence": "design"})


def test_meta_regression_agrees_with_glmmtmb(regression):
    # glmmTMB 1.1.5: cbind(yes, no) ~ 0 + outcome + the three terms + (0 + outcome | study), with
    # year centred. Its Laplace approximation accounts for the differences.
    effects = regression.fit.estimates.iloc[9:]
    assert list(effects.index) == [
        "sensitivity:design=cohort",
        "sensitivity:year",
        "prevalence:design=cohort",
    ]
    errors = np.array([0.286893, 0.020028, 0.199652])
    assert (np.abs(effects.estimate - [-0.016555, -0.023216, -0.052387]) < 0.02 * errors).all()
    np.testing.assert_allclose(effects.se, errors, rtol=0.02)
    np.testing.assert_allclose(
        regression.tests.chi_square, [0.003326, 0.068696, 0.091558, 1.26425], atol=0.02
    )
    assert list(regression.tests.df) == [1, 1, 2, 1]
    np.testing.assert_allclose(
        regression.tests.p_chi_square,
        stats.chi2.sf(regression.tests.chi_square, regression.tests.df),
    )
    by_level = regression.predictions.xs(("design", "sensitivity"), level=["covariate", "mean"])
    np.testing.assert_allclose(
        special.logit(by_level.estimate), [2.28367, 2.28367 - 0.016555], atol=0.005
    )


def test_a_real_effect_is_found_and_simulated_again(example):
    covariates = {"sensitivity": ["design", "year"], "prevalence": "design"}
    groups = [
        jv.simulate({"sensitivity": s}, n_studies=20, seed=i).counts
        for i, s in enumerate((0.6, 0.95))
    ]
    columns = {"design": ["a"] * 20 + ["b"] * 20, "year": list(range(20)) * 2}
    result = jv.meta_regression(
        jv.Studies.from_counts(np.vstack(groups), covariates=columns), covariates
    )
    assert result.tests.p_value["design", "sensitivity"] < 1e-5
    by_level = result.predictions.xs(("design", "sensitivity"), level=["covariate", "mean"])
    assert (by_level.lower < [0.6, 0.95]).all() and (by_level.upper > [0.6, 0.95]).all()
    cells = jv.simulate(result.fit, seed=0).counts[:, :2].reshape(2, 20, 2).sum(1)
    assert np.diff(cells[:, 0] / cells.sum(1)) > 0.2


def test_covariates_that_cannot_work_are_refused(example, regression):
    twice = example.to_frame().assign(again=lambda t: 2 * t.year, same=1, gaps=[None, *range(23)])
    for studies, covariates, message in [
        (example.take(range(6)), ["year", "design"], "need at least 7 studies"),
        (example, "yeer", "Did you mean 'year'"),
        (twice, ["year", "again"], "cannot be told apart"),
        (twice, "same", "same in every study"),
        (twice, "gaps", "missing for Simulated 1"),
        (example, [], "at least one covariate"),
    ]:
        with pytest.raises(jv.InputError, match=message):
            jv.meta_regression(studies, covariates)
    assert len(jv.hsroc(regression.fit).index.levels[0]) == 2


def test_leave_one_out_finds_a_planted_outlier(example):
    counts = example.counts[:10].copy()
    counts[4, :2] = 20, 60
    fit = jv.fit(jv.Studies.from_counts(counts))
    table = jv.leave_one_out(fit)
    assert table["shift"].argmax() == 4 and table.converged.all()
    alone = jv.fit(jv.Studies.from_counts(np.delete(counts, 4, 0))).estimates
    assert table.sensitivity_lower.iloc[4] == alone.lower["sensitivity"]


def test_deeks_agrees_with_weighted_least_squares_in_r(example):
    # R 4.2: lm(log_dor ~ I(ess^-0.5), weights = ess).
    test = jv.deeks(example)
    expected = [4.55398482, -10.07747607, 6.708682519, 0.147275875]
    np.testing.assert_allclose(
        [test.intercept, test.slope, test.se, test.p_value], expected, rtol=1e-7
    )
    partial = jv.deeks(jv.Studies.from_counts([*example.counts[:, :4], [0, 0, 3, 9]]))
    assert partial.slope == test.slope and "Study 25" in partial.notes[0]
