"""Model choice, and the handling of non-evaluable results."""

import numpy as np
import pytest
import reference
from reference import default_model
from scipy import special, stats

import jaxvine as jv


@pytest.fixture(scope="module")
def comparison(example):
    return jv.compare(example, quadrature="legendre")


@pytest.mark.slow
def test_default_candidates_suit_the_signs_and_are_ranked_by_aic(comparison):
    table = comparison.table
    assert (
        len(comparison) == 32
        and table.converged.all()
        and table.aic.round(5).is_monotonic_increasing
    )
    assert table.groupby(["margin", "n_parameters"]).size().tolist() == [6, 10, 6, 10]
    # All three of the example's taus are negative.
    used = {name for fit in comparison for name in fit.options["copula"]}
    assert used == {"normal", "frank", "clayton90", "clayton270", "independence"}
    assert (
        comparison.best.to_dict()
        == jv.fit(comparison.best.studies, **comparison.best.options).to_dict()
    )
    assert "cannot tell it from" in comparison.notes[0]
    medians = [jv.accuracy(fit).estimate["median_specificity"] for fit in comparison]
    assert list(comparison.ranges.loc["median_specificity"]) == pytest.approx(
        [medians[0], min(medians), max(medians)]
    )


def test_candidates_take_the_rotations_that_suit_each_tau():
    found = default_model(root="prevalence").candidates(["probit"], np.array([0.3, -0.2, 0.0]))
    shapes = [shape for _, shape in found]
    assert len(set(shapes)) == len(shapes) == 16
    assert {shape.copula[0] for shape in shapes} == {"normal", "frank", "clayton", "clayton180"}


@pytest.mark.slow
def test_other_roots_do_not_repeat_the_normal_vine(example):
    table = jv.compare(example, margins="logit", roots="sensitivity,prevalence").table
    assert len(table) == 16 + 15 and list(table.root[table.copula == "normal"]) == ["sensitivity"]


@pytest.mark.slow
def test_vuong_is_one_sided_and_non_degenerate_and_skips_nested_models(comparison):
    table = comparison.table
    glmm = comparison[
        int(np.flatnonzero((table.margin == "logit") & (table.copula == "normal"))[0])
    ]
    for fit, row in zip(comparison, table.itertuples(), strict=True):
        if row.margin == "logit" and row.copula.startswith("normal"):
            assert np.isnan(row.vuong_z)
        else:
            gains = fit.study_loglik - glmm.study_loglik - (fit.n_parameters - 9) / 24
            variance = 24 * gains.var() + (fit.n_parameters - 6 + 3) / 2
            assert row.vuong_z == pytest.approx(gains.sum() / variance**0.5)
            assert row.vuong_p == pytest.approx(stats.norm.sf(row.vuong_z))
            assert row.vuong_p_adjusted == min(1, row.vuong_p * table.vuong_z.count())


@pytest.mark.slow
def test_a_model_that_nearly_coincides_with_a_true_tglmm_is_not_held_to_be_better():
    reviews = [jv.simulate(n_studies=20, copula="independence", seed=seed) for seed in range(30)]
    pairs = zip(
        jv.fit_many(reviews), jv.fit_many(reviews, copula="frank", truncated=True), strict=True
    )
    assert sum(jv.compare(pair).table.vuong_p.min() < 0.05 for pair in pairs) <= 2


@pytest.mark.slow
def test_a_small_gain_on_a_real_review_is_no_finding():
    result = jv.compare(reference.data("CT"))
    assert result.table.vuong_p.min() > 0.05 and "does not show" in result.notes[1]


def test_plentiful_data_pick_out_the_true_family():
    options = {"copula": "clayton90,clayton,clayton90"}
    studies = jv.simulate(
        [0.7, 0.9, 0.25, 1, 1, 1, -0.7, 0.7, -0.7], n_studies=100, seed=3, **options
    )
    result = jv.compare([jv.fit(studies), jv.fit(studies, **options)])
    assert result.table.copula[1] == options["copula"] and "favours the best" in result.notes[1]


def test_likelihoods_of_different_data_are_never_ranked(tglmm, bivariate, perfect):
    for other, message in [(bivariate, "trivariate and bivariate"), (perfect, "different studies")]:
        with pytest.raises(jv.InputError, match=message):
            jv.compare([tglmm, other])
    with pytest.raises(jv.InputError, match="no penalty"):
        jv.compare([tglmm, jv.fit(tglmm.studies, penalised=True)])


def test_conventions_are_bivariate_fits_of_the_recounted_tables(tglmm):
    tp, fn, fp, tn, nep, nen = tglmm.studies.counts.T
    conventions = jv.non_evaluable(tglmm).conventions
    for name, cells in {
        "exclude": (tp, fn, fp, tn),
        "count as positive": (tp + nep, fn, fp + nen, tn),
        "count as negative": (tp, fn + nep, fp, tn + nen),
        "intention to diagnose": (tp, fn + nep, fp + nen, tn),
    }.items():
        other = jv.fit(dict(zip(["TP", "FN", "FP", "TN"], cells, strict=True)), prevalence=False)
        np.testing.assert_allclose(
            conventions.loc[name], other.estimates.iloc[:2, [0, 2, 3]].to_numpy().ravel()
        )


def test_the_departure_with_the_true_odds_ratio_recovers_the_truth():
    random, right, share, ratio = (
        np.random.default_rng(5),
        np.array([0.9, 0.8]),
        np.array([0.2, 0.3]),
        6,
    )
    unread = random.binomial(4000, share, (12, 2))
    hits = random.binomial(4000 - unread, right)
    hidden = random.binomial(unread, special.expit(special.logit(right) - np.log(ratio)))
    misses = 4000 - unread - hits
    fit = jv.fit(
        jv.Studies.from_counts(np.c_[hits[:, 0], misses, hits[:, 1], unread]), prevalence=False
    )
    result = jv.non_evaluable(fit, odds_ratios=[1, ratio])
    np.testing.assert_allclose(result.departures.loc[1], result.conventions.iloc[0])
    np.testing.assert_allclose(
        result.departures.loc[ratio].iloc[[0, 3]], (hits + hidden).mean(0) / 4000, atol=0.005
    )
    np.testing.assert_allclose(result.probabilities.estimate, unread.mean(0) / 4000)


def test_the_probabilities_intervals_widen_when_studies_differ():
    fit = jv.fit(reference.data("coronary"))
    row = jv.non_evaluable(fit).probabilities.loc["diseased"]
    unread, sizes = fit.studies.counts[:, 4], fit.studies.counts[:, [0, 1, 4]].sum(1)
    picks = np.random.default_rng(0).integers(26, size=(5000, 26))
    resampled = np.quantile(unread[picks].sum(1) / sizes[picks].sum(1), [0.025, 0.975])
    assert row.upper - row.lower == pytest.approx(np.ptp(resampled), rel=0.2)
    with pytest.raises(jv.InputError, match="no non-evaluable"):
        jv.non_evaluable(jv.fit(reference.data("LAG")))
