"""The sections that belong to one kind of review."""

from functools import partial
from typing import Any

import numpy as np

from jaxvine import plot
from jaxvine.analysis.contrasts import compare_tests
from jaxvine.analysis.reference import against_reference
from jaxvine.kinds.tested import Tested
from jaxvine.presentation import words
from jaxvine.report.document import Section
from jaxvine.report.results import pairs
from jaxvine.report.subject import Subject


def _points(values: Any) -> str:
    return words.numbers((100 * x for x in values), 1)


def _against(test: str, other: str) -> str:
    return f"{words.summary_name(test)} against {words.summary_name(other)}"


def tests(section: Section, subject: Subject) -> None:
    found, level = compare_tests(subject.fit), subject.level
    section.say(*found.notes)
    rows = [
        [
            _against(test, other),
            side.capitalize(),
            _points(row[:3]),
            words.numbers(row[3:6], 2),
            words.p_value(row[6]),
            int(row[7]),
        ]
        for (test, other, side), row in zip(
            found.differences.index, found.differences.to_numpy(), strict=True
        )
    ]
    header = ["Comparison", "Measure", "Difference, in points", "Ratio", "p", "Direct studies"]
    note = (
        f"With {level} confidence intervals. A difference above 0, or a ratio above 1, favours the "
        "first test. Direct studies are those that gave both tests."
    )
    section.table(
        "Differences between the tests",
        [header, *rows],
        note + " No p-value allows for the number of pairs." * (len(rows) > 2),
        2,
    )
    if len(found.likelihood_ratio):
        section.table("Do the tests differ?", ratio_tests(found.likelihood_ratio), RATIO_NOTE)
    rows = [
        [
            words.measure(measure),
            words.summary_name(test),
            words.numbers(row[:3], 0),
            f"{row[3]:.0%}",
        ]
        for (measure, test), row in zip(found.ranks.index, found.ranks.to_numpy(), strict=True)
    ]
    note = (
        "Rank 1 is the highest. A rank says nothing of how large, or how direct, a difference is."
    )
    section.table(
        "Ranks",
        [["Measure", "Test", f"Rank ({level} interval)", "Chance of being best"], *rows],
        note,
        2,
    )
    if len(found.evidence):
        rows = [
            [
                _against(test, other),
                side.capitalize(),
                _points(row[:3]),
                _points(row[3:6]),
                words.p_value(row[6]),
            ]
            for (test, other, side), row in zip(
                found.evidence.index, found.evidence.to_numpy(), strict=True
            )
        ]
        header = ["Comparison", "Measure", "Studies with both tests", "Other studies", "p"]
        note = "Differences in percentage points. A small p says that the two sources disagree."
        section.table("Direct and indirect evidence", [header, *rows], note, 2)
    if isinstance(subject.model, Tested):
        note = (
            "A line joins two tests that studies compared directly. Its number and width "
            "count them."
        )
        size = 6.0, 1.6 if len(subject.model.tests) == 2 else 5.2
        section.plot(
            "The network of comparisons", partial(plot.network, subject.fit), note, size=size
        )


RATIO_NOTE = "Likelihood-ratio tests. A small p says that the differences are more than chance."


def ratio_tests(table: Any) -> list[list[str]]:
    rows = [
        [
            "Either" if name in ("all", "both") else name.capitalize(),
            f"{value:.1f}",
            str(df),
            words.p_value(p),
        ]
        for name, value, df, p in table.itertuples()
    ]
    return [["A difference in", "χ²", "Degrees of freedom", "p"], *rows]


def thresholds(section: Section, subject: Subject) -> None:
    found, level = subject.along, subject.level
    rows = [
        [f"{x:g}", *pairs(row)]
        for x, row in zip(found.thresholds.index, found.thresholds.to_numpy(), strict=True)
    ]
    if subject.thresholds is None:
        section.table(
            "Accuracy by threshold",
            [["Threshold", "Summary sensitivity", "Summary specificity"], *rows],
            f"With {level} confidence intervals. Every study informs every threshold.",
        )
    rows = [
        [
            "Threshold",
            words.numbers(
                found.best.iloc[0], max(2 - int(np.log10(abs(found.best.iloc[0, 0]) or 1) // 1), 0)
            ),
        ],
        *map(
            list,
            zip(
                ("Sensitivity there", "Specificity there"), pairs(found.best.iloc[1:3]), strict=True
            ),
        ),
        ["Area under the whole curve", words.numbers(found.auc.iloc[0], 3)],
    ]
    section.table(
        "The best threshold",
        [["", f"Estimate ({level} CI)"], *rows],
        "It has the highest sum of sensitivity and specificity (Youden's index). Where one error "
        "costs more than the other, another threshold is better.",
    )


def reference(section: Section, subject: Subject) -> None:
    table, estimates = against_reference(subject.fit), subject.fit.estimates.drop(columns="se")
    rows = [
        [name.capitalize(), *pairs(table.loc[name].to_numpy())]
        for name in dict.fromkeys(table.index.get_level_values(0))
    ]
    rows += [
        [words.measure(name), words.percents(estimates.loc[name]), "100%, by assumption"]
        for name in ("sensitivity_ref", "specificity_ref")
        if name in estimates.index
    ]
    section.table(
        "With and without trust in the reference",
        [["", "Reference may err", "Reference taken as perfect"], *rows],
        "The first column assumes that the two tests err independently. The data cannot "
        "check that.",
    )
