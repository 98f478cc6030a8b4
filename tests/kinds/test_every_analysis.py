"""Each kind of review with each analysis: it works, or says why not, as the manual has it."""

import json
import re
from functools import cache, partial

import numpy as np
import pytest
import reference
from every_kind import KINDS, cases, review
from scipy.special import expit, logit

import jaxvine as jv
from jaxvine.analysis.availability import NEEDS, why_not
from jaxvine.data.groups import column_of
from jaxvine.fitting.result import solution_of
from jaxvine.kinds import KINDS as REGISTERED
from jaxvine.kinds import as_kind, choose_model

#: The kinds that each column of the manual's table stands for.
COLUMNS = {
    "default": ["default", "bivariate"],
    "one proportion": ["one proportion"],
    "HSROC": ["hsroc"],
    "clustered": ["clustered"],
    "several tests": ["shared", "separate", "factor", "vine"],
    "thresholds": ["thresholds"],
    "hybrid": ["hybrid"],
    "joint": ["joint"],
    "no gold standard": ["imperfect"],
    "paired": ["paired"],
}
SAVED = sorted(path.stem for path in (reference.ROOT / "tests/fixtures/fit_format_2").iterdir())
SIDES = ("sensitivity", "specificity")


def in_order(table, name="estimate", lowest=0.0, highest=1.0):
    """Whether each estimate is finite, in range, and inside an interval that has some width."""
    ends = ["lower", "upper"] if name == "estimate" else [f"{name}_lower", f"{name}_upper"]
    lower, estimate, upper = table[[ends[0], name, ends[1]]].to_numpy(float).T
    inside = (lowest <= lower) & (lower < estimate) & (estimate < upper) & (upper <= highest)
    return len(table) > 0 and bool((inside & np.isfinite(upper - lower)).all())


def rows_named(table, names):
    return table[table.index.get_level_values(-1).isin(names)]


def sides(fit):
    return rows_named(jv.accuracy(fit), SIDES)


def accuracy_columns(table):
    return [name for name in table if re.fullmatch(r"(sensitivity|specificity)(\[.*\])?", name)]


def check_accuracy(fit):
    # A given prevalence has no interval.
    table = jv.accuracy(fit, prevalence=0.2).query("measure != 'prevalence'")
    assert in_order(table, highest=np.inf) and in_order(sides(fit))


def check_predict(fit):
    new, pooled = rows_named(jv.predict(fit), SIDES), sides(fit)
    assert in_order(new) and new.estimate.to_numpy() == pytest.approx(pooled.estimate)
    assert ((new.upper - new.lower).to_numpy() > 0.99 * (pooled.upper - pooled.lower)).all()


def check_summary_of_findings(fit):
    table = jv.summary_of_findings(fit, 0.2)
    assert in_order(table, "at_0.2", highest=1000) and (table.studies > 0).all()
    expected = 200 * rows_named(sides(fit), ["sensitivity"]).estimate
    assert rows_named(table, ["True positives"])["at_0.2"].to_numpy() == pytest.approx(expected)


def check_sroc(fit):
    found = jv.sroc(fit)
    shapes = list(found.values()) if isinstance(found, dict) else [found]
    points = np.ravel([shape.point[list(SIDES)] for shape in shapes])
    assert points == pytest.approx(sides(fit).estimate.to_numpy())
    for shape in shapes:
        for region in (shape.confidence[list(SIDES)], shape.prediction[list(SIDES)]):
            assert ((region.min() < shape.point) & (shape.point < region.max())).all()
            assert ((region >= 0) & (region <= 1)).all(axis=None)


def check_areas(fit):
    found = jv.areas(fit)
    count = len(found.areas)
    assert in_order(found.areas) and (found.areas.estimate > 0.6).all()
    assert len(found.differences) == count * (count - 1) // 2
    assert found.differences.p_value.between(0, 1).all()


def check_deeks(fit):
    found = jv.deeks(fit)
    assert 0 < found.p_value < 1 and found.se > 0


def check_i_squared(fit):
    assert jv.i_squared(fit).i_squared.between(0, 1).all()


def check_hsroc(fit):
    table = jv.hsroc(fit)
    accuracy, threshold, shape = (
        rows_named(table, [name]).estimate.to_numpy() for name in ("Lambda", "Theta", "beta")
    )
    sensitivity = expit((accuracy / 2 + threshold) * np.exp(-shape / 2))
    assert sensitivity == pytest.approx(rows_named(sides(fit), ["sensitivity"]).estimate)
    assert in_order(table, lowest=-np.inf, highest=np.inf)


def check_revman(fit):
    table = jv.revman(fit)
    means = rows_named(table, ["E(logitSe)", "E(logitSp)"]).value.to_numpy()
    assert means == pytest.approx(logit(sides(fit).estimate)) and np.isfinite(table.value).all()


