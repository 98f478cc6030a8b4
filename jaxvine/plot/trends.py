"""Sensitivity and specificity against a number: a threshold, or a covariate."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from jaxvine.analysis.curve_check import plain_summaries
from jaxvine.analysis.prediction import predictions
from jaxvine.analysis.proportions import observed
from jaxvine.analysis.results import ENDINGS, Result, summaries_of
from jaxvine.data import Studies
from jaxvine.data.cutoffs import thresholds_of
from jaxvine.data.groups import column_of
from jaxvine.errors import InputError, check_choice
from jaxvine.files import PathLike
from jaxvine.kinds import KindModel
from jaxvine.kinds.drawing import group_sizes
from jaxvine.kinds.summary import WHOLE
from jaxvine.model.cells import SIDES
from jaxvine.plot.plane import key
from jaxvine.plot.shown import legend_name, main_summaries
from jaxvine.plot.style import (
    COLOURS,
    GREY,
    LIGHT_GREY,
    PLAIN,
    SIZE,
    describe,
    finish,
    grid,
    look,
    prepare,
    shortened,
    sized,
    tip,
)
from jaxvine.plot.units import unit_in

_DIAMOND: dict[str, Any] = {
    "marker": "D",
    "markersize": 4,
    "markerfacecolor": "white",
    "linestyle": "",
}


def thresholds(
    result: Result, figure: Figure | None = None, *, at: Any = None, save: PathLike | None = None
) -> Figure:
    """Sensitivity and specificity against the threshold, with each study's own line.

    Diamonds are the bivariate summaries at commonly reported cut-offs, which the line should pass
    near. Each subgroup has a summary line. `at` gives the covariates' values, as for `accuracy`.
    """
    summaries, level = summaries_of(result, "threshold_accuracy", at), result.level
    model: Any = summaries.model
    (column,) = model.row_columns
    subgroups = {summary.setting: summary for summary in summaries}
    several, x = len(subgroups) > 1, model.threshold(model.grid(41))
    figure, axes = _panels(figure, SIDES, f"Threshold ({unit_in(column) or column})")

    keys, has_plain = [], False
    for number, (setting, summary) in enumerate(subgroups.items()):
        colour, marker = look(number)
        along = summaries_of(
            result, "threshold_accuracy", {**summary.covariates, "threshold": x.tolist()}
        )
        lines = along.proportions(level)
        new = np.array([table.to_numpy() for table in predictions(along, level).values()])
        studies = summaries.members(summary)
        values, shares = thresholds_of(studies, column), observed(studies, level)[..., 0]
        plain, _ = plain_summaries(result, summary)
        has_plain |= not plain.empty
        for j, ax in enumerate(axes.values()):
            _summary_line(ax, x, lines[:, j], number, several)
            _plain_points(ax, plain, SIDES[j], colour if several else "black")
            ax.plot(
                x,
                new[:, j, 1:],
                "--",
                color=colour if several else COLOURS[1],
                linewidth=1.1,
                zorder=4,
            )
            points = np.c_[values, shares[:, j]]
            own_lines = [points[one.rows] for one in model.series(studies)]
            ax.add_collection(LineCollection(own_lines, color=LIGHT_GREY, linewidth=0.6, zorder=2))
            ax.plot(
                *points.T,
                marker if several else "o",
                color=colour if several else GREY,
                markersize=2.2,
                clip_on=False,
                zorder=2,
            )
            _describe_studies(ax, studies, values, shares[:, j])
        keys.append(_line_key(setting or "Summary", number, several))

    for ax in axes.values():
        ax.set_ylim(-0.02, 1.02)
        if model.kind.scale != "identity" and x[-1] > 5 * x[0]:
            ax.set_xscale("log")
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if x[-1] < 300 * x[0] else (1,)))
            ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
            ax.xaxis.set_minor_formatter(NullFormatter())
    keys += [
        _band_key(level, several),
        key(f"{100 * level:g}% prediction band", GREY if several else COLOURS[1], linestyle="--"),
        key("Study", GREY, marker="o", markersize=2.2, linewidth=0.6),
    ]
    if has_plain:
        keys.append(key("Summary at one cut-off alone", GREY if several else "black", **_DIAMOND))
    _legend(figure, keys)
    return finish(figure, save)


def _plain_points(ax: Axes, table: Any, side: str, colour: str) -> None:
    estimate, lower, upper = (table[side + ending] for ending in ENDINGS)
    ax.vlines(table.index, lower, upper, color=colour, linewidth=0.9, zorder=5)
    ax.plot(table.index, estimate, color=colour, zorder=6, **_DIAMOND)


def numeric_covariates(model: KindModel) -> list[str]:
    return list(dict.fromkeys(term.column for term in model.terms if term.level is None))


def bubble(
    result: Result,
    figure: Figure | None = None,
    *,
    column: str | None = None,
    at: Any = None,
    save: PathLike | None = None,
) -> Figure:
    """Each study against a numeric covariate of the fit, by default its first, and the line.

    Each test and each level of another covariate has a line; `at` chooses among them, as for
    `accuracy`. With `Thresholds`, a study is shown at its nearest threshold to the line's.
    """
    summaries, level = summaries_of(result, "bubble", at), result.level
    model = summaries.model
    if not (numeric := numeric_covariates(model)):
        raise InputError(
            'A bubble plot needs a fit with a numeric covariate: covariates="year" '
            "(--covariate year)."
        )
    column = check_choice("numeric covariate", column or numeric[0], numeric)
    values = np.array(column_of(summaries.studies, column)[1], float)
    x = np.linspace(values.min(), values.max(), 25)

    # A line is a summary whose value of this column is left open.
    lines = {}
    for summary in main_summaries(summaries, at):
        others = {name: value for name, value in summary.covariates.items() if name != column}
        line = replace(summary, covariates=others)
        lines[line.name] = line
    several, largest = len(lines) > 1, group_sizes(summaries.studies).max(0)
    figure, axes = _panels(figure, summaries[0].sides, column)

    keys = []
    for number, line in enumerate(lines.values()):
        along = {**line.covariates, model.subject_title: line.subject, column: x.tolist()}
        # A summary that the column does not act on is the same all along.
        estimates = summaries_of(result, "bubble", along).proportions(level)
        estimates = np.broadcast_to(estimates, (len(x), *estimates.shape[1:]))
        tables = summaries.observed(line) if model.tables_are_binomial else summaries.evidence(line)
        assert tables is not None
        places = np.array(column_of(tables, column)[1], float)
        shares, sizes = observed(tables, level)[..., 0], group_sizes(tables)
        name = "Summary" if line.name == WHOLE else legend_name(line)
        colour, marker = look(number) if several else (GREY, "o")
        for side, ax in axes.items():
            j = SIDES.index(side)
            _summary_line(ax, x, estimates[:, j], number, several)
            ax.scatter(
                places,
                shares[:, j],
                np.clip(220 * sizes[:, j] / largest[j], 8, 220),
                marker=marker,
                facecolor="none",
                edgecolor=colour,
                linewidth=0.7,
                clip_on=False,
                zorder=5,
            )
            _describe_studies(ax, tables, places, shares[:, j])
        keys.append(_line_key(name, number, several))

    for ax in axes.values():
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=bool((values % 1 == 0).all())))
        ax.ticklabel_format(useOffset=False)
        ax.set_ylim(top=min(ax.get_ylim()[1], 1.01))
    study = key("Study (area: size)", GREY, marker="o", linestyle="", fillstyle="none")
    _legend(figure, [*keys, _band_key(level, several), study])
    return finish(figure, save)


def _panels(
    figure: Figure | None, sides: Sequence[str], title: str
) -> tuple[Figure, dict[str, Axes]]:
    """The figure, and a pair of axes for each side."""
    figure = sized(figure, 7.4 if len(sides) > 1 else 5.2, 3.9)
    axes = dict(zip(sides, figure.subplots(1, len(sides), squeeze=False)[0], strict=True))
    for side, ax in axes.items():
        prepare(ax).set_xlabel(shortened(title, 40), **PLAIN)
        ax.set_ylabel(side.capitalize())
        grid(ax)
    return figure, axes


def _summary_line(ax: Axes, x: np.ndarray, values: np.ndarray, number: int, several: bool) -> None:
    """From rows of an estimate and its interval. Among `several`, markers tell the lines apart."""
    colour, marker = look(number)
    alpha = 0.18 if several else 0.3
    ax.fill_between(x, *values[:, 1:].T, color=colour, alpha=alpha, linewidth=0, zorder=3)
    ax.plot(
        x,
        values[:, 0],
        color=colour,
        linewidth=2,
        marker=marker if several else "",
        markevery=[0, -1],
        markersize=5,
        zorder=4,
    )


def _line_key(name: str, number: int, several: bool) -> Line2D:
    colour, marker = look(number)
    return key(shortened(name, 40), colour, linewidth=2, marker=marker if several else "")


def _band_key(level: float, several: bool) -> Line2D:
    colour = GREY if several else COLOURS[0]
    return key(f"{100 * level:g}% confidence band", colour, linewidth=6, alpha=0.35)


def _legend(figure: Figure, keys: list[Line2D]) -> None:
    legend = figure.legend(
        handles=keys,
        loc="outside lower center",
        ncols=len(keys) if len(keys) <= 4 else 3,
        fontsize=SIZE - 1,
        frameon=False,
    )
    for text in legend.get_texts():
        text.set(**PLAIN)


def _describe_studies(ax: Axes, studies: Studies, x: np.ndarray, y: np.ndarray) -> None:
    shown = np.flatnonzero(np.isfinite(y))
    describe(ax, np.c_[x, y][shown], [tip(studies, i, f"{x[i]:g}") for i in shown])
