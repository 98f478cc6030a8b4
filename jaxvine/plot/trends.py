"""Sensitivity and specificity against a number: a threshold, or a covariate."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from scipy.special import expit

from jaxvine.analysis.accuracy import accuracies
from jaxvine.analysis.prediction import observed, predictions
from jaxvine.analysis.results import Result, fit_of, host_intervals
from jaxvine.analysis.thresholds import threshold_model
from jaxvine.data import Studies
from jaxvine.data.cutoffs import thresholds_of
from jaxvine.data.groups import column_of
from jaxvine.errors import InputError, check_choice
from jaxvine.files import PathLike
from jaxvine.fitting.result import solution_of
from jaxvine.model.cells import VARIABLES, successes_and_failures
from jaxvine.plot.plane import key
from jaxvine.plot.style import (
    COLOURS,
    GREY,
    PLAIN,
    SIZE,
    describe,
    finish,
    grid,
    prepare,
    shortened,
    sized,
    tip,
)


def _panels(
    figure: Figure | None,
    column: str,
    x: np.ndarray,
    lines: np.ndarray,
    level: float,
    keys: list[Any],
) -> Figure:
    """Both summaries with their bands, from `lines` of shape (points, 2, 3)."""
    figure = sized(figure, 7.4, 3.9)
    for j, ax in enumerate(figure.subplots(1, 2)):
        prepare(ax).fill_between(
            x, *lines[:, j, 1:].T, color=COLOURS[0], alpha=0.3, linewidth=0, zorder=3
        )
        ax.plot(x, lines[:, j, 0], color=COLOURS[0], linewidth=2, zorder=4)
        ax.set_xlabel(shortened(column, 40), **PLAIN)
        ax.set_ylabel(VARIABLES[j].capitalize())
        grid(ax)
    band = key(f"{100 * level:g}% confidence band", COLOURS[0], linewidth=6, alpha=0.35)
    keys = [key("Summary", COLOURS[0], linewidth=2), band, *keys]
    figure.legend(
        handles=keys, loc="outside lower center", ncols=len(keys), fontsize=SIZE - 1, frameon=False
    )
    return figure


def _told(ax: Any, studies: Studies, x: np.ndarray, y: np.ndarray) -> None:
    shown = np.flatnonzero(np.isfinite(y))
    describe(ax, np.c_[x, y][shown], [tip(studies, i, f"{x[i]:g}") for i in shown])


def thresholds(
    result: Result, figure: Figure | None = None, *, save: PathLike | None = None
) -> Figure:
    """Sensitivity and specificity against the threshold, with each study's own line."""
    model = threshold_model(result, "The threshold plot")
    studies = fit_of(result, "").studies
    standard = model.grid(61)

    def logits(working: np.ndarray) -> np.ndarray:
        return model.logits(model.centre(working), standard).reshape(len(working), -1)

    lines = expit(host_intervals(result, logits, result.level)[:, [0, 2, 3]]).reshape(-1, 2, 3)
    x, values = model.threshold(standard), thresholds_of(studies, model.kind.column)
    new = np.array([table.to_numpy() for table in predictions(result, None, x[::3]).values()])
    keys = [
        key(f"{100 * result.level:g}% prediction band", COLOURS[1], linestyle="--"),
        key("Study", GREY, marker="o", markersize=2.2, linewidth=0.6),
    ]
    figure = _panels(figure, f"Threshold ({model.kind.column})", x, lines, result.level, keys)
    seen = observed(studies, result.level)[..., 0]
    for j, ax in enumerate(figure.axes[-2:]):
        points = np.c_[values, seen[:, j]]
        own = [points[one.rows] for one in model.series(studies)]
        ax.add_collection(LineCollection(own, color="#9a9a9a", linewidth=0.6, zorder=2))
        ax.plot(*points.T, "o", color=GREY, markersize=2.2, clip_on=False, zorder=2)
        ax.plot(x[::3], new[:, j, 1:], "--", color=COLOURS[1], linewidth=1.1, zorder=4)
        ax.set_ylim(-0.02, 1.02)
        _told(ax, studies, values, seen[:, j])
        if model.kind.scale != "identity" and x[-1] > 5 * x[0]:
            ax.set_xscale("log")
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if x[-1] < 300 * x[0] else (1,)))
            ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
            ax.xaxis.set_minor_formatter(NullFormatter())
    return finish(figure, save)


def bubble(
    result: Result,
    figure: Figure | None = None,
    *,
    column: str | None = None,
    at: Any = None,
    save: PathLike | None = None,
) -> Figure:
    """Each study against a numeric covariate of the fit, by default its first, and the line.

    `at` sets other covariates. By default they are at their first level, or their average.
    """
    fit = fit_of(result, "bubble")
    numeric = list(dict.fromkeys(t.column for t in solution_of(fit).terms if t.level is None))
    if not numeric:
        raise InputError(
            'A bubble plot needs a fit with a numeric covariate: covariates="year" '
            "(--covariate year)."
        )
    column = check_choice("numeric covariate", column or numeric[0], numeric)
    values = np.array(column_of(fit.studies, column)[1], float)
    levels = {
        t.column: min(map(str, column_of(fit.studies, t.column)[1]))
        for t in solution_of(fit).terms
        if t.level
    }
    x = np.linspace(values.min(), values.max(), 25)
    lines = np.array(
        [
            next(
                iter(accuracies(result, at=levels | dict(at or {}) | {column: one}).values())
            ).iloc[:2]
            for one in x.tolist()
        ]
    )
    study = key("Study (area: size)", GREY, marker="o", linestyle="", fillstyle="none")
    figure = _panels(figure, column, x, lines, result.level, [study])
    seen, sizes = (
        observed(fit.studies, result.level)[..., 0],
        np.add(*successes_and_failures(fit.studies.counts)),
    )
    for j, ax in enumerate(figure.axes[-2:]):
        areas = np.maximum(220 * sizes[:, j] / sizes[:, j].max(), 8)
        ax.scatter(
            values,
            seen[:, j],
            areas,
            facecolor="none",
            edgecolor=GREY,
            linewidth=0.7,
            clip_on=False,
            zorder=5,
        )
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=bool((values % 1 == 0).all())))
        ax.ticklabel_format(useOffset=False)
        ax.set_ylim(top=min(ax.get_ylim()[1], 1.01))
        _told(ax, fit.studies, values, seen[:, j])
    return finish(figure, save)
