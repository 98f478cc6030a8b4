"""Several tests: the shared-effect model, Cochrane's variants, and what is said of the tests."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import reference
from scipy.special import expit, gammaln, logit

import jaxvine as jv
from jaxvine.analysis.contrasts import differences
from jaxvine.analysis.parts import MeansInParts

pytestmark = pytest.mark.slow
SHARED = jv.SeveralTests("test")
TRUTH = {
    "sensitivity[A]": 0.9,
    "sensitivity[B]": 0.75,
    "specificity[A]": 0.8,
    "specificity[B]": 0.8,
}


@pytest.fixture(scope="module")
def schuetz():
    return jv.read_studies(reference.data("schuetz_ct_mri"))


@pytest.fixture(scope="module")
def network():
    """Simulated: A with B, B with C, and each of A and B alone. No study gives A with C."""
    truth = TRUTH | {"sensitivity[C]": 0.6, "specificity[C]": 0.95}
    studies = jv.simulate(truth, model=SHARED, n_studies=40, seed=3)
    given = np.array([[1, 1, 0], [0, 1, 1], [1, 0, 0], [0, 1, 0]], bool)
    return jv.fit(studies.take(np.tile(given, (10, 1)).ravel()), model=SHARED)


def by_oracle(studies, values):
    tests = list(dict.fromkeys(studies.covariates.test))
    means = dict(zip(tests, np.reshape(values[:-5], (2, -1)).T, strict=True))
    rows = zip(studies.labels, studies.covariates.test, *studies.counts.T[:4], strict=True)
    found = reference.oracle("oracle_tests").loglik_tests(
        rows, means, values[-5:-3], values[-1], values[-3:-1]
    )
    return np.array(list(found.values()))


def test_schuetz_is_no_lower_than_at_glmmtmbs_estimates(schuetz):
    theirs = [0.9701, 0.8980, 0.8721, 0.7073, 0.935, 0.728, 0, 0.566, 0.164]
    assert reference.settled(schuetz, theirs, model=SHARED).sum() == pytest.approx(
        -475.264, abs=0.005
    )
    fit = jv.fit(schuetz, model=SHARED)
    assert fit.converged and fit.n_studies == 103 and fit.loglik >= -475.264
    assert fit.estimates.estimate.tolist() == pytest.approx(theirs, abs=0.015)
    assert fit.status["within_sensitivity"] == "at limit"
    assert fit.loglik == pytest.approx(
        by_oracle(schuetz, fit.estimates.estimate.to_numpy()).sum(), abs=0.005
    )


@pytest.mark.parametrize(("size", "within"), [(60, 0.4), (3000, 0.15)])
def test_the_integral_is_the_oracles(size, within):
    values = np.array([0.95, 0.7, 0.8, 0.99, 1.2, 0.6, within, within, -0.6])
    studies = jv.simulate(values, model=SHARED, n_studies=6, sizes=size, seed=size).take(range(11))
    found = reference.settled(studies, values, model=SHARED)
    np.testing.assert_allclose(found, by_oracle(studies, values), atol=0.005 / 6)


@pytest.mark.parametrize("within", [0.0, 0.02, 0.5])
def test_studies_of_100_000_people(within):
    """The oracle's grid is too coarse here. Its sampler integrates the six normal effects."""
    values = np.array([0.9, 0.7, 0.8, 0.95, 0.8, 0.6, within, within, 0.0])
    studies = jv.simulate(values, model=SHARED, n_studies=3, sizes=100_000, seed=1)
    more, expected = reference.oracle("oracle_more"), 0.0
    tables = studies.counts[:, [[0, 1], [3, 2]]].reshape(3, 2, 2, 2).swapaxes(1, 2)
    # With a tau of zero, each side of a study is an integral of its own.
    for side, table in ((side, study[side]) for study in tables for side in range(2)):
        means = np.log(values[2 * side :][:2] / (1 - values[2 * side :][:2]))[:, None]

        def log_f(e, side=side, table=table, means=means):
            shares = expit(means + values[4 + side] * e[0] + within * e[1:])
            return table[:, 0] @ np.log(shares) + table[:, 1] @ np.log1p(-shares)

        expected += more.log_expectation(log_f, 3, np.random.default_rng(0))[0]
        expected += more.log_choose(table).sum()
    assert reference.settled(studies, values, model=SHARED).sum() == pytest.approx(
        expected, abs=0.005
    )


