"""The first screen: the answer in a few sentences, and the SROC plot."""

from functools import partial
from typing import Any

import numpy as np

from jaxvine import plot
from jaxvine.analysis.quality import risks
from jaxvine.data.quality_tools import HIGH
from jaxvine.kinds.drawing import group_sizes
from jaxvine.kinds.summary import WHOLE, Summary
from jaxvine.plot.forests import observed_sides
from jaxvine.plot.trends import numeric_covariates
from jaxvine.plot.units import with_unit
from jaxvine.presentation import words
from jaxvine.presentation.quoting import listed
from jaxvine.report import leaders
from jaxvine.report.document import Section
from jaxvine.report.figures import FEW, SROC_SIZE, summary_roc
from jaxvine.report.review import Review
from jaxvine.report.tables import measures_by_study


def answer(section: Section, review: Review) -> None:
    """Its first paragraph is set large, and stands alone."""
    if review.pooled is None:
        _unpooled(section, review)
        return
    if review.fit.converged:
        in_words(section, review)
    else:
        section.say("The fit did not converge, so no estimate on this page should be reported.")
        section.say(f"This rests on {_size(review)}.")
    if review.has("threshold_accuracy"):
        findings = review.by_threshold.findings
        section.warnings += [one.text for one in findings if one.bears_on_conclusion]
    if review.has("sroc"):
        summary_roc(section, review, "Summary ROC plot")


def in_words(section: Section, review: Review, briefly: bool = False) -> None:
    """A fit's answer. `briefly` is one paragraph, for an analysis beside the main one."""
    paragraphs = _curves(review, briefly) if review.leads_with_curve else []
    paragraphs += _points(review, briefly)
    if numeric := numeric_covariates(review.model):
        paragraphs.append([f"That is at the studies' average of {listed(numeric)}."])
    if briefly:
        section.say(
            *(text for own in paragraphs for text in own), f"This rests on {_size(review)}."
        )
        return
    against = review.about.reference_standard
    against = f", with {against} as the reference standard" if against else ""
    basis = f"This rests on {_size(review)}{against}."
    paragraphs.append([basis, _risk_of_bias(review), _missing_at_random(review)])
    for sentences in paragraphs:
        section.say(*sentences)


def _subject(review: Review) -> str:
    """Such as "For FeNO in detecting asthma", or as much of that as the authors have said."""
    tests, condition = review.about.tests, review.about.target_condition
    if review.has("compare_tests") or len(tests) != 1:
        return f"In detecting {condition}" if condition else ""
    return f"For {tests[0]} in detecting {condition}" if condition else f"For {tests[0]}"


def _opened(opening: str, sentence: str) -> str:
    """The `sentence` after words such as "For CT", if there are any."""
    if not opening:
        return words.capital(sentence)
    return f"{opening}, {sentence[0].lower()}{sentence[1:]}"


def _unpooled(section: Section, review: Review) -> None:
    studies = review.studies
    sentences: list[str] = []
    for label, table in zip(studies.labels, measures_by_study(studies), strict=True):
        estimates = _estimates(review, table, observed_sides(studies), not sentences)
        sentences.append(
            _opened("" if sentences else _subject(review), f"In {label}, {estimates}.")
        )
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


def _curves(review: Review, briefly: bool) -> list[list[str]]:
    """The area under each summary curve, and for two of them the difference."""
    table, subject = review.areas.areas, "" if briefly else _subject(review)
    if len(table) > FEW:
        best, lowest, highest = table.estimate.idxmax(), table.estimate.min(), table.estimate.max()
        text = (
            f"The areas under the {len(table)} curves run from {lowest:.3f} to {highest:.3f}, "
            f"which is for {words.in_sentence(str(best))}."
        )
        return [[_opened(subject, text)]]
    sentences: list[str] = []
    for name, row in table.iterrows():
        opening = "The" if name == WHOLE else f"For {words.in_sentence(str(name))}, the"
        if sentences:
            sentences.append(f"{opening} area is {words.numbers(row, 3)}.")
        else:
            area = words.numbers(row, 3, f"{review.level} confidence interval ")
            text = f"{opening} area under the summary ROC curve is {area}."
            sentences.append(_opened(subject, text))
    if len(table) != 2:
        return [sentences]
    row = review.areas.differences.iloc[0]
    difference = words.numbers(row[["difference", "lower", "upper"]], 3)
    text = f"The first area less the second is {difference}, {words.p_equals(row.p_value)}."
    return [sentences, [text]]


