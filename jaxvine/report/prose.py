"""The first screen's sentences: the answer, and the warnings."""

import re
from typing import Any

from jaxvine.analysis.contrasts import differences
from jaxvine.analysis.unpooled import study_measures
from jaxvine.kinds import KindModel
from jaxvine.kinds.imperfect import ImperfectModel
from jaxvine.kinds.joint import JointModel
from jaxvine.kinds.thresholds import ThresholdModel
from jaxvine.presentation import words
from jaxvine.presentation.quoting import printable
from jaxvine.report.subject import Subject


def warning(subject: Subject, text: str) -> str:
    """With its parameters named as the report names them."""
    names = [name for name in (subject.pooled.status if subject.pooled else ()) if "_" in name]
    for name in sorted(names, key=len, reverse=True):
        text = re.sub(
            rf"(?<!profile ){re.escape(name)}(?!\w)",
            f"“{words.measure(name)}”".replace("\\", "\\\\"),
            text,
        )
    return printable(text)


def _size(subject: Subject) -> str:
    studies, model = subject.studies, subject.model
    totals, count = studies.counts.sum(1), len(studies)
    if isinstance(model, KindModel):
        # A study's tests and thresholds are on the same people.
        numbers = model.studies_by_row(studies)
        totals, count = [totals[numbers == i].max() for i in set(numbers)], len(set(numbers))
    return f"{words.counted(count)} with {sum(totals):,} participants"


def _both(table: Any, lead: str) -> str:
    decimals = words.percent_decimals(table.iloc[:2].to_numpy().ravel())
    first, second = (words.percents(table.iloc[j], lead * (not j), decimals) for j in range(2))
    return f"sensitivity is {first} and specificity is {second}"


def answer(subject: Subject) -> list[str]:
    """The first sentence stands alone."""
    lead, model = f"{subject.level} confidence interval ", subject.model
    if subject.pooled is None:
        tables = study_measures(subject.studies).droplevel(0)
        step = len(tables) // len(subject.studies)
        own = [
            f"In {label}, {_both(tables.iloc[i * step :], lead * (not i))}."
            for i, label in enumerate(subject.studies.labels)
        ]
        return [
            " ".join(own),
            f"With {_size(subject)}, there is no telling how studies vary, so there is no "
            "random-effects summary.",
        ]
    size = f"This rests on {_size(subject)}."
    if not subject.fit.converged:
        return ["The fit did not converge, so no estimate on this page should be reported.", size]
    measures = subject.measures
    if len(measures) > 4:
        ranges = (
            words.span([f(t.estimate.iloc[j] for t in measures.values()) for f in (min, max)])
            for j in range(2)
        )
        first = "Over the {} summaries, sensitivity runs from {} and specificity from {}.".format(
            len(measures), *ranges
        )
        return [first, size]
    sentences = [
        f"{_about(subject, name)}ummary {_both(table, lead * (not i))}."
        for i, (name, table) in enumerate(measures.items())
    ]
    lines = [" ".join(sentences[:2]), " ".join(sentences[2:])]
    if len(getattr(model, "tests", ())) == 2:
        table = differences(subject.fit, subject.fit.level)
        found = (words.numbers(100 * row[:3], 1) for row in table.to_numpy())
        direct = words.counted(int(table.direct_studies.iloc[0]))
        lines.append(
            (
                "In percentage points, {} less {} is {} for sensitivity and {} for specificity. "
            ).format(*map(_test, model.tests), *found)
            + (
                f"{direct} compared them directly."
                if direct[0] != "0"
                else "No study compared them directly."
            )
        )
    if len(measures) == 1:
        (new,) = subject.new.values()
        lines.append(
            f"In a new study, sensitivity may lie from {words.span(new.iloc[0, 1:])}, and "
            f"specificity from {words.span(new.iloc[1, 1:])} ({subject.level} prediction "
            "intervals)."
        )
    counts = subject.studies.counts
    if (unread := counts[:, 4:].sum()) and not isinstance(model, JointModel):
        size += (
            f" The {words.percent(unread / counts.sum())} of results that were non-evaluable "
            "are taken as missing at random."
        )
    return [*lines, size]


def _test(name: str) -> str:
    return (
        f"“{name}”"
        if name.endswith(" positive")
        else words.summary_name(name).replace("Test ", "test ", name.isdecimal())
    )


def _about(subject: Subject, name: Any) -> str:
    """The start of a sentence, up to its "s" of "summary"."""
    if isinstance(subject.model, ThresholdModel):
        which = "the best threshold," if subject.thresholds is None else "a threshold of"
        return f"At {which} {name:g}, s"
    if isinstance(subject.model, ImperfectModel):
        return "Allowing for errors of the reference, s"
    if len(subject.measures) == 1:
        return "S"
    return f"{'Among' if isinstance(subject.model, JointModel) else 'For'} {_test(name)}, s"
