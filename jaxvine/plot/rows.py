"""Draw rows of estimates and intervals, with their texts beside them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxvine.errors import InputError
from jaxvine.plot.style import (
    COLOURS,
    FAINT,
    INK,
    PLAIN,
    SIZE,
    describe,
    in_percent,
    prepare,
    shortened,
    sized,
    text_width,
)

_ROW = 0.19  # Inches.
_TEXT = SIZE - 1
_MAX_ROWS = 1000
#: The space above a row of each style, in rows.
_ABOVE = {"heading": 0.5, "pooled": 0.4}


class Row(NamedTuple):
    label: str
    #: "study", "heading", "pooled", or "new" for a prediction.
    style: str
    #: For each panel, an estimate and its interval, and the counts as text.
    values: Any = np.full((3, 3), np.nan)
    counts: Sequence[str] = ("",) * 3
    risk: str = ""
    tip: str = ""


class Sheet(NamedTuple):
    heading: str
    panels: Sequence[str]
    #: The headings of the panels' counts, if they have any.
    counts: Sequence[str]
    level: float
    rows: list[Row]

    def values(self, panel: int, style: str | None = None) -> np.ndarray:
        own = [row.values[panel] for row in self.rows if style in (None, row.style)]
        return np.reshape(own, (-1, 3))


def _intervals(sheet: Sheet, panel: int, rows: Sequence[Row], percent: bool) -> list[str]:
    """With the decimals that tell each summary from its ends, and from 0 and 1."""
    estimate, lower, upper = sheet.values(panel, "pooled").T
    gaps = np.minimum(estimate, 1 - estimate)
    finest = np.nanmin([1, *(upper - lower) / 4, *gaps[gaps > 0]])
    least = 3 if percent or not sheet.counts else 2
    decimals = int(np.clip(np.ceil(0.3 - np.log10(max(finest, 1e-9))), least, 5))
    form = "{:.{n}f} ({:.{n}f} to {:.{n}f})" if percent else "{:.{n}f} [{:.{n}f}, {:.{n}f}]"
    return [
        form.format(*row.values[panel] * (100 if percent else 1), n=decimals - 2 * percent)
        if np.isfinite(row.values[panel]).all()
        else "no estimate" * (row.style != "heading")
        for row in rows
    ]


def draw_sheet(
    figure: Figure | None, sheet: Sheet, page: slice = slice(None), percent: bool = False
) -> Figure:
    """One `page` of the rows, on the axes that suit them all."""
    rows = sheet.rows[page]
    if len(rows) > _MAX_ROWS:
        raise InputError(f"A figure holds {_MAX_ROWS:,} rows; got {len(rows):,}. Export the table.")
    places = np.r_[-1.2, np.cumsum([1 + _ABOVE.get(row.style, 0) for row in rows]) - 1]
    bold = [True, *(row.style != "study" for row in rows)]
    names = [sheet.heading, *(shortened(row.label, 56) for row in rows)]
    title = ("% ({:g}% interval)" if percent else "{:g}% interval").format(100 * sheet.level)
    blocks = [
        (
            [sheet.counts[j], *(row.counts[j] for row in rows)] if sheet.counts else [],
            [title, *_intervals(sheet, j, rows, percent)],
        )
        for j in range(len(sheet.panels))
    ]
    risks = ["Risk of bias", *(row.risk for row in rows)] * any(row.risk for row in sheet.rows)

    def widest(column: Sequence[str]) -> tuple[float, int]:
        """In points, with room for the bold rows and a gap; and the row that needs them."""
        longest = sorted(range(len(column)), key=lambda i: -len(column[i]) - 4 * bold[i])[:12]
        sizes = (
            (text_width(column[i], _TEXT) * (1.16 if bold[i] else 1.03) + 9, i) for i in longest
        )
        return max(sizes, default=(0, 0))

    def width(column: Sequence[str]) -> float:
        return widest(column)[0]

    widths = [[width(column) for column in block] for block in blocks]
    inches = (width(names) + np.sum(widths) + width(risks)) / 72 + 1.6 * len(blocks)
    figure = sized(figure, inches, _ROW * (places[-1] + 3.2) + 0.55)
    for j, ax in enumerate(figure.subplots(1, len(blocks))):
        _marks(prepare(ax), rows, j, places[1:])
        _axes(ax, sheet, j, places, percent)

        def write(
            column: Sequence[str], side: int, offset: float, align: str, ax: Axes = ax
        ) -> None:
            # Measuring text is most of a figure's cost, and the widest settles the layout.
            measured = widest(column)[1]
            for i, (text, place, heavy) in enumerate(zip(column, places, bold, strict=False)):
                if text:
                    ax.annotate(
                        text,
                        (side, place),
                        (offset, 0),
                        ax.get_yaxis_transform(),
                        "offset points",
                        ha=align,
                        va="center",
                        size=_TEXT,
                        color=INK,
                        annotation_clip=False,
                        in_layout=i == measured or heavy,
                        weight="bold" if heavy else "normal",
                        **PLAIN,
                    )

        if j == 0:
            write(names, 0, -width(names) - widths[0][0], "left")
        write(blocks[j][0], 0, -6, "right")
        write(blocks[j][1], 1, 6, "left")
        if j == len(blocks) - 1:
            write(risks, 1, 6 + widths[j][1], "left")
    return figure


def _marks(ax: Axes, rows: Sequence[Row], panel: int, places: np.ndarray) -> None:
    values, styles = (
        np.array([row.values[panel] for row in rows]),
        np.array([row.style for row in rows]),
    )
    own, new = styles == "study", styles == "new"
    ax.hlines(places[own], *values[own, 1:].T, color=INK, linewidth=0.9, zorder=3)
    ax.plot(values[own, 0], places[own], "s", color=INK, markersize=3.5, clip_on=False, zorder=4)
    ax.hlines(places[new], *values[new, 1:].T, color=COLOURS[1], linewidth=3.5, zorder=3)
    top = -0.6
    for style, place, (estimate, lower, upper) in zip(styles, places, values, strict=True):
        top = place + 0.5 if style == "heading" else top
        if style == "pooled":
            heights = place + np.array([0, -0.4, 0, 0.4])
            ax.fill([lower, estimate, upper, estimate], heights, color=COLOURS[0], zorder=3)
            ax.vlines(
                estimate, top, place, color=COLOURS[0], linewidth=0.8, linestyle="--", zorder=2
            )
    ax.barh(places[own][::2], 3, 1, -1, color=FAINT, alpha=0.45, linewidth=0, zorder=0)
    told = [i for i, row in enumerate(rows) if row.tip and np.isfinite(values[i, 0])]
    describe(ax, np.c_[values[told, 0], places[told]], [rows[i].tip for i in told])


def _axes(ax: Axes, sheet: Sheet, panel: int, places: np.ndarray, percent: bool) -> None:
    known = sheet.values(panel)[np.isfinite(sheet.values(panel))]
    low, high = (known.min(), known.max()) if len(known) else (0.0, 1.0)
    if sheet.counts and high - low > 0.6:
        low, high = 0.0, 1.0
    margin = 0.04 * max(high - low, 1e-4)
    ax.set(xlim=(low - margin, high + margin), ylim=(places[-1] + 0.8, -1.8), yticks=[])
    locator = MaxNLocator(4 if high - low > 0.1 and not percent else 3, steps=[1, 2, 2.5, 5, 10])
    ticks = locator.tick_values(low, high)
    ax.set_xticks([t for t in ticks if max(low - margin, 0) <= t <= min(high + margin, 1 + 1e-9)])
    ax.xaxis.set_major_formatter("{x:g}")
    in_percent(ax, "x" * percent).tick_params(labelsize=_TEXT)
    ax.text(
        0.5,
        places[0],
        sheet.panels[panel].capitalize(),
        transform=ax.get_yaxis_transform(),
        ha="center",
        va="center",
        size=SIZE,
        weight="bold",
    )
    ax.spines["left"].set_visible(False)
