"""A study's design must not mislead the default model through its prevalence."""

import numpy as np
import pandas as pd
import pytest
import reference
from scipy.special import expit, logit

import jaxvine as jv
from jaxvine.fitting import single

NAMES = [f"{tree} {1990 + i}" for i, tree in enumerate(["Oak", "Yew", "Ash", "Elm", "Box"] * 8)]


def review(seed, count=12, prevalence=0.3, sd=0.6, size=170):
    """Simulated cohorts of unequal size, whose prevalence is correlated with their accuracy."""
    random = np.random.default_rng(seed)
    correlation = [[1, -0.3, 0.3], [-0.3, 1, -0.5], [0.3, -0.5, 1]]
    effects = random.multivariate_normal([0, 0, 0], correlation, count) * [0.6, 0.6, sd]
    means = logit(np.column_stack([[0.85] * count] * 2 + [np.broadcast_to(prevalence, count)]))
    sensitivity, specificity, share = expit(means + effects).T
    total = np.rint(size * random.lognormal(0, 0.6, count)).astype(int) + 5
    ill = random.binomial(total, share)
    tp, tn = random.binomial(ill, sensitivity), random.binomial(total - ill, specificity)
    counts = {"TP": tp, "FN": ill - tp, "FP": total - ill - tn, "TN": tn}
    return pd.DataFrame({"study": NAMES[:count], **counts})


def codes(fit):
    return [finding.code for finding in fit.findings]


@pytest.mark.parametrize("empty", [["FP", "TN"], ["TP", "FN"]])
@pytest.mark.parametrize("seed", range(6))
def test_one_group_studies_are_kept_and_named_and_move_nothing(seed, empty):
    table = review(seed)
    # The largest studies, since a very small one could lack a group by chance.
    table.iloc[:, 1:] = sorted(table.to_numpy()[:, 1:].tolist(), key=sum, reverse=True)
    table.loc[:2, empty] = 0
    fit, bivariate = jv.fit(table), jv.fit(table, prevalence=False)
    cohorts = jv.fit(table.iloc[3:])
    assert fit.n_studies == 12
    (finding,) = (one for one in fit.findings if one.code == "one-group")
    assert all(name in finding.text for name in NAMES[:3]) and NAMES[3] not in finding.text
    found = fit.estimates.estimate
    np.testing.assert_allclose(found.iloc[:2], bivariate.estimates.estimate.iloc[:2], atol=0.02)
    assert found["prevalence"] == pytest.approx(cohorts.estimates.estimate["prevalence"], abs=0.03)
    assert "one-group" not in codes(jv.fit(table, **finding.remedies[0].options))


@pytest.mark.parametrize(("name", "expected"), [("silent", 0.867), ("zeros", 0.873)])
def test_the_reference_files_with_one_group_studies(name, expected):
    fit = jv.fit(reference.path(f"inputs/one_arm_{name}.csv"))
    assert fit.estimates.estimate["specificity"] == pytest.approx(expected, abs=0.02)
    assert "'Alder', 'Birch'" in fit.warnings[-1]


def test_a_small_cohort_with_no_case_counts_unless_the_user_says_not(tmp_path):
    table = review(1, prevalence=0.15)
    table.loc[0, ["TP", "FN", "FP", "TN"]] = 0, 0, 2, 12
    fit, as_designed = jv.fit(table), jv.fit(table, enrolled={NAMES[0]: "one-group"})
    assert "one-group" not in codes(fit) and NAMES[0] in fit.notices[0]
    # Counted as a cohort, the study is what `loglik` takes it for.
    plain = jv.loglik(fit.estimates.estimate, fit.studies.counts)
    assert fit.loglik == pytest.approx(np.asarray(plain).sum(), abs=2e-3)
    assert as_designed.estimates.estimate["prevalence"] > fit.estimates.estimate["prevalence"]

    as_designed.save(tmp_path / "fit.json")
    loaded = jv.Fit.load(tmp_path / "fit.json")
    assert loaded.options["enrolled"] == {NAMES[0]: "one-group"}
    assert jv.fit(table, **loaded.options).loglik == as_designed.loglik
    again = jv.simulate(as_designed, seed=1).counts
    assert again[0, :2].sum() == 0 and again[0].sum() == 14


