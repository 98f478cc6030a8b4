"""Fits with covariates, by level and at given values, and subgroups."""

import json

import numpy as np
import pytest
from scipy.special import expit, logit

import jaxvine as jv

pytestmark = pytest.mark.slow
TWO = {"prevalence": False}


@pytest.fixture(scope="module")
def by_design(example):
    return jv.fit(example, covariates="design", **TWO)


def with_column(example, values):
    return jv.Studies.from_counts(example.counts, example.labels, {"group": values})


def test_each_level_is_what_it_would_be_as_the_first(example, by_design):
    swapped = jv.fit(
        with_column(example, example.covariates.design.replace({"cohort": "a"})),
        covariates="group",
        **TWO,
    )
    measures = jv.accuracy(by_design, 0.2)
    assert measures.index.levels[0].tolist() == ["design = chart review", "design = cohort"]
    expected = swapped.estimates.iloc[:2].drop(columns="se")
    np.testing.assert_allclose(measures.loc["design = cohort"].iloc[:2], expected, atol=2e-4)
    for analysis in (jv.accuracy, jv.predict):
        ours, theirs = (
            analysis(by_design, at={"design": "cohort"}),
            analysis(swapped, at={"group": "a"}),
        )
        np.testing.assert_allclose(ours, theirs, rtol=3e-3)
    shapes = jv.sroc(by_design)
    assert shapes["design = cohort"].point.tolist() == pytest.approx(
        expected.estimate.tolist(), abs=2e-4
    )
    assert "Summary ROC, design = cohort" in repr(shapes)
    with pytest.raises(jv.InputError, match="Choose from: chart review, cohort"):
        jv.accuracy(by_design, at={"design": "trial"})


def test_a_numeric_covariate_at_given_values_and_as_bubbles(example):
    fit, years = jv.fit(example, covariates="year", **TWO), example.covariates.year
    estimates = fit.estimates.estimate
    expected = expit(
        logit(estimates.sensitivity) + estimates["sensitivity:year"] * (years.max() - years.mean())
    )
    assert jv.accuracy(fit, at={"year": years.max()}).estimate["sensitivity"] == pytest.approx(
        expected
    )
    assert jv.accuracy(fit).estimate["sensitivity"] == pytest.approx(estimates.sensitivity)
    left, _ = jv.plot.bubble(fit).axes
    assert left.lines[0].get_xydata()[-1].tolist() == pytest.approx([years.max(), expected])
    assert left.collections[-1].get_offsets()[:, 0].tolist() == years.tolist()
    widths = [
        np.ptp(logit(jv.predict(fit, at={"year": x}).iloc[0, 1:])) for x in (years.mean(), 2060)
    ]
    assert widths[1] > widths[0]


def test_the_plots_are_by_level(by_design):
    texts = [text.get_text() for text in jv.plot.forest(by_design).axes[0].texts]
    sizes = by_design.studies.covariates.design.value_counts()
    assert f"design = cohort ({sizes['cohort']} studies)" in texts and texts.count("Summary") == 2
    for plot in (jv.plot.sroc, jv.plot.predictive_values):
        assert "design = cohort" in {
            text.get_text() for text in plot(by_design).get_legend().get_texts()
        }


def test_subgroups_count_their_studies_and_treat_blanks(example, by_design):
    values = [None, None, None, *example.covariates.design[3:]]
    omitted = jv.subgroups(with_column(example, values), "Group", blank="omit", **TWO)
    assert omitted.groups.studies.sum() == 21 and "Left out" in omitted.notes[0]
    plain = jv.fit(example.take(range(3, 24)), **TWO)
    assert omitted.tests.chi_square["all"] == pytest.approx(
        2 * (omitted.fit.loglik - plain.loglik), abs=5e-3
    )
    grouped = jv.subgroups(with_column(example, values), "group", **TWO)
    assert (
        grouped.groups.studies["not reported"] == 3
        and "as the group 'not reported'" in grouped.notes[0]
    )
    with pytest.raises(jv.InputError, match='blank="omit"'):
        jv.fit(with_column(example, values), covariates="group")


def test_a_group_with_no_errors_gets_an_exact_bound(example):
    for perfect in "ab":
        counts, groups = example.counts.copy(), np.array(["a", "b"] * 12)
        counts[groups == perfect, 1] = 0
        found = jv.subgroups(
            with_column(example.with_counts(counts), groups), "group", **TWO
        ).groups
        bound = 0.025 ** (1 / counts[groups == perfect, 0].sum())
        assert found.loc[perfect].iloc[2:5].tolist() == pytest.approx([1, bound, 1])
        other = found.drop(perfect).iloc[0]
        assert 0.75 < other.sensitivity_lower < other.sensitivity < other.sensitivity_upper < 0.98


def test_the_flags(run, review, by_design):
    flags = "--no-prevalence", "--json"
    found = json.loads(run("fit", review, "--by", "design", "--at", "design=cohort", *flags)[1])
    assert sum(row["studies"] for row in found["subgroups"]["groups"]) == 24
    assert found["accuracy"][0]["estimate"] == pytest.approx(
        jv.accuracy(by_design, at={"design": "cohort"}).estimate.iloc[0]
    )
    assert (
        len(
            json.loads(run("fit", review, "--covariate", "design", "--show", "sroc", *flags)[1])[
                "sroc"
            ]
        )
        == 2
    )
