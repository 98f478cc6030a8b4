"""A plan's further analyses: all beside the main one, and then a short section for each."""

from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from jaxvine.analysis.areas import curves_of
from jaxvine.analysis.subgroups import Subgroups, group_summaries
from jaxvine.fitting.result import solution_of
from jaxvine.fitting.summaries import Summaries
from jaxvine.kinds.summary import WHOLE, Summary
from jaxvine.model.cells import SIDES
from jaxvine.plan import Analysis
from jaxvine.plan.running import Outcome
from jaxvine.plot.rows import AREA, Cell, Row, Sheet
from jaxvine.plot.shown import main_summaries
from jaxvine.plot.trends import numeric_covariates
from jaxvine.presentation import words
from jaxvine.presentation.quoting import listed
from jaxvine.report import answer, choices, figures, groups, leaders, methods, prose, tables
from jaxvine.report.document import Method, Section
from jaxvine.report.review import Review

_STATUS = {True: "Yes", False: "No", None: "Not stated"}
_UNKNOWN = np.full(3, np.nan)


class _Line(NamedTuple):
    """One summary of one analysis."""

    analysis: Analysis
    #: The test or threshold, and the subgroup or "".
    subject: Any = WHOLE
    setting: str = ""
    studies: int | None = None
    #: By measure, the estimate and its interval. Empty for an analysis that failed.
    values: Any = MappingProxyType({})


def overview(section: Section, review: Review) -> None:
    lines = _lines(review.job.analysis, review, review.summaries) if review.pooled else []
    for outcome in map(review.outcome, range(len(review.further))):
        if own := review.of_outcome(outcome):
            lines += _lines(outcome.job.analysis, own, _summaries(outcome, own))
        else:
            lines.append(_Line(outcome.job.analysis))
    sides = [side for side in SIDES if any(side in line.values for line in lines)]
    has_areas = review.pooled is not None and review.leads_with_curve
    _table(section, review, lines, sides, has_areas)
    if review.pooled and sides:
        # At other thresholds, sensitivities cannot be compared. The curves can.
        by_area = has_areas and not review.has("threshold_accuracy")
        _figure(section, review, lines, [AREA] if by_area else sides)


def _summaries(outcome: Outcome, own: Review) -> Summaries:
    if isinstance(outcome.result, Subgroups):
        return group_summaries(own.fit, str(outcome.result.groups.index.names[-1]), own.at)
    return own.summaries


def _lines(analysis: Analysis, review: Review, summaries: Summaries) -> list[_Line]:
    if not review.fit.converged:
        return [_Line(analysis)]
    estimates = dict(zip(summaries, summaries.proportions(review.fit.level), strict=True))
    areas = review.areas_of(summaries).areas if review.shows_areas else None
    lines = []
    for summary in main_summaries(summaries, review.at):
        values = {side: estimates[summary][SIDES.index(side)] for side in summary.sides}
        if areas is not None:
            values[AREA] = areas.loc[_curve_of(summary, summaries)].to_numpy(float)
        count = len(summaries.study_numbers(summary))
        lines.append(_Line(analysis, summary.subject, summary.setting, count, values))
    return lines


def _curve_of(summary: Summary, summaries: Summaries) -> Any:
    return summary.name if summary.name in curves_of(summaries) else summary.setting or WHOLE


def _name(line: _Line, subject: Any = WHOLE) -> str:
    """What tells a line from its analysis's others, where `subject` goes without saying."""
    own = "" if line.subject in (WHOLE, subject) else words.summary_name(line.subject)
    return ", ".join(filter(None, [own, line.setting]))


def _table(
    section: Section, review: Review, lines: list[_Line], sides: list[str], has_areas: bool
) -> None:
    subjects = {line.subject for line in lines if line.values}
    usual = next(iter(subjects)) if len(subjects) == 1 else WHOLE
    is_named = any(_name(line, usual) for line in lines)
    labels = ["Analysis", "Prespecified", *(["Group"] if is_named else [])]
    rows = [[*labels, "Studies", *(["Area under the curve"] if has_areas else [])]]
    rows[0] += map(words.capital, sides)
    for i, line in enumerate(lines):
        row = [line.analysis.name, _STATUS[line.analysis.prespecified]]
        if i and lines[i - 1].analysis == line.analysis:
            row = ["", ""]
        row += [_name(line, usual)] if is_named else []
        row.append(f"{line.studies:,}" if line.studies else "–")
        if has_areas:
            row.append(words.numbers(line.values.get(AREA, _UNKNOWN), 3))
        rows.append([*row, *(words.percents(line.values.get(side, _UNKNOWN)) for side in sides)])
    note = (
        f"Summaries with {review.level} confidence intervals. The first analysis is the main one."
    )
    if not isinstance(usual, str):
        note += f" Sensitivity and specificity are at a threshold of {usual:g}."
    elif has_areas:
        note += " Sensitivity and specificity are at each row's own average threshold."
    section.table("All analyses", rows, note + _on_slopes(review), len(labels))