def check_study_weights(fit):
    weights = jv.study_weights(fit)
    totals = weights.groupby(level=0).sum() if weights.index.nlevels > 1 else weights.sum()
    assert totals.to_numpy() == pytest.approx(100) and (weights > 0).all(axis=None)


def check_shrunken(fit):
    table = jv.shrunken(fit)
    assert len(table) == fit.n_studies and all(in_order(table, side) for side in SIDES)


def check_non_evaluable(fit):
    found = jv.non_evaluable(fit, joint=False)
    assert found.probabilities.estimate.between(0, 0.3).all()
    assert in_order(found.conventions, "sensitivity")


def check_compare_tests(fit):
    differences = jv.compare_tests(fit).differences
    assert in_order(differences.rename(columns={"difference": "estimate"}), lowest=-1)


def check_threshold_accuracy(fit):
    table = jv.threshold_accuracy(fit).thresholds
    assert all(in_order(table, side) for side in SIDES)


def check_against_reference(fit):
    values = jv.against_reference(fit).select_dtypes(float)
    assert values.size and ((values > 0) & (values < 1)).all(axis=None)


def check_against_cohorts(fit):
    table = jv.against_cohorts(fit)
    assert set(table.index.get_level_values("studies")) == {"all", "cohorts"}
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()


def check_network(fit):
    assert jv.plot.network(fit).texts


def check_leave_one_out(fit):
    table = jv.leave_one_out(fit)
    assert len(table) == len(set(fit.studies.labels)) and table.converged.all()
    assert all(in_order(table, name) for name in accuracy_columns(table))
    assert table["shift"].between(1e-4, 3).all()


def check_cumulative(fit):
    table = jv.cumulative(fit)
    assert table.studies.iloc[-1] == len(set(fit.studies.labels))
    last = table[accuracy_columns(table)].iloc[-1].to_numpy()
    assert last == pytest.approx(sides(fit).estimate.to_numpy(), abs=1e-3)


def check_without_high_risk(fit):
    table = jv.without_high_risk(fit).estimates
    whole, rest = rows_named(table, ["none"]), rows_named(table, ["Any domain"])
    assert in_order(rest, "sensitivity") and 0 < rest.studies.sum() < whole.studies.sum()


def check_profile(fit):
    table = jv.profile(fit, [fit.estimates.index[0]])
    assert in_order(table, lowest=-np.inf, highest=np.inf)


def check_bootstrap(fit):
    found = jv.bootstrap(fit, 20, seed=1)
    assert found.n_failed <= 2 and list(found.estimates.index) == list(fit.estimates.index)
    first, spread = fit.estimates.iloc[0], found.estimates.se.iloc[0]
    assert abs(found.replicates.iloc[:, 0].median() - first.estimate) < 1.5 * first.se
    assert 0.4 < spread / first.se < 2.5


#: Those that read only the fit, and those that fit again.
READING = {
    "accuracy": check_accuracy,
    "predict": check_predict,
    "summary_of_findings": check_summary_of_findings,
    "sroc": check_sroc,
    "areas": check_areas,
    "deeks": check_deeks,
    "i_squared": check_i_squared,
    "hsroc": check_hsroc,
    "revman": check_revman,
    "study_weights": check_study_weights,
    "threshold_accuracy": check_threshold_accuracy,
    "network": check_network,
}
REFITTING = {
    "shrunken": check_shrunken,
    "non_evaluable": check_non_evaluable,
    "compare_tests": check_compare_tests,
    "against_reference": check_against_reference,
    "against_cohorts": check_against_cohorts,
    "leave_one_out": check_leave_one_out,
    "cumulative": check_cumulative,
    "without_high_risk": check_without_high_risk,
    "profile": check_profile,
    "bootstrap": check_bootstrap,
}
ANALYSES = READING | REFITTING
#: Refits of these take seconds each.
COSTLY = ("vine", "joint", "imperfect", "paired", "thresholds")


def works_or_says_why(fit, analysis):
    if reason := why_not(solution_of(fit).model, analysis):
        function = jv.plot.network if analysis == "network" else getattr(jv, analysis)
        with pytest.raises(jv.InputError, match=re.escape(reason)):
            function(fit)
    else:
        ANALYSES[analysis](fit)


@cache
def fitted(name, covariates=None):
    fit = jv.fit(review(name), covariates=covariates, **KINDS[name])
    assert fit.converged
    return fit


def manual_table():
    """For each analysis in the manual's table, its cell under each column."""
    text = (reference.ROOT / "docs/which_model.md").read_text()
    lines = re.search(r"^\| analysis \|.*?\n\n", text, re.DOTALL | re.MULTILINE)[0].strip()
    header, _, *rows = ([x.strip() for x in line.split("|")[1:-1]] for line in lines.split("\n"))
    return {
        analysis: dict(zip(header[1:], cells, strict=True))
        for names, *cells in rows
        for analysis in re.findall(r"`(?:plot\.)?(\w+)`", names)
    }


