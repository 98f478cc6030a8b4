"""Figures with a row a study: the paired forest plot, and leave-one-out."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxvine.analysis import influence
from jaxvine.analysis.prediction import observed, predict
from jaxvine.analysis.uncertainty import Result, fit_of
from jaxvine.errors import InputError
from jaxvine.files import PathLike
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.model.cells import VARIABLES, successes_and_failures
from jaxvine.model.margins import MARGINS
from jaxvine.plot.style import (
    COLOURS,
    FAINT,
    INK,
    PLAIN,
    SIZE,
    canvas,
    finish,
    prepare,
    shortened,
    text_width,
)

_ROW = 0.19  # Inches.
_TEXT = SIZE - 1
_MAX_ROWS = 1000
_COUNTS = ("TP / evaluable", "TN / evaluable", "Diseased / all")


class _Panel(NamedTuple):
    title: str
    #: An estimate and an interval for each study.
    rows: np.ndarray
    #: The same for the summary, and for any prediction.
    summaries: np.ndarray
    counts: Sequence[str] = ()


def forest(
    result: Result,
    figure: Figure | None = None,
    *,
    prevalence: bool = False,
    save: PathLike | None = None,
) -> Figure:
    """Each study's counts and exact intervals, the pooled estimates, and prediction intervals."""
    fit = fit_of(result, "forest")
    if prevalence and "prevalence" not in solution_of(fit).model.variables:
        raise InputError("A bivariate fit has no prevalence to plot. Fit the trivariate model.")
    seen, pooled, new = observed(fit.studies, result.level), result.estimates, predict(result)
    yes, no = successes_and_failures(fit.studies.counts)
    panels = [
        _Panel(
            name,
            seen[:, j],
            np.array([table.loc[name, ["estimate", "lower", "upper"]] for table in (pooled, new)]),
            [
                _COUNTS[j],
                *(f"{a:,.0f} / {a + b:,.0f}" for a, b in zip(yes[:, j], no[:, j], strict=True)),
            ],
        )
        for j, name in enumerate(VARIABLES[: 2 + prevalence])
    ]
    centres = {MARGINS[name].centre for name in solution_of(fit).model.margins[: len(panels)]}
    names = [
        f"Pooled {centres.pop()}" if len(centres) == 1 else "Pooled",
        "Prediction for a new study",
    ]
    return finish(_draw(figure, "Study", fit.studies.labels, names, panels, result.level), save)


def leave_one_out(
    fit: Fit, figure: Figure | None = None, *, table: Any = None, save: PathLike | None = None
) -> Figure:
    """The estimates without each study. `table` is `leave_one_out(fit)`, if it is at hand."""
    table = influence.leave_one_out(fit) if table is None else table
    panels = [
        _Panel(
            name,
            table[[name, f"{name}_lower", f"{name}_upper"]].to_numpy(),
            fit.estimates.loc[[name], ["estimate", "lower", "upper"]].to_numpy(),
        )
        for name in VARIABLES[:2]
    ]
    return finish(
        _draw(figure, "Study left out", table.index, ["All studies"], panels, fit.level), save
    )


def _intervals(panel: _Panel) -> list[str]:
    """With the decimals that tell the summary from its ends, and from 0 and 1."""
    estimate, lower, upper = panel.summaries[0]
    finest = np.nanmin([(upper - lower) / 4, min(estimate, 1 - estimate) or 1])
    decimals = int(np.clip(np.ceil(0.3 - np.log10(max(finest, 1e-9))), 2 + (not panel.counts), 5))
    return [
        "{:.{n}f} [{:.{n}f}, {:.{n}f}]".format(*row, n=decimals)
        if np.isfinite(row).all()
        else "no estimate"
        for row in np.vstack([panel.rows, panel.summaries])
    ]