def test_bad_statements_of_design_are_refused():
    with pytest.raises(jv.InputError, match="Did you mean 'Oak 1990'"):
        jv.fit(review(0), enrolled={"oak 1990 ": "cohort"})
    with pytest.raises(jv.InputError, match="has both diseased") as error:
        jv.fit(review(0), enrolled={"Oak 1990": "one-group"})
    fit = jv.fit(review(0), **error.value.finding.remedies[0].options)
    assert "case-control studies: 'Oak 1990'" in fit.notices[0]


def test_with_too_few_cohorts_no_prevalence_is_pooled():
    table = review(1, count=8)
    table.loc[:2, ["FP", "TN"]], table.loc[3:5, ["TP", "FN"]] = 0, 0
    fit = jv.fit(table)
    assert "no-prevalence" in codes(fit)
    pd.testing.assert_frame_equal(fit.estimates, jv.fit(table, prevalence=False).estimates)


def test_where_prevalence_moves_accuracy_both_are_shown():
    """Studies with a token control are not one-group studies, and mislead as much."""
    table = pd.read_csv(reference.path("inputs/one_arm_zeros.csv"))
    table.loc[:3, "FP"] = 1
    fit = jv.fit(table, enrolled="cohort")
    (finding,) = (one for one in fit.findings if one.code == "prevalence-moves-accuracy")
    without = jv.fit(table, **finding.remedies[0].options)
    assert finding.bears_on_conclusion and finding.code not in codes(without)
    for one in (fit, without):
        assert f"{one.estimates.estimate['specificity']:.1%}" in finding.text


def test_refits_whose_findings_nobody_reads_are_not_checked(monkeypatch, tglmm, tmp_path):
    checked = []
    monkeypatch.setattr(single, "prevalence_findings", lambda *given: checked.append(given) or [])
    jv.leave_one_out(tglmm)
    jv.bootstrap(tglmm, 20)
    design = {"seed": 1, "scenario": [{"name": "usual"}], "model": [{"name": "TGLMM"}]}
    jv.run_study(design, tmp_path / "study", replicates=2)
    assert not checked
    jv.fit_many([tglmm.studies])
    assert len(checked) == 1


def test_that_warning_is_rare_where_the_model_is_right():
    fits = jv.fit_many([review(seed, 8 + seed % 20) for seed in range(200)])
    assert sum("prevalence-moves-accuracy" in codes(fit) for fit in fits) <= 6


@pytest.mark.slow
def test_groups_of_equal_accuracy_and_unequal_prevalence_do_not_differ():
    prevalence, group = np.repeat(expit([-1.6, -0.1]), 15), np.repeat(["low", "high"], 15)
    tables = [review(seed, 30, prevalence).assign(group=group) for seed in range(40)]
    p_values = np.array([jv.subgroups(table, "group").tests.p_value["all"] for table in tables])
    assert (p_values < 0.05).sum() <= 6  # Adjusted for prevalence, half of them would.


def test_each_subgroup_has_its_own_prevalence_and_agrees_with_its_fit_alone():
    table = jv.read_studies(reference.data("pap")).to_frame()
    share = (table.TP + table.FN) / table[["TP", "FN", "FP", "TN"]].sum(axis=1)
    table["level"] = np.where(share > share.median(), "high", "low")
    found = jv.subgroups(table, "level")
    for level, rows in table.groupby("level"):
        own, alone = jv.accuracy(found.fit, at={"level": level}), jv.accuracy(jv.fit(rows))
        names = ["sensitivity", "specificity", "prevalence", "ppv", "npv"]
        np.testing.assert_allclose(own.estimate[names], alone.estimate[names], atol=0.02)
        assert found.groups.prevalence[level] == own.estimate["prevalence"]

    adjusted = jv.fit(table, covariates={"sensitivity": "level", "specificity": "level"})
    (finding,) = (one for one in adjusted.findings if one.code == "adjusted-for-prevalence")
    assert jv.fit(table, **finding.remedies[0].options).loglik == pytest.approx(found.fit.loglik)
