"""The sections on why studies differ: the fit's own covariates, and subgroups."""

from functools import partial
from typing import Any

import numpy as np

from jaxvine import plot
from jaxvine.analysis import subgroups as analysis
from jaxvine.analysis.contrasts import differences
from jaxvine.analysis.regression import ALL, examine
from jaxvine.kinds.covariates import levels_of
from jaxvine.plot.trends import numeric_covariates
from jaxvine.presentation import words
from jaxvine.report import figures, methods, offered, prose, results, tables
from jaxvine.report.document import Section
from jaxvine.report.review import Review

_NOT_RANDOMISED = "Studies were not randomised, so a difference may have other causes."
#: A difference with a smaller p-value is called one.
_CLEAR = 0.05


def covariates(section: Section, review: Review) -> None:
    """For a fit that has them. The accuracy at each level is in the sections above."""
    found = examine(review.fit)
    by_column = {column: tests.droplevel(0) for column, tests in found.tests.groupby(level=0)}
    section.say(*(_verdict(column, tests) for column, tests in by_column.items()), _NOT_RANDOMISED)
    section.say(*prose.new_notes(review, found.notes))
    for column, tests in by_column.items():
        caption = f"Does accuracy differ by {column}?"
        section.table(caption, tables.ratio_test_rows(tests), tables.RATIO_TEST_NOTE)
        section.used(methods.COVARIATE_TESTS)
    _effects(section, review)
    _odds_ratios(section, review, found.odds_ratios)
    for column in numeric_covariates(review.model):
        _bubble_plot(section, review, column)


def subgroups(section: Section, review: Review) -> None:
    """The report's model again, with the column `by` as a further covariate."""
    options = review.fit.options
    if review.subgroup_variances is not None:
        options["variances"] = review.subgroup_variances
    found = analysis.subgroups(
        review.studies,
        str(review.by),
        blank=review.blank,
        at=review.at,
        device=review.device,
        **options,
    )
    grouped = review.with_fit(found.fit)
    column, were_tested = _differences(section, review, grouped, found), len(found.tests) > 0
    section.used(methods.subgroups(grouped.model, column, were_tested))
    summaries = analysis.group_summaries(found.fit, column, review.at)
    is_slope = column in numeric_covariates(grouped.model)
    if grouped.shows_areas and not is_slope:
        tables.areas(section, grouped)
    _odds_ratios(section, grouped, found.odds_ratios)
    tables.several_summaries(section, grouped, summaries, f"Accuracy by {column}")
    if were_tested:
        rows = tables.ratio_test_rows(found.tests)
        section.table("Does accuracy differ?", rows, tables.RATIO_TEST_NOTE)
    tables.variances(section, grouped, found.variances)
    if is_slope:
        _effects(section, grouped)
        _bubble_plot(section, grouped, column)
        return

    results.new_study(section, grouped)
    if grouped.has("compare_tests"):
        table = differences(found.fit, found.fit.level)
        offered.test_differences(section, grouped, table, f" by {column}")
    if grouped.has("threshold_accuracy"):
        section.say(*(finding.text for finding in grouped.by_threshold.findings))
        offered.best_threshold(section, grouped, f" by {column}")
    if grouped.has("sroc"):
        figures.summary_roc(section, grouped, f"Summary ROC plot by {column}")
    figures.studies_and_summaries(section, grouped, f" by {column}")


def briefly(section: Section, review: Review, grouped: Review, found: analysis.Subgroups) -> None:
    """For a plan's subgroups, whose accuracy stands in the table of all analyses."""
    column = _differences(section, review, grouped, found)
    if len(found.tests):
        rows = tables.ratio_test_rows(found.tests)
        section.table(f"Does accuracy differ by {column}?", rows, tables.RATIO_TEST_NOTE)
        section.used(methods.COVARIATE_TESTS)
    _odds_ratios(section, grouped, found.odds_ratios, f" by {column}")
    if found.variances:
        section.used(methods.EQUAL_VARIANCES)
    if column in numeric_covariates(grouped.model):
        _bubble_plot(section, grouped, column)
    elif grouped.has("sroc"):
        figures.summary_roc(section, grouped, f"Summary ROC plot by {column}")


