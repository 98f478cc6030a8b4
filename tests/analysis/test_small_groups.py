"""Tests and intervals between small or unlike groups, on reviews that NumPy simulates."""

import json

import numpy as np
import pytest
import reference
import released
from matplotlib.path import Path
from ordinary import common, differences
from scipy import stats
from scipy.special import expit, logit

import jaxvine as jv
from jaxvine.analysis.regression import no_effects
from jaxvine.fitting.result import solution_of

EFFECTS = ["sensitivity:group=b", "specificity:group=b"]
BY_GROUP = {"covariates": "group", "prevalence": False}


def huge_studies(counts, sds, seed):
    """So large that their logits are as good as known, and the usual normal theory holds."""
    random, group = np.random.default_rng(seed), np.repeat([0, 1], counts)
    logits = 1 + common.effects(random, len(group), np.array(sds)[group])
    table = common.tables(random, np.full((len(group), 2), 200_000), logits)
    seen = np.log(np.c_[table["TP"] / table["FN"], table["TN"] / table["FP"]])
    return table | {"group": np.array(["a", "b"])[group]}, seen[group == 0], seen[group == 1]


@pytest.fixture(scope="module")
def unlike():
    table, a, b = huge_studies((4, 12), (1.2, 0.3), seed=1)
    return jv.subgroups(table, "group", prevalence=False), a, b


def test_a_small_group_that_varies_more_gets_its_own_t_interval_and_welchs_variance(unlike):
    found, a, b = unlike
    own = stats.ttest_1samp(a[:, 0], 0).confidence_interval()
    ends = found.groups.loc["a", ["sensitivity_lower", "sensitivity_upper"]]
    np.testing.assert_allclose(logit(ends.to_numpy(float)), own, atol=0.005)
    # Bell and McCaffrey's degrees of freedom are Welch's, were the two variances equal.
    freedom = (1 / 4 + 1 / 12) ** 2 / (1 / (4**2 * 3) + 1 / (12**2 * 11))
    welch = stats.ttest_ind(a, b, equal_var=False).statistic
    expected = 2 * stats.t.sf(np.abs(welch), freedom)
    np.testing.assert_allclose(found.tests.p_value[:2], expected, rtol=0.01)
    plain = stats.chi2.sf(found.tests.chi_square, found.tests.df)
    np.testing.assert_allclose(found.tests.p_chi_square, plain)


def test_a_small_group_that_varies_less_gets_students_and_hotellings_statistics():
    table, a, b = huge_studies((6, 14), (0.2, 1.0), seed=2)
    found = differences.p_values(
        fit := jv.fit(table, **BY_GROUP), no_effects(solution_of(fit).model)
    )
    pooled, gap = (5 * np.cov(a.T) + 13 * np.cov(b.T)) / 18, a.mean(0) - b.mean(0)
    hotelling = gap @ np.linalg.solve(pooled * (1 / 6 + 1 / 14), gap)
    freedom = (1 / 6 + 1 / 14) ** 2 / (1 / (6**2 * 5) + 1 / (14**2 * 13))
    students = 2 * stats.t.sf(np.abs(stats.ttest_ind(a, b).statistic), freedom)
    expected = [*students, stats.f.sf(hotelling * 17 / 36, 2, freedom)]
    np.testing.assert_allclose(list(found.values()), expected, rtol=0.01)


def test_an_effects_interval_reaches_zero_at_the_level_of_its_p_value(unlike):
    found, *_ = unlike
    for name, p in zip(EFFECTS, found.tests.p_value, strict=False):
        ends = jv.fit(found.fit.studies, level=1 - p, **BY_GROUP).estimates.loc[name]
        assert min(abs(ends.lower), abs(ends.upper)) < 1e-4


def test_nested_fits_get_the_same_test(unlike):
    found, *_ = unlike
    test = jv.likelihood_ratio(found.fit, jv.fit(found.fit.studies, prevalence=False))
    for column, value in found.tests.loc["all"].items():
        assert getattr(test, column) == pytest.approx(value, rel=1e-3)


def test_unlike_groups_are_seldom_said_to_differ():
    def design(random):
        return differences.two_groups(random, (4, 14), (1.2, 0.3))

    fits = differences.fits("unlike", design, 60, **BY_GROUP)
    p_values = [differences.p_values(fit, no_effects(solution_of(fit).model)) for fit in fits]
    # The χ² test rejects in about a third of these.
    assert len(fits) == 60 and sum(p["all"] < 0.05 for p in p_values) <= 7


def test_separate_variances_give_each_group_the_intervals_that_it_has_alone(unlike):
    found, *_ = unlike
    studies, separate = found.fit.studies, found.variances.fit
    for level in "ab":
        alone = jv.fit(studies.take(studies.covariates.group == level), prevalence=False)
        for analysis in (jv.accuracy, jv.predict):
            own = analysis(separate, at={"group": level})
            np.testing.assert_allclose(own.iloc[:2], analysis(alone).iloc[:2], atol=2e-3)


