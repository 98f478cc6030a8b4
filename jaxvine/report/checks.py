"""The sections that ask how far the answer can be trusted, and for whom it holds."""

from functools import partial
from typing import Any

from jaxvine import plot
from jaxvine.analysis import influence
from jaxvine.analysis.cumulative import cumulative, years_of
from jaxvine.analysis.quality import quality
from jaxvine.analysis.risk_refits import without_high_risk
from jaxvine.analysis.subgroups import subgroups
from jaxvine.analysis.unevaluable import ACCURACIES, non_evaluable
from jaxvine.errors import InputError
from jaxvine.plot.evidence import draw_lights
from jaxvine.plot.forests import cumulative_sheet, forest_sheet, leave_one_out_sheet
from jaxvine.presentation import words
from jaxvine.presentation.quoting import printable
from jaxvine.report.document import Section
from jaxvine.report.kinds import RATIO_NOTE, ratio_tests
from jaxvine.report.results import SROC_SIZE, pairs, sheet
from jaxvine.report.subject import MANY, Subject

_PAIR = ["Summary sensitivity", "Summary specificity"]


def _rows(table: Any, *counts: str) -> list[list[str]]:
    """The index, these columns of counts, and the two accuracies."""
    names = [key if isinstance(key, tuple) else (key,) for key in table.index]
    return [
        [
            *(words.capital(x) if isinstance(x, str) else f"{x:g}" for x in key),
            *(f"{n:,}" for n in own),
            *pairs(row),
        ]
        for key, own, row in zip(
            names, table[[*counts]].to_numpy(int), table[ACCURACIES].to_numpy(), strict=True
        )
    ]


def by_group(section: Section, subject: Subject) -> None:
    options = {name: value for name, value in subject.fit.options.items() if name != "covariates"}
    found = subgroups(
        subject.studies, str(subject.by), blank=subject.blank, device=subject.device, **options
    )
    column, grouped = found.groups.index.name, "studies" in found.groups
    if len(found.tests):
        p = found.tests.p_value.iloc[-1]
        verdict = "differs" if p < 0.05 else "does not clearly differ"
        section.say(f"Accuracy {verdict} by {column} ({words.p_equals(p)})." * bool(p == p))
    section.say(
        *(
            note
            for note in dict.fromkeys((*found.notes, *found.fit.warnings))
            if note not in subject.fit.warnings
        )
    )
    counts = ("studies", "participants") * grouped
    note = (
        f"With {subject.level} confidence intervals. Studies were not randomised, so a "
        "difference may have other causes."
    )
    section.table(
        f"Accuracy by {column}",
        [[column, *map(str.capitalize, counts), *_PAIR], *_rows(found.groups, *counts)],
        note,
    )
    if len(found.tests):
        section.table("Does accuracy differ?", ratio_tests(found.tests), RATIO_NOTE)
    if not grouped:
        note = "Each circle is a study, and the line is the summary."
        section.figure(f"Accuracy against {column}", partial(plot.bubble, found.fit), note, "y")
        return
    if len(found.fit.studies) <= MANY:
        rows = forest_sheet(found.fit, quality=tuple(subject.marks.values()) or None)
        sheet(section, f"Forest plot by {column}", rows, "Each group has its own summary.")
    draw = partial(plot.sroc, found.fit, scale="zoom", quantiles=(), curve=subject.curve)
    section.plot(
        f"Summary ROC plot by {column}",
        draw,
        "Each group has its own colour and marker.",
        "xy",
        SROC_SIZE,
    )


def study_quality(section: Section, subject: Subject) -> None:
    found = quality(subject.studies, subject.quality, subject.codes)
    size = 6.0, 0.28 * len(found.counts) + 2.0
    note = "The numbers count studies. The judgements are those in the data file."
    section.plot("Study quality, by domain", partial(plot.quality_bars, found), note, size=size)
    if len(table := found.judgements) <= MANY:
        note = "Low is a low risk of bias, or a low concern about applicability."
        section.pages(
            "Study quality, by study",
            len(table),
            lambda f, rows: draw_lights(f, table.iloc[rows]),
            note,
        )
    if subject.pooled and subject.marks:
        refits = without_high_risk(subject.fit, subject.quality, subject.codes)
        section.say(*refits.notes)
        labels = refits.estimates.index.nlevels
        header = [*[""] * (labels - 1), "Left out: high risk in", "Studies", *_PAIR]
        note = "If the estimates move little, the studies at high risk of bias do not drive them."
        section.table(
            "Without the studies at high risk of bias",
            [header, *_rows(refits.estimates, "studies")],
            note,
            labels,
        )


def unread(section: Section, subject: Subject) -> None:
    found = non_evaluable(subject.fit)
    shares = [words.percents(row) for row in found.probabilities.iloc[:, 2:].to_numpy()]
    worst = found.conventions.loc["intention to diagnose"]
    section.say(
        f"Results were non-evaluable in {shares[0]} of the diseased and {shares[1]} of the "
        f"non-diseased. If all of them count as errors, sensitivity is "
        f"{words.percent(worst.sensitivity)} and specificity {words.percent(worst.specificity)}.",
        *found.notes,
    )
    note = (
        "Each row treats non-evaluable results differently. The joint model lets their chance vary "
        "between studies; over all results, it counts them as errors."
    )
    section.table(
        "Conventions for non-evaluable results",
        [["Approach", *_PAIR], *_rows(found.conventions)],
        note,
    )
    note = (
        "To the right, non-evaluable results would more often have been wrong. The data cannot say."
    )
    section.plot(
        "If results are not missing at random", partial(plot.non_evaluable, found), note, "y"
    )


def has_years(subject: Subject) -> bool:
    try:
        return len(set(sorted(years_of(subject.studies))[2:])) > 1
    except InputError:
        return False


def over_time(section: Section, subject: Subject) -> None:
    rows = cumulative_sheet(subject.fit, cumulative(subject.fit, progress=False))
    sheet(section, "Cumulative analysis", rows, "Each row pools all studies up to that year.")


def leave_one_out(section: Section, subject: Subject) -> None:
    table = influence.leave_one_out(subject.fit, progress=False)
    if table["shift"].notna().any():
        most = table.iloc[table["shift"].argmax()]
        section.say(
            f"The most influential study is {printable(most.name)}: leaving it out moves a summary "
            f"by {most['shift']:.1f} standard errors."
        )
    if failed := (~table.converged).sum():
        section.say(f"{failed} of the refits did not converge.")
    note = "A row far from the diamond marks a study that the result leans on."
    sheet(
        section, "The estimates without each study", leave_one_out_sheet(subject.fit, table), note
    )


def has_funnel(subject: Subject) -> bool:
    sizes = subject.studies.counts[:, :4].reshape(-1, 2, 2).sum(2)
    testable = sizes[sizes.all(1)]
    return len(testable) > 3 and bool((testable != testable[0]).any())


def funnel(section: Section, subject: Subject) -> None:
    test = influence.deeks(subject.fit)
    verdict = (
        "suggests that small studies differ from large ones"
        if test.p_value < 0.1
        else "finds no clear asymmetry"
    )
    notes = (note for note in test.notes if note not in subject.fit.warnings)
    section.say(f"Deeks' test {verdict} ({words.p_equals(test.p_value)}).", *notes)
    note = "Large studies are at the top. A slanted line can be a sign of publication bias."
    section.plot("Deeks' funnel plot", partial(plot.funnel, test), note)