def test_these_tests_cover_every_kind_and_every_analysis_that_has_needs():
    assert {as_kind(options.get("model")).name for options in KINDS.values()} == set(REGISTERED)
    assert sorted(name for names in COLUMNS.values() for name in names) == sorted(KINDS)
    assert set(NEEDS) <= set(ANALYSES) <= set(manual_table())


@pytest.mark.parametrize("column", COLUMNS)
def test_the_manual_shows_what_is_available(column):
    for name in COLUMNS[column]:
        model = choose_model(**KINDS[name]).bind(review(name))
        shown = {analysis: cells[column] for analysis, cells in manual_table().items()}
        assert shown == {
            analysis: "no" if why_not(model, analysis) else "yes" for analysis in shown
        }


@pytest.mark.parametrize("analysis", READING)
@pytest.mark.parametrize("name", cases(SAVED))
def test_a_saved_fit_with_each_analysis(name, analysis):
    path = reference.ROOT / f"tests/fixtures/fit_format_2/{name}.json"
    works_or_says_why(jv.Fit.load(path), analysis)


@pytest.mark.parametrize("analysis", READING)
@pytest.mark.parametrize("name", cases([name for name in KINDS if name not in SAVED]))
def test_a_new_fit_with_each_analysis(name, analysis):
    works_or_says_why(fitted(name), analysis)


@pytest.mark.parametrize("analysis", READING)
@pytest.mark.parametrize("name", cases(long=["vine", "paired"]))
def test_a_fit_with_a_covariate_with_each_analysis(name, analysis):
    works_or_says_why(fitted(name, "setting"), analysis)


@pytest.mark.parametrize("analysis", REFITTING)
@pytest.mark.parametrize("name", cases(long=COSTLY))
def test_each_analysis_that_refits(name, analysis):
    works_or_says_why(fitted(name), analysis)


@pytest.mark.parametrize("analysis", REFITTING)
@pytest.mark.parametrize("name", cases(long=set(KINDS) - {"hsroc", "shared"}))
def test_each_analysis_that_refits_with_a_covariate(name, analysis):
    works_or_says_why(fitted(name, "setting"), analysis)


@pytest.mark.parametrize("name", cases(long=["vine", "imperfect", "paired"]))
def test_subgroups(name):
    found, plain = jv.subgroups(review(name), "setting", **KINDS[name]), fitted(name)
    assert in_order(found.groups, "sensitivity") and found.tests.p_value.between(0, 1).all()
    assert set(rows_named(found.groups, ["clinic"]).studies) == {8}
    assert set(rows_named(found.groups, ["hospital"]).studies) == {6}
    nested = jv.likelihood_ratio(plain, found.fit)
    assert nested.df == sum(":setting" in row for row in found.fit.estimates.index)
    # The test of all effects leaves out that on prevalence.
    together = found.tests.iloc[-1]
    if together.df == nested.df:
        assert together.chi_square == pytest.approx(nested.chi_square, abs=0.02)
    else:
        assert together.df == nested.df - 1 and together.chi_square < nested.chi_square + 0.02


@pytest.mark.parametrize("name", cases(long=["vine", "paired"]))
def test_a_fit_with_a_covariate_is_saved_whole_and_its_options_repeat_it(name, tmp_path):
    fit = fitted(name, "setting")
    fit.save(tmp_path / "fit.json")
    copy = jv.Fit.load(tmp_path / "fit.json")
    assert copy.to_dict() == fit.to_dict() and repr(copy) == repr(fit)
    assert jv.accuracy(copy).equals(jv.accuracy(fit))
    options = json.loads(json.dumps(copy.to_dict()["options"]))
    again = jv.fit(copy.studies, start=copy, **options)
    assert again.loglik == pytest.approx(fit.loglik, abs=2e-3)
    assert list(again.estimates.index) == list(fit.estimates.index)


@pytest.mark.parametrize("name", cases(long=["vine", "paired", "imperfect"]))
def test_a_simulation_keeps_the_design_and_has_the_fits_effects(name):
    """One effect is held far from zero. Refits of what that fit simulates must find it again."""
    studies = review(name)
    effects = [row for row in fitted(name, "setting").estimates.index if ":setting" in row]
    effect = next(row for row in effects if not row.startswith("prevalence"))
    refit = partial(jv.fit, covariates="setting", **KINDS[name])
    truth = refit(studies, hold={effect: -1.5})
    drawn = [jv.simulate(truth, seed=seed) for seed in range(3)]
    for one in drawn:
        assert one.labels == studies.labels and one != studies
        assert column_of(one, "setting") == column_of(studies, "setting")
        assert (one.counts.sum(1) == studies.counts.sum(1)).all()
    estimates, errors = np.transpose([refit(one).estimates.loc[effect].iloc[:2] for one in drawn])
    assert abs(estimates.mean() + 1.5) < 3 * errors.mean() / len(drawn) ** 0.5
    assert estimates.mean() < -0.5
