"""The fixed-effect estimate, the cohorts alone, influence, and the order of findings."""

import numpy as np
import pytest
import reference
from scipy import stats

import jaxvine as jv

RATIOS = ["lr_positive", "lr_negative", "diagnostic_odds_ratio"]


def pooled(counts):
    return jv.fixed_effect(jv.Studies.from_counts(counts)).droplevel(0)


def test_two_odds_ratios_of_19_pool_to_19():
    counts = [[190, 10, 10, 10], [10, 10, 10, 190]]
    assert pooled(counts).estimate["diagnostic_odds_ratio"] == pytest.approx(19)


def test_the_odds_ratio_of_the_berkeley_admissions():
    """R's mantelhaen.test(UCBAdmissions) gives these."""
    counts = [
        [512, 313, 89, 19],
        [353, 207, 17, 8],
        [120, 205, 202, 391],
        [138, 279, 131, 244],
        [53, 138, 94, 299],
        [22, 351, 24, 317],
    ]
    found = pooled(counts).loc["diagnostic_odds_ratio"].tolist()
    assert found == pytest.approx([0.9046968, 0.7719074, 1.0603298], abs=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_pooled_ratios_lie_among_the_studies_own(seed):
    counts = np.random.default_rng(seed).lognormal(3, 1.5, (2, 4)).astype(int) + 1
    own = jv.study_measures(jv.Studies.from_counts(counts))
    for name in RATIOS:
        values = own.xs(name, level="measure")
        assert values.estimate.min() <= pooled(counts).estimate[name] <= values.estimate.max()
        assert pooled(counts[:1]).loc[name].tolist() == pytest.approx(values.iloc[0].tolist())


def test_a_pooled_likelihood_ratios_interval_has_the_width_of_its_sampling_error():
    sizes, shares = np.array([[400, 100], [150, 900]]), np.array([[0.8, 0.4], [0.4, 0.2]])
    positives = np.random.default_rng(0).binomial(sizes, shares, (20_000, 2, 2))
    above, below = (positives * sizes[:, ::-1] / sizes.sum(1, keepdims=True)).sum(1).T
    row = pooled([[320, 80, 40, 60], [60, 90, 180, 720]]).loc["lr_positive"]
    error = np.log(row.upper / row.estimate) / stats.norm.ppf(0.975)
    assert error == pytest.approx(np.log(above / below).std(), rel=0.03)


def test_the_most_influential_study_is_not_chosen_by_prevalence():
    random = np.random.default_rng(3)
    sizes = np.c_[random.binomial(300, 0.3, 12), np.full(12, 200)]
    shares = random.uniform(0.78, 0.88, (12, 2))
    sizes[0], shares[0], shares[1, 0] = (90, 9000), 0.83, 0.5
    right = (sizes * shares).round().astype(int)
    counts = np.c_[right[:, 0], sizes - right, right[:, 1]]
    table = jv.leave_one_out(jv.fit(jv.Studies.from_counts(counts)))
    assert (table.prevalence - table.prevalence.median()).abs().argmax() == 0
    assert table["shift"].argmax() == 1


def test_findings_that_bear_on_the_conclusion_come_first(example):
    table = example.take(range(5)).to_frame().assign(design="case-control")
    bears = [finding.bears_on_conclusion for finding in jv.fit(table).findings]
    assert bears[0] and not bears[-1] and bears == sorted(bears, reverse=True)


@pytest.mark.slow
def test_the_cohorts_own_predictive_values(run):
    path, marks = reference.data("hybrid_simulated"), {"design": "case-control"}
    fit = jv.fit(path, model=jv.Hybrid(marks))
    found = jv.against_cohorts(fit)
    alone = jv.fit(jv.read_studies(path, where={"design": "cohort"}), truncated=True)
    for key, own in (("all", fit), ("cohorts", alone)):
        expected = jv.accuracy(own).loc["ppv"].tolist()
        assert found.loc["ppv", key].tolist() == pytest.approx(expected, abs=1e-4)
    assert "cohorts" in run("fit", path, "--case-control", "design=case-control")[1]
    by_design = jv.against_cohorts(jv.fit(path, model=jv.Hybrid(marks), covariates="design"))
    assert by_design.xs("cohorts", level="studies").estimate.notna().sum() == 5
