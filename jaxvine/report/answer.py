"""The first screen: the answer in a few sentences, and the SROC plot."""

from functools import partial
from typing import Any

import numpy as np

from jaxvine import plot
from jaxvine.analysis.contrasts import differences
from jaxvine.kinds.drawing import group_sizes
from jaxvine.kinds.summary import WHOLE, Summary
from jaxvine.plot.forests import observed_sides
from jaxvine.plot.trends import numeric_covariates
from jaxvine.presentation import words
from jaxvine.presentation.quoting import listed
from jaxvine.report.document import Section
from jaxvine.report.figures import FEW, SROC_SIZE, summary_roc
from jaxvine.report.review import Review
from jaxvine.report.tables import measures_by_study


def answer(section: Section, review: Review) -> None:
    """Its first paragraph is set large, and stands alone."""
    if review.pooled is None:
        _unpooled(section, review)
        return
    if not review.fit.converged:
        section.say("The fit did not converge, so no estimate on this page should be reported.")
    else:
        if review.model.curve_is_the_answer:
            _curves(section, review)
        _points(section, review)
    if numeric := numeric_covariates(review.model):
        section.say(f"That is at the studies' average of {listed(numeric)}.")
    section.say(f"This rests on {_size(review)}.", _missing_at_random(review))
    if review.has("threshold_accuracy"):
        findings = review.by_threshold.findings
        section.warnings += [one.text for one in findings if one.bears_on_conclusion]
    if review.has("sroc"):
        summary_roc(section, review, "Summary ROC plot")


def _unpooled(section: Section, review: Review) -> None:
    studies = review.studies
    sentences: list[str] = []
    for label, table in zip(studies.labels, measures_by_study(studies), strict=True):
        estimates = _estimates(review, table, observed_sides(studies), not sentences)
        sentences.append(f"In {label}, {estimates}.")
    section.say(*sentences)
    section.say(
        f"With {_size(review)}, there is no telling how studies vary, so there is no "
        "random-effects summary."
    )
    if group_sizes(studies).all(1).any():
        section.plot(
            "The studies in ROC space",
            partial(plot.sroc, studies, scale="zoom", labels=True, **review.marks),
            "A better test lies nearer the top left. The lines are each study's exact intervals.",
            "xy",
            SROC_SIZE,
        )


def _curves(section: Section, review: Review) -> None:
    """The area under each summary curve, and for two of them the difference."""
    table = review.areas.areas
    if len(table) > FEW:
        lowest, highest = table.estimate.min(), table.estimate.max()
        section.say(
            f"The areas under the {len(table)} curves run from {lowest:.3f} to {highest:.3f}."
        )
        return
    sentences: list[str] = []
    for name, row in table.iterrows():
        opening = "The" if name == WHOLE else f"For {name}, the"
        if sentences:
            sentences.append(f"{opening} area is {words.numbers(row, 3)}.")
        else:
            area = words.numbers(row, 3, f"{review.level} confidence interval ")
            sentences.append(f"{opening} area under the summary ROC curve is {area}.")
    section.say(*sentences)
    if len(table) == 2:
        row = review.areas.differences.iloc[0]
        difference = words.numbers(row[["difference", "lower", "upper"]], 3)
        section.say(
            f"The first area less the second is {difference}, {words.p_equals(row.p_value)}."
        )


def _points(section: Section, review: Review) -> None:
    summaries, measures = review.summaries, review.measures
    sides = summaries[0].sides
    if len(summaries) > FEW:
        ranges = []
        for side in sides:
            values = [table.estimate[side] for table in measures.values()]
            ranges.append(f"{side} runs from {words.span([min(values), max(values)])}")
        section.say(f"Over the {len(summaries)} summaries, {' and '.join(ranges)}.")
        return

    sentences: list[str] = []
    for summary in summaries:
        is_first = not sentences and not review.model.curve_is_the_answer
        estimates = _estimates(review, measures[summary.name], sides, is_first)
        sentences.append(words.capital(f"{_opening(review, summary)}summary {estimates}."))
    section.say(*sentences[:2])
    section.say(*sentences[2:])
    if review.has("compare_tests") and len(found := differences(review.fit, review.fit.level)) == 2:
        section.say(_difference_of_two_tests(found.reset_index()))
    if len(summaries) == 1:
        (new,) = review.predictions.values()
        spans = [words.span(new.loc[side, ["lower", "upper"]]) for side in sides]
        text = f"In a new study, {sides[0]} may lie from {spans[0]}"
        if len(sides) == 1:
            section.say(f"{text} ({review.level} prediction interval).")
        else:
            section.say(
                f"{text}, and {sides[1]} from {spans[1]} ({review.level} prediction intervals)."
            )


def _estimates(review: Review, table: Any, sides: tuple[str, ...], is_first: bool) -> str:
    """Such as "sensitivity is 90.1% (85.2% to 93.4%) and specificity is ...".

    The first on the page says what its interval is.
    """
    decimals = words.percent_decimals(table.loc[list(sides)].to_numpy().ravel())
    parts: list[str] = []
    for side in sides:
        lead = f"{review.level} confidence interval " if is_first and not parts else ""
        if np.isnan(table.estimate[side]):
            parts.append(f"{side} is unknown")
        else:
            parts.append(f"{side} is {words.percents(table.loc[side], lead, decimals)}")
    return " and ".join(parts)


def _opening(review: Review, summary: Summary) -> str:
    """What a sentence on this summary is about, such as "For CT (89 studies), ", or nothing."""
    about = review.model.introduce(summary.subject)
    if review.is_at_best_threshold:
        model: Any = review.model
        about = f"At the best threshold, {model.cutoff_in_words(summary.subject)}"
    elif review.model.curve_is_the_answer:
        about = "At the studies' average threshold"
    if summary.covariates:
        about = f"{about}, with {summary.setting}" if about else f"With {summary.setting}"
    if (count := len(review.summaries.study_numbers(summary))) < review.study_count:
        about += f" ({words.counted(count)})"
    return f"{about}, " if about else ""


def _difference_of_two_tests(table: Any) -> str:
    """From the two rows of `differences`."""
    first, second = (words.in_sentence(table[column].iloc[0]) for column in ("test", "against"))
    sensitivity, specificity = (
        words.numbers(100 * row, 1) for row in table[["difference", "lower", "upper"]].to_numpy()
    )
    direct = int(table.direct_studies.iloc[0])
    return (
        f"In percentage points, {first} less {second} is {sensitivity} for sensitivity and "
        f"{specificity} for specificity. {words.counted(direct) if direct else 'No study'} "
        "compared them directly."
    )


def _size(review: Review) -> str:
    studies, count = review.studies, words.counted(review.study_count)
    totals = studies.counts.sum(1)
    if review.pooled is None or not review.model.several_rows:
        return f"{count} with {totals.sum():,} participants"
    if not review.model.row_columns:
        # Nothing says whether such rows are other people, as at sites, or the same ones again.
        return f"{count}, with {len(studies):,} tables and {totals.sum():,} results in all"
    # A study's tests and thresholds are on the same people.
    largest = np.zeros(review.study_count, int)
    np.maximum.at(largest, review.model.study_of_row(studies), totals)
    return f"{count} with {largest.sum():,} participants"


def _missing_at_random(review: Review) -> str:
    counts = review.studies.counts
    if not (review.studies.has_non_evaluable and review.model.missing_at_random):
        return ""
    share = words.percent(counts[:, 4:].sum() / counts.sum())
    return f"The {share} of results that were non-evaluable are taken as missing at random."
