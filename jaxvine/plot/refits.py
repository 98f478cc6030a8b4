"""Figures with a row for each refit: leave-one-out, and cumulative analysis."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxvine.analysis import cumulative as accumulation
from jaxvine.analysis import influence
from jaxvine.analysis.results import ENDINGS, accuracy_columns, fit_of, summaries_of
from jaxvine.data.groups import first_rows
from jaxvine.errors import InputError
from jaxvine.files import PathLike
from jaxvine.fitting.result import Fit
from jaxvine.fitting.summaries import Summaries
from jaxvine.kinds.summary import WHOLE, Summary
from jaxvine.model.cells import SIDES
from jaxvine.plot.rows import Cell, Row, Sheet, draw_sheet
from jaxvine.plot.shown import main_summaries
from jaxvine.plot.style import finish
from jaxvine.presentation import words


def leave_one_out(
    fit: Fit,
    figure: Figure | None = None,
    *,
    at: Any = None,
    table: Any = None,
    save: PathLike | None = None,
) -> Figure:
    """Each summary without each of its studies.

    `at` is as for `accuracy`. `table` is `leave_one_out(fit, at=at)`, if that is at hand.
    """
    fit_of(fit, "leave_one_out", draws=False)
    if table is None:
        table = influence.leave_one_out(fit, at=at)
    return finish(draw_sheet(figure, leave_one_out_sheet(fit, table, at)), save)


def cumulative(
    fit: Fit,
    figure: Figure | None = None,
    *,
    by: str | None = None,
    at: Any = None,
    save: PathLike | None = None,
) -> Figure:
    """Each summary from all studies up to each year. `by` and `at` are as for `cumulative`."""
    table = accumulation.cumulative(fit, by, at=at)
    return finish(draw_sheet(figure, cumulative_sheet(fit, table, by, at)), save)


def leave_one_out_sheet(fit: Fit, table: Any, at: Any = None) -> Sheet:
    summaries, rows = summaries_of(fit, "leave_one_out", at), []
    from_all = dict(zip(summaries.names, summaries.proportions(fit.level), strict=True))
    for summary in main_summaries(summaries, at):
        own, cells = summaries.study_numbers(summary), _cells(table, summaries, summary)
        rows += _heading(summary, len(own))
        rows += [Row(str(table.index[i]), "study", cells[i]) for i in own]
        whole = [Cell(from_all[summary.name][SIDES.index(side)]) for side in summary.sides]
        rows.append(Row("All studies", "pooled", whole))
    return Sheet("Study left out", summaries[0].sides, (), fit.level, rows)


def cumulative_sheet(fit: Fit, table: Any, by: str | None = None, at: Any = None) -> Sheet:
    summaries, rows = summaries_of(fit, "cumulative", at), []
    heads = first_rows(summaries.model.study_of_row(fit.studies))
    years = accumulation.years_of(fit.studies, by)[heads]
    for summary in main_summaries(summaries, at):
        own_years = years[summaries.study_numbers(summary)]
        rows += _heading(summary, len(own_years))
        for year, cells in zip(table.index, _cells(table, summaries, summary), strict=True):
            if count := int((own_years <= year).sum()):
                rows.append(Row(f"{year:g} ({words.counted(count)})", "study", cells))
    return Sheet("Studies up to", summaries[0].sides, (), fit.level, rows)


def _heading(summary: Summary, count: int) -> list[Row]:
    if summary.name == WHOLE:
        return []
    return [Row(f"{words.summary_name(summary.name)} ({words.counted(count)})", "heading")]


def _cells(table: Any, summaries: Summaries, summary: Summary) -> list[list[Cell]]:
    """For each row of a table of refits, this summary's estimate on each of its sides."""
    columns = [x for x in accuracy_columns(summaries)[summary.name] if x.startswith(summary.sides)]
    if not set(columns) <= set(table.columns):
        raise InputError("This table is of other summaries. Give the plot the same at.")
    values = np.reshape(table[columns].to_numpy(float), (len(table), -1, len(ENDINGS)))
    return [[Cell(side) for side in row] for row in values]
