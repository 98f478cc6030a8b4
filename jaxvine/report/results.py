"""The sections that give the answer: the lead, the studies, the summaries, and their meaning."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxvine import plot
from jaxvine.analysis import geometry, glmm
from jaxvine.analysis.grade import checked_prevalences, summary_of_findings
from jaxvine.analysis.unpooled import FIXED_EFFECT, fixed_effect, study_measures
from jaxvine.errors import InputError
from jaxvine.fitting.result import solution_of
from jaxvine.kinds.imperfect import ImperfectModel
from jaxvine.kinds.options import Model
from jaxvine.kinds.thresholds import ThresholdModel
from jaxvine.model.cells import SIDES
from jaxvine.model.margins import MARGINS
from jaxvine.plot.forests import forest_sheet
from jaxvine.plot.rows import Sheet, draw_sheet
from jaxvine.presentation import words
from jaxvine.report import prose
from jaxvine.report.document import Calculator, Section
from jaxvine.report.subject import Subject

RATIOS = ("lr_positive", "lr_negative", "diagnostic_odds_ratio")
#: With more summaries than this, a figure that overlays them cannot be read.
FEW = 4
SROC_SIZE = (5.2, 5.6)


def pairs(row: Any) -> list[str]:
    """Sensitivity and specificity with their intervals, to one precision, from six numbers."""
    values = np.array(row, float).reshape(2, 3)
    decimals = words.percent_decimals(values.ravel())
    return [words.percents(own, decimals=decimals) for own in values]


def sheet(section: Section, caption: str, rows: Sheet, note: str) -> None:
    section.pages(caption, len(rows.rows), lambda f, page: draw_sheet(f, rows, page, True), note)


def lead(section: Section, subject: Subject) -> None:
    for sentence in prose.answer(subject):
        section.say(sentence)
    options: dict[str, Any] = {"scale": "zoom", "at": subject.at, **subject.marks}
    note = "The region around a summary point is its uncertainty."
    if subject.pooled is None:
        options["labels"], note = True, "The lines are each study's exact intervals."
    elif isinstance(subject.model, Model):
        options |= {"quantiles": (), "curve": subject.curve}
        note += " A new study's true accuracy is expected inside the dashed line."
    elif isinstance(subject.model, ImperfectModel):
        note += " Studies are shown against the reference, and the summary against the truth."
    draw = partial(plot.sroc, subject.pooled or subject.studies, **options)
    caption = "Summary ROC plot" if subject.pooled else "The studies in ROC space"
    section.plot(caption, draw, f"A better test lies nearer the top left. {note}", "xy", SROC_SIZE)


def studies(section: Section, subject: Subject) -> None:
    if isinstance(subject.model, ThresholdModel):
        note = "Each grey line is one study. Moving the threshold trades one measure for the other."
        section.figure(
            "Accuracy against the threshold", partial(plot.thresholds, subject.fit), note, "y"
        )
        return
    marks = tuple(subject.marks.values()) or None
    rows = forest_sheet(
        subject.pooled or subject.studies, quality=marks, fixed=subject.fixed_effect
    )
    note = f"Each square is a study, with its exact {subject.level} interval."
    if subject.pooled:
        note += (
            " A diamond is a summary, and the bar under it is the range expected in a new study."
        )
    sheet(section, "Forest plot", rows, note)


def measure_rows(tables: dict[Any, pd.DataFrame], prefix: str = "") -> list[list[str]]:
    """A row a measure, and a column for each table."""
    return [
        [
            words.capital(prefix + name) if name in (*SIDES, "prevalence") else words.measure(name),
            *(
                (words.numbers if name in RATIOS else words.percents)(table.loc[name])
                for table in tables.values()
            ),
        ]
        for name in (*SIDES, *RATIOS, "prevalence", "ppv", "npv")
        if all(name in table.index for table in tables.values())
    ]


def unpooled(section: Section, subject: Subject) -> None:
    table, count = study_measures(subject.studies).droplevel(0), len(subject.studies)
    own = {i: table.iloc[i * len(table) // count :][: len(table) // count] for i in range(count)}
    note = (
        "Estimates with 95% confidence intervals. Predictive values hold only at each study's own "
        "prevalence. A ratio has no interval where a count is zero."
    )
    section.table(
        "Each study's accuracy", [["Measure", *subject.studies.labels], *measure_rows(own)], note
    )
    if subject.fixed_effect:
        rows = measure_rows({0: fixed_effect(subject.studies).droplevel(0)})
        note = "This assumes that the studies share one true accuracy. If not, it is too precise."
        section.table("Fixed-effect estimate", [["Measure", FIXED_EFFECT], *rows], note)


def accuracy(section: Section, subject: Subject) -> None:
    measures, level = subject.measures, subject.level
    centres = {MARGINS[name].centre for name in subject.model.margins}
    if isinstance(subject.model, ThresholdModel):
        section.say(
            "A summary is the accuracy in a study whose marker behaves as the median one's."
        )
    elif not getattr(subject.model, "derived", False):
        meanings = {
            "median": "the median across studies: half of all studies would truly lie above it",
            "mean": "the mean of the studies' true values",
        }
        section.say(f"A summary is {', or '.join(meanings[name] for name in sorted(centres))}.")
    names = [words.summary_name(name) for name in measures]
    note = (
        f"Estimates with {level} confidence intervals. A likelihood ratio multiplies the odds of "
        "disease after that result."
    )
    if len(measures) == 1:
        if "ppv" in next(iter(measures.values())).index:
            note += " The predictive values hold at the summary prevalence."
        title = "Estimate" if isinstance(next(iter(measures)), str) else names[0]
        rows = [["Measure", f"{title} ({level} CI)"], *measure_rows(measures, "summary ")]
    else:
        body = [
            [name, *pairs(table.iloc[:2]), *(words.numbers(table.loc[x]) for x in RATIOS[:2])]
            for name, table in zip(names, measures.values(), strict=True)
        ]
        rows = [
            ["", "Summary sensitivity", "Summary specificity", *map(words.measure, RATIOS[:2])],
            *body,
        ]
    section.table("Summary accuracy", rows, note)
    body = [
        [
            name,
            *(
                words.span(
                    table.loc[side].iloc[1:],
                    words.percent_decimals(table.iloc[:2, 1:].to_numpy().ravel()),
                )
                for side in SIDES
            ),
        ]
        for name, table in zip(names, subject.new.values(), strict=True)
    ]
    section.table(
        "What to expect in a new study",
        [["", "Sensitivity", "Specificity"], *body],
        f"{level} prediction intervals. They are wider than the confidence intervals because "
        "studies truly differ, and they say more about a new setting.",
    )
    if subject.plain:
        _heterogeneity(section, subject)


def _heterogeneity(section: Section, subject: Subject) -> None:
    try:
        shares = glmm.i_squared(subject.fit).i_squared
        section.say(
            f"Differences between studies, and not chance, explain {shares.iloc[0]:.0%} of the "
            f"variation in sensitivity and {shares.iloc[1]:.0%} of that in specificity (I²)."
        )
    except InputError:
        pass  # It exists for the logit-normal model alone.
    if subject.curve and np.isfinite(area := geometry.sroc(subject.fit).hsroc_auc):
        section.say(
            f"The area under Rutter and Gatsonis's curve is {area:.3f}, much of it extrapolated."
        )


def findings(section: Section, subject: Subject) -> None:
    fit, measures = subject.fit, subject.measures
    prevalences = checked_prevalences(fit, subject.prevalences)
    table = summary_of_findings(fit, prevalences, at=subject.at)
    header = ["Per 1,000 people tested", *(f"At {100 * x:g}% prevalence" for x in prevalences)]
    header += ["Studies (participants)", "Certainty of the evidence"]
    note = (
        f"Numbers of people, with {subject.level} confidence intervals. Certainty is for the "
        "authors to grade."
    )
    if subject.prevalences is None:
        note += " The prevalences are the quartiles of the studies' own: use those of your setting."
    for i, name in enumerate(measures):
        own = table.iloc[4 * i : 4 * i + 4]
        counts = own.iloc[:, : 3 * len(prevalences)].to_numpy(float).reshape(4, -1, 3).round()
        # Rounding must not make or lose a person.
        diseased = np.round(1000 * np.array(prevalences))
        counts[1, :, 0], counts[3, :, 0] = (
            diseased - counts[0, :, 0],
            1000 - diseased - counts[2, :, 0],
        )
        rows = [
            [outcome, *(words.numbers(x, 0) for x in values), f"{studies:,} ({people:,})", ""]
            for outcome, values, studies, people in zip(
                own.index.get_level_values(-1), counts, own.studies, own.participants, strict=True
            )
        ]
        named = len(measures) > 1 or not isinstance(name, str)
        section.table(
            "Summary of findings" + f": {words.summary_name(name)}" * named, [header, *rows], note
        )
    middle = sorted(prevalences)[len(prevalences) // 2]
    values = [
        (
            words.summary_name(name),
            own.iloc[:4].clip(upper=1e300).to_numpy().tolist(),
        )
        for name, own in measures.items()
    ]
    section.blocks.append(Calculator(middle, values))
    if len(measures) <= FEW:
        note = "Follow a line from the probability of disease before the test to that after it."
        draw = partial(plot.fagan, fit, prevalence=middle, at=subject.at)
        section.plot("Fagan's nomogram", draw, note, size=(4.4, 4.8 + 0.3 * len(measures)))
        note = (
            "The chance that a positive, or a negative, result is right. Bands are "
            "confidence intervals."
        )
        section.plot(
            "Predictive values by prevalence",
            partial(plot.predictive_values, fit, at=subject.at),
            note,
            "xy",
        )


def covariates(section: Section, subject: Subject) -> None:
    """For a fit that has them."""
    for column in dict.fromkeys(
        t.column for t in solution_of(subject.fit).terms if t.level is None
    ):
        draw = partial(plot.bubble, subject.fit, column=column)
        section.figure(f"Accuracy against {column}", draw, "Each circle is a study.", "y")
