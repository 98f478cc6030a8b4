"""Held parameters, nested fits, one proportion alone, and study weights."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import expit, logit

import jaxvine as jv

NO_SPREAD = {"dispersion_specificity": 0}


def random_intercept(yes, no):
    """A univariate binomial mixed model on a dense grid: its proportion, SD and log-likelihood."""
    scores = np.linspace(-8, 8, 2001)
    weights = stats.norm.pdf(scores) * (scores[1] - scores[0])

    def deviance(x):
        shares = expit(x[0] + x[1] * scores)
        return -np.log(stats.binom.pmf(yes[:, None], (yes + no)[:, None], shares) @ weights).sum()

    best = optimize.minimize(deviance, [1.0, 0.5], method="Nelder-Mead", tol=1e-9)
    return expit(best.x[0]), abs(best.x[1]), -best.fun


def test_no_spread_in_specificity_is_a_pooled_binomial_beside_a_univariate_model(example):
    fit, (tp, fn, fp, tn) = jv.fit(example, prevalence=False, hold=NO_SPREAD), example.counts.T[:4]
    sensitivity, sd, loglik = random_intercept(tp, fn)
    pooled = tn.sum() / (tn + fp).sum()
    np.testing.assert_allclose(fit.estimates.estimate, [sensitivity, pooled, sd, 0], atol=1e-3)
    assert fit.loglik == pytest.approx(
        loglik + stats.binom.logpmf(tn, tn + fp, pooled).sum(), abs=1e-3
    )
    # Its tau goes with it, and neither is counted or warned of.
    assert fit.n_parameters == 3 and fit.status["dispersion_specificity"] == "fixed"
    assert not fit.warnings and fit.covariance.shape == (4, 4) and "Correlations" not in repr(fit)


@pytest.mark.parametrize(
    "name", ["sensitivity", "dispersion_prevalence", "tau_sensitivity_prevalence"]
)
def test_holding_a_parameter_at_its_estimate_changes_nothing(example, tglmm, name, tmp_path):
    fit = jv.fit(example, hold={name: tglmm.estimates.estimate[name]})
    np.testing.assert_allclose(fit.estimates.estimate, tglmm.estimates.estimate, atol=2e-3)
    assert fit.n_parameters == 8 and np.isnan(fit.estimates.se[name])
    fit.save(tmp_path / "fit.json")
    assert jv.Fit.load(tmp_path / "fit.json").to_dict() == fit.to_dict()
    assert np.isfinite(jv.accuracy(fit)).all(axis=None)


def test_a_held_mean_at_the_end_of_its_profile_interval_has_a_p_of_five_per_cent(example, tglmm):
    end = jv.profile(tglmm, "specificity").lower.item()
    test = jv.likelihood_ratio(tglmm, jv.fit(example, hold={"specificity": end}))
    assert (test.df, test.p_value) == (1, pytest.approx(0.05, abs=0.002)) and not test.notes


def test_fits_that_are_not_nested_are_refused(example, tglmm, bivariate):
    held = jv.fit(example, prevalence=False, hold=NO_SPREAD)
    test = jv.likelihood_ratio(held, bivariate)
    assert test.df == 2 and "edge of its range" in test.notes[0]
    other = jv.fit(example, prevalence=False, hold={"sensitivity": 0.8})
    for pair, words in [
        ((held, other), "only the one with fewer parameters estimates sensitivity"),
        ((tglmm, tglmm), "neither has fewer"),
        ((tglmm, bivariate), "different kinds"),
        ((jv.fit(example, truncated=True), jv.fit(example, copula="frank")), "a copula"),
    ]:
        with pytest.raises(jv.InputError, match=words):
            jv.likelihood_ratio(*pair)


@pytest.mark.parametrize(
    ("hold", "words"),
    [
        ({"dispersion_specifity": 0}, "Did you mean 'dispersion_specificity'"),
        ({"sensitivity": 1.2}, "between 0 and 1"),
        ("dispersion_specificity", "maps parameters to values"),
    ],
)
def test_bad_holds_are_refused(example, hold, words):
    with pytest.raises(jv.InputError, match=words):
        jv.fit(example, hold=hold)


@pytest.mark.slow
@pytest.mark.parametrize(("side", "kept"), [("sensitivity", [0, 1]), ("specificity", [3, 2])])
def test_one_proportion_alone(example, side, kept):
    counts = np.zeros_like(example.counts)
    counts[:, kept] = example.counts[:, kept]
    fit = jv.fit(jv.Studies.from_counts(counts))
    *estimates, loglik = random_intercept(*counts[:, kept].T)
    np.testing.assert_allclose(fit.estimates.estimate, estimates, atol=1e-3)
    assert fit.loglik == pytest.approx(loglik, abs=1e-3)
    assert [finding.code for finding in fit.findings] == ["one-proportion"]
    assert list(jv.accuracy(fit, 0.2).index) == [side, f"mean_{side}", f"median_{side}"]
    new = jv.predict(fit).loc[side]
    assert new.lower < expit(logit(estimates[0]) - 1.96 * estimates[1]) < fit.estimates.lower[side]
    with pytest.raises(jv.InputError, match="both sensitivity and specificity"):
        jv.sroc(fit)


def test_study_weights_follow_their_formula(example, bivariate):
    values = jv.revman(bivariate).value.to_numpy()
    cells = example.counts[:, :4].reshape(-1, 2, 2)
    cells = cells + 0.5 * (cells == 0).any(2, keepdims=True)
    inverses = [np.linalg.inv(values[[[2, 4], [4, 3]]] + np.diag(x)) for x in (1 / cells).sum(2)]
    total = np.linalg.inv(sum(inverses))
    expected = [100 * np.diag(total @ own @ total) / np.diag(total) for own in inverses]
    weights = jv.study_weights(bivariate)
    np.testing.assert_allclose(weights, expected, rtol=1e-6)
    np.testing.assert_allclose(weights.sum(), 100)