def _on_slopes(review: Review) -> str:
    """The end of a note, lest the values of a number be read as groups of studies."""
    columns: dict[str, None] = {}
    for outcome in review.outcomes.values():
        if isinstance(outcome.result, Subgroups):
            column = str(outcome.result.groups.index.names[-1])
            if column in numeric_covariates(solution_of(outcome.result.fit).model):
                columns[column] = None
    if not columns:
        return ""
    return f" Rows for {listed(columns)} are points on a fitted slope, at the studies' quartiles."


def _figure(section: Section, review: Review, lines: list[_Line], panels: list[str]) -> None:
    """Each test or threshold of the main analysis heads its own lines."""
    main = review.job.analysis
    heads = list(dict.fromkeys(line.subject for line in lines if line.analysis == main))
    by_subject: dict[Any, list[_Line]] = {subject: [] for subject in heads}
    for line in lines:
        other = heads[0] if len(heads) == 1 else None
        by_subject.setdefault(line.subject if line.subject in heads else other, []).append(line)
    rows = []
    for subject, own in by_subject.items():
        if len(by_subject) > 1:
            rows.append(Row("Others" if subject is None else tables.label(subject), "heading"))
        for line in own:
            label = ": ".join(filter(None, [line.analysis.name, _name(line, subject)]))
            count = f"{line.studies:,}" if line.studies else ""
            cells = [Cell(line.values.get(name, _UNKNOWN)) for name in panels]
            cells[0] = cells[0]._replace(counts=count)
            rows.append(Row(label, "pooled" if line.analysis == main else "study", cells))
    counts = ["Studies", *[""] * (len(panels) - 1)]
    sheet = Sheet("Analysis", panels, counts, review.fit.level, rows)
    note = "The diamond and the dashed line are the main analysis."
    if panels == [AREA]:
        note += " The area is that under the summary ROC curve."
    note += _on_slopes(review)
    figures.sheet(section, "All analyses beside the main one", sheet, note, panels != [AREA])


def one_analysis(section: Section, review: Review, number: int) -> None:
    """`number` counts the further analyses from 0."""
    outcome = review.outcome(number)
    analysis, own = outcome.job.analysis, review.of_outcome(outcome)
    done = choices.differences(analysis.options, outcome.fit, review.pooled)
    status = {True: "prespecified", False: "not prespecified"}.get(analysis.prespecified)  # type: ignore[arg-type]
    section.say(f"We {_joined(done)}.", f"This analysis was {status}." if status else "")
    text = f"For “{analysis.name}”{f' ({status})' if status else ''}, we {_joined(done)}"
    if own is None:
        section.used(Method(f"{text}; it could not be completed."))
        assert outcome.failure
        raise prose.error_of(outcome.failure)
    section.used(Method(f"{text}.", (own.model.citation.reference,)))
    if not own.fit.converged:
        section.warnings.append(f"The analysis “{analysis.name}” did not converge.")
        section.say("The fit did not converge, so it gives no estimates.")
        return

    if isinstance(outcome.result, Subgroups):
        groups.briefly(section, review, own, outcome.result)
    else:
        answer.in_words(section, own, briefly=True)
        section.warnings += leaders.dissent(review, own, analysis.name)
        # The first screen has what is doubtful about the main analysis too.
        known = {finding.code for finding in review.findings} - {"blanks-left-out"}
        doubts = (one for one in own.findings if one.bears_on_conclusion and one.code not in known)
        section.say(*(prose.for_reader(own, finding) for finding in doubts))
    if own.shows_areas:
        section.used(methods.AREAS)


def _joined(clauses: list[str]) -> str:
    return listed(clauses) if len(clauses) < 2 else f"{', '.join(clauses[:-1])}, and {clauses[-1]}"