def _differences(
    section: Section, review: Review, grouped: Review, found: analysis.Subgroups
) -> str:
    """Says whether the subgroups differ, and what is doubtful. Returns their column."""
    column = str(found.groups.index.names[-1])
    if grouped.model.pooled_means and not review.model.pooled_means:
        section.used(methods.SANDWICH)
    section.say(_verdict(column, found.tests), _NOT_RANDOMISED)
    if (p := _p_of_accuracy(found.tests)) < _CLEAR:
        section.warnings.append(
            f"Accuracy differs by {column} ({words.p_equals(p)}), so the summary of all studies "
            "may not hold in a particular setting."
        )
    # The first screen has what is doubtful about the main analysis too.
    said = {one.code for one in review.findings if one.bears_on_conclusion} - {"blanks-left-out"}
    again = {str(one) for one in found.fit.findings if one.code in said}
    notes = [note for note in (*found.notes, *found.fit.warnings) if note not in again]
    known = (*found.findings, *found.fit.findings, *found.fit.studies.findings)
    section.say(*(prose.plain(grouped, note) for note in prose.new_notes(review, notes, known)))
    return column


def _p_of_accuracy(tests: Any) -> float:
    """From one covariate's tests. NaN if they have no joint test of accuracy."""
    p_values = tests.p_value.drop("prevalence", errors="ignore")
    if "accuracy" in p_values and "shape" not in p_values:
        # In the HSROC model, another threshold is only another place on the same curve.
        p_values = p_values[["accuracy"]]
    elif ALL in p_values:
        p_values = p_values[[ALL]]
    return float(p_values.iloc[0]) if len(p_values) == 1 else np.nan


def _verdict(column: str, tests: Any) -> str:
    if np.isnan(p := _p_of_accuracy(tests)):
        return ""
    verdict = "differs" if p < _CLEAR else "does not clearly differ"
    return f"Accuracy {verdict} by {column} ({words.p_equals(p)})."


def _effects(section: Section, review: Review) -> None:
    estimates, status = review.fit.estimates.drop(columns="se"), review.fit.status
    rows = [["Effect", f"Estimate ({review.level} CI)"]]
    for term in review.model.terms:
        text = words.with_status(words.numbers(estimates.loc[term.name]), status[term.name])
        rows.append([words.measure(term.name), text])
    note = (
        "A level's effect is against the first level, and a number's is for each unit of it. An "
        "effect on a proportion is on its link scale: with logit margins, a log odds ratio."
    )
    section.table("The covariates' effects", rows, note)


def _odds_ratios(section: Section, review: Review, table: Any, ending: str = "") -> None:
    """`ending` ends the caption."""
    if not len(table):
        return
    rows = [["Effect", f"Ratio ({review.level} CI)"]]
    for term in review.model.terms:
        name = term.name.partition(":")[2]
        if term.target == "accuracy" and name in table.index:
            label = f"Each unit of {term.column}"
            if term.level is not None:
                first = levels_of(review.studies, term.column)[0]
                label = f"{term.column} = {term.level} against {first}"
            rows.append([label, words.numbers(table.loc[name], 2)])
    note = "A ratio above 1 means a higher curve, and so a more accurate test at any threshold."
    section.table(f"Relative diagnostic odds ratios{ending}", rows, note)
    section.used(methods.ODDS_RATIOS)


def _bubble_plot(section: Section, review: Review, column: str) -> None:
    note = "Each marker is a study's result, and a line is a summary."
    if review.has("threshold_accuracy"):
        note += " A study is shown at its nearest threshold to the summary's."
    draw = partial(plot.bubble, review.fit, column=column, at=review.at)
    section.figure(f"Accuracy against {column}", draw, note, "y")