def _draw(
    figure: Figure | None,
    heading: str,
    labels: Sequence[str],
    summaries: Sequence[str],
    panels: Sequence[_Panel],
    level: float,
) -> Figure:
    if len(labels) > _MAX_ROWS:
        raise InputError(
            f"A figure holds {_MAX_ROWS:,} rows; got {len(labels):,}. Export the table."
        )
    names = [heading, *(shortened(label, 56) for label in labels), *summaries]
    places = np.r_[-1.2, np.arange(len(labels)), len(labels) + 0.6 + np.arange(len(summaries))]
    blocks = [
        [panel.counts, [f"{100 * level:g}% interval", *_intervals(panel)]] for panel in panels
    ]

    def width(column: Sequence[str]) -> float:
        """In points, with room for the bold rows and a gap."""
        return (
            max(
                text_width(text, _TEXT) * (1.16 if i == 0 or i > len(labels) else 1.03)
                for i, text in enumerate(column)
            )
            + 9
            if column
            else 0
        )

    widths = [[width(column) for column in block] for block in blocks]
    inches = (width(names) + np.sum(widths)) / 72 + 1.75 * len(panels)
    height = _ROW * (len(names) + 1.5) + 0.55
    if figure is not None and not figure.axes and figure.figure is figure:
        figure.set(size_inches=(inches, height), layout_engine="constrained")
    figure = canvas(figure, inches, height)
    for j, (ax, panel) in enumerate(zip(figure.subplots(1, len(panels)), panels, strict=True)):
        _marks(prepare(ax), panel, places)

        def write(
            column: Sequence[str], side: int, offset: float, align: str, ax: Axes = ax
        ) -> None:
            for i, text in enumerate(column):
                ax.annotate(
                    text,
                    (side, places[i]),
                    (offset, 0),
                    ax.get_yaxis_transform(),
                    "offset points",
                    ha=align,
                    va="center",
                    size=_TEXT,
                    color=INK,
                    annotation_clip=False,
                    weight="bold" if i == 0 or i > len(labels) else "normal",
                    **PLAIN,
                )

        if j == 0:
            write(names, 0, -width(names) - widths[0][0], "left")
        write(blocks[j][0], 0, -6, "right")
        write(blocks[j][1], 1, 6, "left")
    return figure


def _marks(ax: Axes, panel: _Panel, places: np.ndarray) -> None:
    count, (estimate, lower, upper) = len(panel.rows), panel.summaries[0]
    rows, (pooled, *new) = places[1 : count + 1], places[count + 1 :]
    ax.hlines(rows, panel.rows[:, 1], panel.rows[:, 2], color=INK, linewidth=0.9, zorder=3)
    ax.plot(panel.rows[:, 0], rows, "s", color=INK, markersize=3.5, clip_on=False, zorder=4)
    ax.fill(
        [lower, estimate, upper, estimate],
        pooled + np.array([0, -0.4, 0, 0.4]),
        color=COLOURS[0],
        zorder=3,
    )
    ax.hlines(
        new,
        panel.summaries[1:, 1],
        panel.summaries[1:, 2],
        color=COLOURS[1],
        linewidth=3.5,
        zorder=3,
    )
    ax.vlines(estimate, -0.6, pooled, color=COLOURS[0], linewidth=0.8, linestyle="--", zorder=2)
    for row in rows[::2]:
        ax.axhspan(row - 0.5, row + 0.5, color=FAINT, alpha=0.45, linewidth=0, zorder=0)
    everything = np.vstack([panel.rows, panel.summaries])
    low, high = np.nanmin(everything), np.nanmax(everything)
    if panel.counts and high - low > 0.6:
        low, high = 0.0, 1.0
    margin = 0.04 * max(high - low, 1e-4)
    ax.set(xlim=(low - margin, high + margin), ylim=(places[-1] + 0.8, -1.8), yticks=[])
    ticks = MaxNLocator(4 if high - low > 0.1 else 3, steps=[1, 2, 2.5, 5, 10]).tick_values(
        low, high
    )
    ax.set_xticks([t for t in ticks if max(low - margin, 0) <= t <= min(high + margin, 1 + 1e-9)])
    ax.xaxis.set_major_formatter("{x:g}")
    ax.tick_params(labelsize=_TEXT)
    ax.text(
        0.5,
        places[0],
        panel.title.capitalize(),
        transform=ax.get_yaxis_transform(),
        ha="center",
        va="center",
        size=SIZE,
        weight="bold",
    )
    ax.spines["left"].set_visible(False)
