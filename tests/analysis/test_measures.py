"""Accuracy measures, predictions and logit-normal summaries, against independent values."""

import numpy as np
import pytest
import reference
from scipy import integrate, special, stats

import jaxvine as jv
from jaxvine.analysis.proportions import observed

MULTIPLIER = stats.t.ppf(0.975, 23) * np.sqrt(24 / 23)


def test_measures_and_their_delta_intervals(tglmm):
    def linked(s, c, p):
        cells = np.array([s * p, (1 - s) * p, (1 - c) * (1 - p), c * (1 - p)])
        ratios = np.log([s / (1 - c), (1 - s) / c, s * c / (1 - s) / (1 - c)])
        shares = [p, cells[0] / (cells[0] + cells[2]), cells[3] / (cells[1] + cells[3]), *cells]
        return np.r_[ratios, special.logit(shares)]

    means, covariance = tglmm.estimates.estimate.to_numpy()[:3], tglmm.covariance.to_numpy()[:3, :3]
    slopes = np.array(
        [(linked(*means + h) - linked(*means - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    ).T
    reach = MULTIPLIER * np.sqrt(np.diag(slopes @ covariance @ slopes.T))
    table = linked(*means)[:, None] + np.outer(reach, [0, -1, 1])
    expected = np.vstack(
        [np.exp(table[:3]), special.expit(table[3:6]), 1000 * special.expit(table[6:])]
    )
    measures = jv.accuracy(tglmm)
    np.testing.assert_allclose(measures["lr_positive":"tn_per_1000"], expected, rtol=1e-6)
    np.testing.assert_allclose(measures[:2], tglmm.estimates.drop(columns="se")[:2])


def test_a_given_prevalence_has_no_uncertainty_and_a_bivariate_fit_needs_one(bivariate):
    assert "ppv" not in jv.accuracy(bivariate).index
    measures = jv.accuracy(bivariate, 0.1)
    np.testing.assert_allclose(measures.loc["prevalence"], 0.1)
    odds = measures.loc["lr_positive"] / 9
    np.testing.assert_allclose(measures.loc["ppv"], odds / (1 + odds))
    with pytest.raises(jv.InputError, match="prevalence must lie between 0 and 1"):
        jv.accuracy(bivariate, 10)


def test_mean_and_median_of_both_kinds_of_margin(tglmm):
    median, sd = tglmm.estimates.estimate.iloc[[1, 4]]
    mean = integrate.quad(
        lambda z: special.expit(special.logit(median) + sd * z) * stats.norm.pdf(z), -9, 9
    )[0]
    assert jv.accuracy(tglmm).estimate["mean_specificity"] == pytest.approx(mean)
    assert jv.accuracy(tglmm, centre="mean").estimate["specificity"] == pytest.approx(mean)
    beta = jv.fit(tglmm.studies, margin="beta")
    mean, gamma = beta.estimates.estimate.iloc[[1, 4]]
    median = stats.beta.median(mean * (1 / gamma - 1), (1 - mean) * (1 / gamma - 1))
    measures = jv.accuracy(beta).estimate
    np.testing.assert_allclose(
        measures[["specificity", "median_specificity"]], [mean, median], rtol=1e-6
    )


def test_a_mean_at_its_limit_gives_one_sided_measures(perfect):
    measures, bound = jv.accuracy(perfect), perfect.estimates.lower["sensitivity"]
    assert list(measures.loc["sensitivity"]) == pytest.approx([1, bound, 1])
    negative, odds = measures.loc["lr_negative"], measures.loc["diagnostic_odds_ratio"]
    assert negative.estimate == negative.lower == 0 and 1 - bound < negative.upper < 1
    assert odds.estimate == odds.upper == np.inf and 1 < odds.lower < np.inf
    assert list(jv.predict(perfect).loc["sensitivity"]) == pytest.approx([1, bound, 1])


@pytest.mark.parametrize("count", [6, 15])
def test_prediction_intervals_cover_a_new_study(count):
    reviews = [jv.simulate(n_studies=count, prevalence=False, seed=seed) for seed in range(300)]
    ends = np.array(
        [jv.predict(fit)[["lower", "upper"]] for fit in jv.fit_many(reviews, prevalence=False)]
    )
    coverage = np.diff(special.ndtr(special.logit(ends) - special.logit([[0.7], [0.9]]))).mean(0)
    assert ((coverage > 0.935) & (coverage < 0.975)).all()


def test_shrunken_estimates_against_a_grid(bivariate):
    s, c, sd_s, sd_c, _ = bivariate.estimates.estimate
    z = np.linspace(-7, 7, 701)
    grid = np.stack(np.meshgrid(z, z, indexing="ij"), -1)
    prior = stats.multivariate_normal(cov=bivariate.correlation).pdf(grid)
    p, q = special.expit(special.logit([s, c]) + grid * [sd_s, sd_c]).transpose(2, 0, 1)
    table = jv.shrunken(bivariate)
    for i, (tp, fn, fp, tn) in enumerate(bivariate.studies.counts[:5, :4]):
        weights = (prior * stats.binom.pmf(tp, tp + fn, p) * stats.binom.pmf(tn, tn + fp, q)).sum(1)
        weights /= weights.sum()
        ends = np.interp([0.025, 0.975], np.cumsum(weights) - weights / 2, p[:, 0])
        assert table.sensitivity.iloc[i] == pytest.approx(weights @ p[:, 0], abs=1e-5)
        np.testing.assert_allclose(table.iloc[i, 1:3], ends, atol=0.004)


def test_shrunken_estimates_of_huge_studies_are_their_own():
    studies = jv.simulate(sizes=[10**6] * 6, seed=2)
    table = jv.shrunken(jv.fit(studies, root="prevalence")).to_numpy().reshape(6, 3, 3)
    exact = observed(studies, 0.95)
    assert (np.abs(table - exact) < 0.05 * (exact[..., 2:] - exact[..., 1:2])).all()


def test_exact_intervals(example):
    tp, fn = example.counts[0, :2]
    expected = stats.binomtest(tp, tp + fn).proportion_ci(0.9)
    np.testing.assert_allclose(observed(example, 0.9)[0, 0, 1:], expected)


def test_i_squared_is_the_simulated_share_of_variance(tglmm):
    means, sds = tglmm.estimates.estimate.to_numpy()[[[0, 1], [3, 4]]]
    logits = special.logit(means) + sds * stats.norm.ppf(np.arange(0.5, 10**5) / 10**5)[:, None]
    trials = tglmm.studies.counts[:, :4].reshape(-1, 2, 2).sum(2)
    within = (1 / (special.expit(logits) * special.expit(-logits))).mean(0) * (1 / trials).mean(0)
    joint = sds.prod() * np.sqrt(1 - tglmm.correlation.iloc[0, 1] ** 2)
    expected = [*sds**2 / (sds**2 + within), joint / (joint + np.sqrt(within.prod()))]
    np.testing.assert_allclose(jv.i_squared(tglmm).i_squared, expected, rtol=1e-4)


def test_hsroc_parameters_generate_the_fitted_distribution(tglmm):
    table, values = jv.hsroc(tglmm), jv.revman(tglmm).value
    accuracy, threshold, shape, *variances = table.estimate
    # Rutter and Gatsonis: logit of a positive = (threshold ± accuracy / 2) exp(∓shape / 2).
    mixing = np.array([[0.5, 1], [0.5, -1]]) * np.exp([[-shape / 2], [shape / 2]])
    np.testing.assert_allclose(mixing @ [accuracy, threshold], values[:2])
    np.testing.assert_allclose(
        (mixing @ np.diag(variances) @ mixing.T).ravel()[[0, 3, 1]], values[2:5]
    )
    np.testing.assert_allclose(special.expit(values[:2]), tglmm.estimates.estimate[:2])
    slopes = (tglmm.estimates.estimate * (1 - tglmm.estimates.estimate)).to_numpy()[:2]
    assert values["Cov(Es)"] == pytest.approx(tglmm.covariance.iloc[0, 1] / slopes.prod())
    np.testing.assert_allclose(
        jv.hsroc(jv.fit(tglmm.studies, root="prevalence")), table, rtol=0.01, atol=1e-3
    )


def test_logit_normal_summaries_refuse_other_fits(example, perfect):
    with pytest.raises(jv.InputError, match="logit margins with normal copulas"):
        jv.hsroc(jv.fit(example, margin="beta"))
    with pytest.raises(jv.InputError, match="at its limit"):
        jv.i_squared(perfect)
    with pytest.raises(jv.InputError, match="Call fit first"):
        jv.accuracy(example)


def test_telomerase_agrees_with_statas_metandi_and_metadta():
    # From the log that accompanies metadta's repository. Their correlation is -1 and ours -0.997.
    fit = jv.fit(reference.data("telomerase"), prevalence=False)
    listed = [[3.594303, 0.3658869], [0.6624347, 0.3991388], [1.44815, 0.3158769]]
    np.testing.assert_allclose(jv.hsroc(fit).iloc[:3, :2], listed, rtol=0.005)
    np.testing.assert_allclose(
        jv.revman(fit).value[:4], [1.19234, 2.340719, 0.1829838, 3.313294], rtol=0.005
    )
    np.testing.assert_allclose(jv.i_squared(fit).i_squared[:2], [0.5062, 0.6030], atol=0.002)
    np.testing.assert_allclose(
        jv.accuracy(fit).estimate[2:5], [8.736948, 0.2552535, 34.22851], rtol=0.002
    )