def test_unequal_variances_are_tested_and_shown_where_they_matter(unlike):
    found, a, b = unlike
    spreads = [np.cov(x.T, ddof=0) for x in (a, b)]
    sizes = np.linalg.slogdet([(4 * spreads[0] + 12 * spreads[1]) / 16, *spreads])[1]
    assert found.variances.chi_square == pytest.approx(sizes @ [16, -4, -12], abs=0.05)
    assert found.variances.p_chi_square < found.variances.p_value < 0.05
    (finding,) = found.findings
    assert finding.remedies[0].options == {"variances": "separate"} and str(finding) in found.notes
    assert "With shared and separate variances" in repr(found)

    alike = jv.subgroups(huge_studies((12, 12), (0.6, 0.6), seed=3)[0], "group", prevalence=False)
    assert alike.variances.p_value > 0.05 and not alike.findings
    assert "Test of equal variances" in repr(alike) and "With shared" not in repr(alike)
    tiny = jv.subgroups(huge_studies((2, 12), (0.6, 0.6), seed=3)[0], "group", prevalence=False)
    assert tiny.variances is None and tiny.tests.p_value.between(0, 1).all()


def test_a_prediction_is_never_narrower_than_the_interval_of_its_centre(unlike):
    new, centre = (f(unlike[0].fit, at={"group": "a"}).iloc[:2] for f in (jv.predict, jv.accuracy))
    assert (new.lower < centre.lower).all() and (new.upper > centre.upper).all()


def test_a_saved_fit_keeps_its_intervals(unlike, tmp_path):
    fit, path = unlike[0].fit, tmp_path / "fit.json"
    fit.save(path)
    assert jv.accuracy(jv.Fit.load(path)).equals(jv.accuracy(fit))
    saved = json.loads(path.read_text())
    saved["solution"]["scores"]["gradients"].pop()
    path.write_text(json.dumps(saved))
    with pytest.raises(jv.InputError, match="damaged"):
        jv.Fit.load(path)


@pytest.mark.slow
def test_the_bootstrap_finds_the_exact_p_value_of_a_normal_model():
    table, a, b = huge_studies((4, 4), (0.6, 0.6), seed=4)
    found = jv.meta_regression(
        table, {"sensitivity": "group"}, prevalence=False, copula="independence", bootstrap=100
    )
    exact = stats.ttest_ind(a[:, 0], b[:, 0]).pvalue
    assert found.tests.p_bootstrap.item() == pytest.approx(
        exact, abs=3 * (exact * (1 - exact) / 100) ** 0.5
    )
    with pytest.raises(jv.InputError, match="bootstrap"):
        jv.subgroups(table, "group", bootstrap=5)


def test_a_group_with_no_errors_is_still_tested():
    table = differences.two_groups(np.random.default_rng(5), (6, 6), (0.5, 0.5))
    table["FN"][6:] = 0
    found = jv.subgroups(table, "group", prevalence=False)
    row = found.tests.loc["sensitivity"]
    assert row.p_chi_square < row.p_value < 0.01 and "no standard error" in " ".join(found.notes)


def test_the_prediction_region_keeps_its_width_where_a_correlation_ends_at_its_limit():
    random = np.random.default_rng(6)
    new = logit(common.ACCURACY) + common.effects(random, 4000, 0.4, -0.7)
    held = []
    while len(held) < 5:
        sizes = common.group_sizes(random, common.prevalences(random, 30))
        logits = logit(common.ACCURACY) + common.effects(random, 30, 0.4, -0.7)
        fit = jv.fit(common.tables(random, sizes, logits), prevalence=False)
        if fit.status["tau_sensitivity_specificity"] == "at limit":
            rim = jv.sroc(fit).prediction[["sensitivity", "specificity"]]
            held.append(Path(rim).contains_points(expit(new)).mean())
    assert np.mean(held) > 0.85


@pytest.mark.slow
@pytest.mark.parametrize("errors", [True, False])
def test_differences_ratios_tests_and_ranks_agree(errors):
    table = differences.two_tests(np.random.default_rng(7), (10, 4, 3), (0.5, 1.0), shared=0.5)
    if not errors:
        table["FN"][table["test"] == "Y"] = 0
        table["TP"][table["test"] == "Y"] = 4
    fit = jv.fit(table, model=jv.SeveralTests())
    found = jv.compare_tests(fit)
    for side, p in found.differences.p_value.droplevel([0, 1]).items():
        assert found.ranks.probability_best[side].max() == pytest.approx(1 - p / 2, abs=3e-4)
        row = jv.compare_tests(fit, level=1 - p).differences.loc["X", "Y", side]
        assert min(abs(row.lower), abs(row.upper)) < 1e-3
        assert min(abs(row.ratio_lower - 1), abs(row.ratio_upper - 1)) < 2e-3
        if errors:
            assert found.likelihood_ratio.p_value[side] == pytest.approx(p)


@pytest.mark.slow
def test_ct_and_mri_differ_and_vary_differently():
    fit = jv.fit(reference.data("schuetz_ct_mri"), model=jv.SeveralTests())
    found = jv.compare_tests(fit)
    assert (found.likelihood_ratio.p_value < 0.01).all()
    assert "prediction interval of sensitivity for MRI" in found.findings[0].text
    new = found.variances.accuracy.loc["MRI"].loc["sensitivity"].filter(like="prediction")
    np.testing.assert_allclose(new, [[0.56, 0.98], [0.73, 0.95]], atol=0.01)


@pytest.mark.slow
def test_a_fit_that_an_earlier_release_saved_says_what_it_lacks():
    found = jv.compare_tests(jv.Fit.load(released.SAVED["shared"]))
    assert any("earlier release" in note for note in found.notes)
