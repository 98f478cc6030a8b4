"""The tables that several sections show, as rows of text."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxvine.analysis.accuracy import accuracies
from jaxvine.analysis.results import ENDINGS, INTERVAL
from jaxvine.analysis.unpooled import study_measures
from jaxvine.analysis.variances import EqualVariances
from jaxvine.data import Studies
from jaxvine.fitting.summaries import Summaries
from jaxvine.kinds.summary import WHOLE
from jaxvine.model.cells import SIDES, VARIABLES
from jaxvine.presentation import words
from jaxvine.report import methods
from jaxvine.report.document import Section
from jaxvine.report.review import Review

LIKELIHOOD_RATIOS = ("lr_positive", "lr_negative")
_RATIOS = (*LIKELIHOOD_RATIOS, "diagnostic_odds_ratio")
_AT_PREVALENCE = ("prevalence", "ppv", "npv")
RATIO_TEST_NOTE = (
    "A small p says that the differences are more than chance. It allows for the number of "
    "studies, and for groups that vary unequally. The likelihood-ratio χ² does neither, and is "
    "given for comparison with other software."
)


def label(name: Any) -> str:
    """A summary's name at the head of a row or a column."""
    return words.capital(name) if name == WHOLE else words.summary_name(name)


def percents(values: Any) -> list[str]:
    """From rows of a proportion and its interval, a text for each, all to one precision."""
    rows = np.array(values, float).reshape(-1, len(INTERVAL))
    decimals = words.percent_decimals(rows.ravel())
    return [words.percents(row, decimals=decimals) for row in rows]


def side_columns(sides: Sequence[str]) -> list[str]:
    """In a result's table, the columns of each side's estimate and interval."""
    return [side + ending for side in sides for ending in ENDINGS]


def side_headings(sides: Sequence[str]) -> list[str]:
    return [f"Summary {side}" for side in sides]


def by_name(table: pd.DataFrame, names: Sequence[Any]) -> dict[Any, pd.DataFrame]:
    """The parts of a result's table, which has an outer index only if there are several `names`."""
    if len(names) == 1:
        return {names[0]: table}
    return {name: pd.DataFrame(table.xs(name, level=0)) for name in names}


def measures_by_study(studies: Studies) -> list[pd.DataFrame]:
    """Each row's own measures. Rows may share a name."""
    return [study_measures(studies.take([row])).droplevel(0) for row in range(len(studies))]


def measure_rows(tables: Sequence[pd.DataFrame], prefix: str = "") -> list[list[str]]:
    """A row for each measure that all the tables have, and a column for each table."""
    rows = []
    for name in (*SIDES, *_RATIOS, *_AT_PREVALENCE):
        if all(name in table.index for table in tables):
            title = words.capital(prefix + name) if name in VARIABLES else words.measure(name)
            in_words = words.numbers if name in _RATIOS else words.percents
            rows.append([title, *(in_words(table.loc[name]) for table in tables)])
    return rows


def several_summaries(section: Section, review: Review, summaries: Summaries, caption: str) -> None:
    """A row for each summary: its accuracy, and in further tables what follows from that."""
    measures, sides = accuracies(summaries, review.fit.level), list(summaries[0].sides)
    accuracy = [["", "Studies", *side_headings(sides)]]
    ratios = [["", *map(words.measure, _RATIOS)]]
    predictive = [["", "Summary prevalence", *map(words.measure, _AT_PREVALENCE[1:])]]
    for summary in summaries:
        name, table = words.summary_name(summary.name), measures[summary.name]
        count = len(summaries.study_numbers(summary))
        accuracy.append([name, f"{count:,}", *percents(table.loc[sides])])
        if len(sides) == 2:
            ratios.append([name, *(words.numbers(table.loc[ratio]) for ratio in _RATIOS)])
        if "ppv" in table.index:
            predictive.append([name, *(words.percents(table.loc[x]) for x in _AT_PREVALENCE)])

    intervals = f"With {review.level} confidence intervals."
    section.table(caption, accuracy, intervals)
    if len(ratios) > 1:
        note = f"{intervals} A likelihood ratio multiplies the odds of disease after that result."
        section.table("Likelihood ratios and odds ratios", ratios, note)
    if len(predictive) > 1:
        note = f"{intervals} Each row's predictive values hold at its own prevalence."
        section.table("Prevalence and predictive values", predictive, note)


def areas(section: Section, review: Review) -> None:
    """The area under each summary curve, and the difference between each two."""
    found, level = review.areas, review.level
    rows = [[label(name), words.numbers(row, 3)] for name, row in found.areas.iterrows()]
    section.table(
        "Area under the summary ROC curve",
        [["Curve", f"Area ({level} CI)"], *rows],
        " ".join(["An area of 1 is a perfect test, and 0.5 is chance.", *found.notes]),
    )
    section.used(methods.AREAS)
    if not (review.model.curve_is_the_answer or review.has("threshold_accuracy")):
        section.used(methods.HSROC_CURVE)
    if len(found.differences):
        rows = [
            [
                against(row.curve, row.against),
                words.numbers(row[["difference", "lower", "upper"]], 3),
                words.p_value(row.p_value),
            ]
            for _, row in found.differences.reset_index().iterrows()
        ]
        note = "A difference above 0 favours the first curve."
        if len(rows) > 1:
            note += " No p-value allows for the number of comparisons."
        section.table(
            "Differences between the areas",
            [["Comparison", f"Difference ({level} CI)", "p"], *rows],
            note,
        )


def against(first: Any, second: Any) -> str:
    return f"{words.summary_name(first)} against {words.summary_name(second)}"


def ratio_test_rows(table: pd.DataFrame) -> list[list[str]]:
    """From a table of tests, indexed by what differs."""
    rows = [["A difference in", "p", "χ²", "Degrees of freedom", "p of χ²"]]
    for name, row in table.iterrows():
        title = "Any of these" if name in ("all", "both") else words.measure(str(name))
        statistic = "–" if np.isnan(row.chi_square) else f"{row.chi_square:.1f}"
        p, plain = words.p_value(row.p_value), words.p_value(row.p_chi_square)
        rows.append([title, p, statistic, f"{row.df:.0f}", plain])
    return rows


def variances(section: Section, review: Review, found: EqualVariances | None) -> None:
    """The test of equal variances, and both fits' results if separate ones change a conclusion."""
    if found is None:
        return
    section.used(methods.EQUAL_VARIANCES)
    if not found.findings:
        text = "The groups compared show no clear sign of varying unequally between studies ({})."
        if found.p_value < 0.05:
            text = "The groups compared vary unequally between studies ({}), to little effect."
        section.say(text.format(words.p_equals(found.p_value)))
        return
    rows = [["", "Measure", "Variances", f"Summary ({review.level} CI)", "In a new study"]]
    for (name, side, fit), row in zip(found.accuracy.index, found.accuracy.to_numpy(), strict=True):
        labels = words.summary_name(name), side.capitalize(), fit.capitalize()
        rows.append([*labels, words.percents(row[:3]), words.span(row[3:])])
    note = (
        f"The other results here have shared variances. Predictions are {review.level} intervals."
    )
    section.table("With shared and with separate variances", rows, note, 3)