def _points(review: Review, briefly: bool) -> list[list[str]]:
    """The paragraphs on sensitivity and specificity."""
    summaries, measures = review.summaries, review.measures
    sides, verdict = summaries[0].sides, leaders.verdict(review)
    is_first = not (review.leads_with_curve or len(verdict) > 1)
    subject = "" if briefly or verdict or review.leads_with_curve else _subject(review)
    if len(summaries) > FEW:
        ranges = []
        for side in sides:
            values = [table.estimate[side] for table in measures.values()]
            ranges.append(f"{side} runs from {words.span([min(values), max(values)])}")
        text = f"Over the {len(summaries)} summaries, {' and '.join(ranges)}."
        return [verdict, [_opened(subject, text)]]

    sentences: list[str] = []
    for summary in summaries:
        estimates = _estimates(review, measures[summary.name], sides, is_first and not sentences)
        text = words.capital(f"{_opening(review, summary)}summary {estimates}.")
        sentences.append(_opened("" if sentences else subject, text))
    paragraphs = [[*verdict, *sentences[:2]], sentences[2:]]
    if len(verdict) > 1:
        paragraphs = [verdict, sentences]
    if review.has("compare_tests") and len(review.differences) == 2:
        paragraphs.append([_difference_of_two_tests(review.differences.reset_index())])
    if len(summaries) == 1 and not briefly:
        (new,) = review.predictions.values()
        spans = [words.span(new.loc[side, ["lower", "upper"]]) for side in sides]
        text = f"In a new study, {sides[0]} may lie from {spans[0]}"
        if len(sides) == 1:
            text += f" ({review.level} prediction interval)."
        else:
            text += f", and {sides[1]} from {spans[1]} ({review.level} prediction intervals)."
        paragraphs.append([text])
    return paragraphs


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
    if review.has("threshold_accuracy"):
        threshold, (column,) = summary.subject, review.model.row_columns
        about = about.replace(f"{threshold:g}", with_unit(threshold, column), 1)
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
        f"{specificity} for specificity. They were compared directly in "
        f"{words.counted(direct) if direct else 'no study'}."
    )


def _size(review: Review) -> str:
    studies, count = review.studies, words.counted(review.study_count)
    totals, people = studies.counts.sum(1), review.about.units("participants")
    if review.pooled is None or not review.model.several_rows:
        return f"{count} with {totals.sum():,} {people}"
    if not review.model.row_columns:
        # Nothing says whether such rows are other people, as at sites, or the same ones again.
        return f"{count}, with {len(studies):,} tables and {totals.sum():,} results in all"
    # A study's tests and thresholds are on the same people.
    largest = np.zeros(review.study_count, int)
    np.maximum.at(largest, review.model.study_of_row(studies), totals)
    return f"{count} with {largest.sum():,} {people}"


def _risk_of_bias(review: Review) -> str:
    """How many studies have a row at high risk, if any has."""
    if not review.marks:
        return ""
    is_high = risks(review.studies, review.quality, review.codes) == HIGH
    count = len(set(review.model.study_of_row(review.studies)[is_high]))
    if count == 0:
        return ""
    who = "All of the studies" if count == review.study_count else f"Of the studies, {count:,}"
    return f"{who} {'is' if count == 1 else 'are'} at high risk of bias in at least one domain."


def _missing_at_random(review: Review) -> str:
    counts = review.studies.counts
    if not (review.studies.has_non_evaluable and review.model.missing_at_random):
        return ""
    share = words.percent(counts[:, 4:].sum() / counts.sum())
    return f"The {share} of results that were non-evaluable are taken as missing at random."