@pytest.mark.parametrize(
    ("cluster", "name", "options"),
    [
        ("study", "equal_variances", {"within": False}),
        ("row", "equal_variances", {"dependence": "independent"}),
        ("row", "separate_variances", {"dependence": "separate"}),
    ],
)
def test_cochranes_variants_are_lme4s_to_laplaces_error(schuetz, cluster, name, options):
    listed = reference.more_models()["schuetz"]
    (theirs,) = (one for one in listed if (one["cluster"], one["model"]) == (cluster, name))
    fit = jv.fit(schuetz, model=jv.SeveralTests("test", **options))
    # At glmmTMB's estimates, the integral lies 0.48 above Laplace's value.
    assert 0 < fit.loglik - theirs["loglik"] < 0.7
    means = fit.estimates.iloc[:4]
    assert means.estimate.tolist() == pytest.approx(list(theirs["proportion"].values()), abs=0.002)
    errors = means.se / (means.estimate * (1 - means.estimate))
    assert errors.tolist() == pytest.approx(list(theirs["se"].values()), rel=0.03)


def test_a_covariance_for_each_test_is_two_separate_fits(schuetz):
    both = jv.fit(schuetz, model=jv.SeveralTests("test", dependence="separate"))
    alone = {
        t: jv.fit(schuetz.take(schuetz.covariates.test == t), prevalence=False)
        for t in ("CT", "MRI")
    }
    assert both.loglik == pytest.approx(sum(one.loglik for one in alone.values()), abs=1e-3)
    for test, one in alone.items():
        own = both.estimates.loc[[f"{name}[{test}]" for name in one.estimates.index]]
        np.testing.assert_allclose(own, one.estimates, atol=3e-3)


def test_differences_ratios_and_tests_follow_from_the_fit(schuetz):
    fit = jv.fit(schuetz, model=jv.SeveralTests("test", within=False))
    found, names = jv.compare_tests(fit), ["sensitivity[CT]", "sensitivity[MRI]"]
    (a, b), covariance = fit.estimates.estimate[names], fit.covariance.loc[names, names].to_numpy()
    row = found.differences.loc["CT", "MRI", "sensitivity"]
    assert (row.difference, row.ratio, row.direct_studies) == pytest.approx((a - b, a / b, 5))
    # Without the studies' scores, as in an earlier release's file, the model alone gives intervals.
    by_model = replace(fit, _solution=replace(fit._solution, scores=None))
    narrow = differences(by_model, 0.95).iloc[0]
    slopes, angles = np.array([a * (1 - a), b * (1 - b)]), np.linspace(0, 2 * np.pi, 1000)
    ring = np.linalg.cholesky(covariance / np.outer(slopes, slopes)) @ [
        np.cos(angles),
        np.sin(angles),
    ]
    ct, mri = expit(logit([[a], [b]]) + 1.993 * ring)
    ends = [min(ct - mri), max(ct - mri), min(ct / mri), max(ct / mri)]
    assert narrow[["lower", "upper", "ratio_lower", "ratio_upper"]].tolist() == pytest.approx(
        ends, abs=2e-4
    )
    assert row.lower <= narrow.lower and row.upper >= narrow.upper
    # With equal means, a study's tables add up to one, in all but their binomial coefficients.
    added = jv.read_studies(schuetz.to_frame().groupby("study").sum(numeric_only=True))
    ways = [
        (gammaln(pairs.sum(1) + 1) - gammaln(pairs + 1).sum(1)).sum()
        for pairs in (one.counts[:, :4].reshape(-1, 2) for one in (schuetz, added))
    ]
    alike = jv.fit(added, prevalence=False).loglik + ways[0] - ways[1]
    both = found.likelihood_ratio.loc["both"]
    assert (both.df, both.chi_square) == pytest.approx((2, 2 * (fit.loglik - alike)), abs=0.01)


def test_direct_and_indirect_evidence_part_where_the_studies_do():
    """The tests are alike in the studies that give both, and far apart in the others."""
    alike = jv.simulate(dict.fromkeys(TRUTH, 0.8), model=SHARED, n_studies=30, sizes=800, seed=1)
    apart = jv.simulate(
        TRUTH | {"sensitivity[B]": 0.4}, model=SHARED, n_studies=60, sizes=800, seed=2
    )
    single = apart.take(np.tile([True, False, False, True], 30)).to_frame()
    table = pd.concat([alike.to_frame(), single.assign(study="Alone " + single.study)])
    found = jv.compare_tests(jv.fit(table, model=SHARED)).evidence.loc["A", "B"]
    row = found.loc["sensitivity"]
    assert row.direct_lower < 0 < row.direct_upper and row.indirect_lower < 0.5 < row.indirect_upper
    assert row.p_disagreement < 1e-4 and found.p_disagreement["specificity"] > 0.05
    direct = jv.fit(table, model=jv.SeveralTests("test", direct=True))
    assert direct.n_studies == 30 and direct.loglik == pytest.approx(
        jv.fit(alike, model=SHARED).loglik
    )


def test_a_network_says_which_comparison_has_no_direct_study(network):
    found = jv.compare_tests(network)
    assert "No study compares 'A' with 'C' directly" in found.notes[0]
    assert found.differences.direct_studies.tolist() == [10, 10, 0, 0, 10, 10]
    assert found.evidence.index.droplevel(2).unique().tolist() == [("A", "B")]
    ranks = found.ranks.loc["sensitivity"]
    assert ranks.index.tolist() == ["A", "B", "C"] and ranks["rank"].tolist() == [1, 2, 3]
    assert ranks.probability_best.sum() == pytest.approx(1)
    agrees = (found.differences.p_value < 0.05) == (
        found.differences.lower * found.differences.upper > 0
    )
    assert agrees.all()
    assert {text.get_text() for text in jv.plot.network(network).texts} >= {"10", "C\n(10 studies)"}
    assert len(jv.plot.sroc(network).collections[-1].get_segments()) == 20


def test_a_networks_integral_is_the_oracles(network):
    """Each study's integral has places for two tests, and the review has three."""
    values = np.array([0.9, 0.75, 0.6, 0.8, 0.85, 0.95, 0.8, 0.6, 0.3, 0.2, -0.4])
    studies = network.studies.take(range(12))
    found = reference.settled(studies, values, model=SHARED)
    np.testing.assert_allclose(found, by_oracle(studies, values), atol=0.005 / 8)


def test_evidence_from_derivatives_is_that_from_refits(network, monkeypatch):
    steps, by_newton = [], MeansInParts._by_newton

    def recorded(*arguments):
        steps.append(by_newton(*arguments))
        return steps[-1]

    monkeypatch.setattr(MeansInParts, "_by_newton", recorded)
    quick = jv.compare_tests(network).evidence
    assert steps and all(steps)
    monkeypatch.setattr(MeansInParts, "_by_newton", lambda *_: None)
    refitted = jv.compare_tests(network).evidence
    points = ["direct", "indirect"]
    np.testing.assert_allclose(quick[points], refitted[points], atol=5e-4)
    np.testing.assert_allclose(quick, refitted, atol=5e-3)


def test_a_test_with_no_errors_has_an_exact_bound():
    counts = (studies := jv.simulate(TRUTH, model=SHARED, n_studies=8, seed=4)).counts.copy()
    counts[::2, 1] = 0
    fit = jv.fit(studies.with_counts(counts), model=SHARED)
    assert "No study has any false negatives with A" in fit.warnings[0]
    assert fit.estimates.lower.iloc[0] == pytest.approx(0.025 ** (1 / counts[::2, 0].sum()))
    row = jv.compare_tests(fit).differences.iloc[0]
    assert 0 < row.lower < row.difference < row.upper < 1


def test_a_missing_test_leaves_the_other_ones_likelihood():
    studies = jv.simulate(TRUTH, model=SHARED, n_studies=8, seed=5).take([0, 3, *range(4, 16)])
    values = [0.9, 0.75, 0.8, 0.85, 0.7, 0.6, 0.5, 0.9, 0.5, 0.3, -0.4, 0.2]
    found = reference.settled(studies, values, model=jv.SeveralTests(dependence="factor"))
    for row, own in enumerate(np.reshape(values, (6, 2)).T):
        tau = 2 / np.pi * np.arcsin(np.sin(np.pi / 2 * own[4:]).prod())
        alone = reference.settled(studies.take([row, 4, 5]), [*own[:4], tau], prevalence=False)
        assert found[row] == pytest.approx(alone[0], abs=2e-4)


def test_the_command_prints_an_answer(run):
    status, out, err = run("fit", reference.data("schuetz_ct_mri"), "--tests", "test")
    assert status == 0 and "Differences and ratios" in out and "separate study" not in err
    result = json.loads(
        run("fit", reference.data("schuetz_ct_mri"), "--tests", "Test", "--json")[1]
    )
    assert result["compare_tests"]["differences"][0]["difference"] == pytest.approx(0.072, abs=1e-3)
    assert result["options"]["model"]["kind"] == "several-tests"
