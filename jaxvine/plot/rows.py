"""Draw rows of estimates and intervals, with their texts beside them."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from jaxvine.errors import InputError
from jaxvine.plot.style import (
    COLOURS,
    FAINT,
    INK,
    PLAIN,
    SIZE,
    Tip,
    describe,
    in_percent,
    prepare,
    shortened,
    sized,
    text_width,
)

#: In inches: a row's height, a panel's width, the figure's margin, and the room for the ticks.
_ROW, _PANEL, _MARGIN, _TICKS = 0.19, 1.35, 0.06, 0.3
_TEXT = SIZE - 1
_GAP = 6  # Points between a panel and its texts.
_MAX_ROWS = 1000
#: The panel of areas under curves, which are written as in a report's tables.
AREA = "area"
#: The space above a row of each style, in rows.
_ABOVE = {"heading": 0.5, "pooled": 0.4}


class Cell(NamedTuple):
    """What one row shows in one panel."""

    #: The estimate, and its interval's two ends.
    values: np.ndarray
    counts: str = ""
    weight: str = ""
    #: What stands in the place of values that are NaN.
    otherwise: str = "no estimate"

    @classmethod
    def blank(cls, text: str = "") -> "Cell":
        return cls(np.full(3, np.nan), otherwise=text)


class Row(NamedTuple):
    label: str
    #: "new" is a prediction for a new study, and "note" is text alone.
    style: Literal["study", "heading", "pooled", "new", "note"]
    #: One for each panel. A heading has none.
    cells: Sequence[Cell] = ()
    risk: str = ""
    tip: Tip | None = None

    def cell(self, panel: int) -> Cell:
        return self.cells[panel] if self.cells else Cell.blank()


class Sheet(NamedTuple):
    heading: str
    panels: Sequence[str]
    #: The headings of the panels' counts, if they have any.
    counts: Sequence[str]
    level: float
    rows: list[Row]

    def values(self, panel: int, style: str | None = None) -> np.ndarray:
        own = [row.cell(panel).values for row in self.rows if style in (None, row.style)]
        return np.reshape(own, (-1, 3))


class _Column(NamedTuple):
    """A column of text: its heading, and then an entry for each row."""

    texts: list[str]
    #: In points, with a gap. `widest` is the entry that needs it.
    width: float
    widest: int


def _column(texts: list[str], bold: Sequence[bool]) -> _Column:
    # Measuring text is most of a figure's cost, so only the longest entries are measured.
    longest = sorted(range(len(texts)), key=lambda i: -len(texts[i]) - 4 * bold[i])[:12]
    widths = ((text_width(texts[i], _TEXT) * (1.16 if bold[i] else 1.03) + 9, i) for i in longest)
    return _Column(texts, *max(widths))


def _intervals(sheet: Sheet, panel: int, rows: Sequence[Row], percent: bool) -> list[str]:
    """The heading and the rows, with the decimals that tell a summary from its ends, 0 and 1."""
    estimate, lower, upper = sheet.values(panel, "pooled").T
    gaps = np.minimum(estimate, 1 - estimate)
    finest = np.nanmin([1, *(upper - lower) / 4, *gaps[gaps > 0]])
    is_area = list(sheet.panels) == [AREA]
    least = 3 if percent or is_area or not sheet.counts else 2
    decimals = int(np.clip(np.ceil(0.3 - np.log10(max(finest, 1e-9))), least, 5))
    level = f"{100 * sheet.level:g}% interval"
    texts = [f"% ({level})" if percent else level]
    for cell in (row.cell(panel) for row in rows):
        if not np.isfinite(cell.values[0]):
            texts.append(cell.otherwise)
        elif not np.isfinite(cell.values).all():
            value = cell.values[0]
            texts.append(f"{100 * value:.{decimals - 2}f}" if percent else f"{value:.{decimals}f}")
        elif percent:
            numbers = (f"{100 * value:.{decimals - 2}f}" for value in cell.values)
            texts.append("{} ({} to {})".format(*numbers))
        else:
            form = "{} ({} to {})" if is_area else "{} [{}, {}]"
            texts.append(form.format(*(f"{value:.{decimals}f}" for value in cell.values)))
    return texts


def _rows_on_page(sheet: Sheet, page: slice) -> tuple[list[Row], list[Row | None]]:
    """The rows, and for each the summary of its group, which may stand on another page.

    A page that begins within a group repeats that group's heading.
    """
    groups = np.cumsum([row.style == "heading" for row in sheet.rows])
    pooled: dict[int, list[Row]] = defaultdict(list)
    for group, row in zip(groups, sheet.rows, strict=True):
        if row.style == "pooled":
            pooled[group].append(row)
    summaries = [pooled[group][0] if len(pooled[group]) == 1 else None for group in groups[page]]
    rows = sheet.rows[page]
    headings = [row for row in sheet.rows[: page.start or 0] if row.style == "heading"]
    if headings and rows[0].style != "heading":
        return [Row(f"{headings[-1].label}, continued", "heading"), *rows], [None, *summaries]
    return rows, summaries


def draw_sheet(
    figure: Figure | None, sheet: Sheet, page: slice = slice(None), percent: bool = False
) -> Figure:
    """One `page` of the rows, on the axes that suit them all."""
    (rows, summaries), panels = _rows_on_page(sheet, page), range(len(sheet.panels))
    if len(rows) > _MAX_ROWS:
        raise InputError(f"A figure holds {_MAX_ROWS:,} rows; got {len(rows):,}. Export the table.")
    places = np.r_[-1.2, np.cumsum([1 + _ABOVE.get(row.style, 0) for row in rows]) - 1]
    bold = [True, *(row.style not in ("study", "note") for row in rows)]

    # Each panel has columns of text at its left and at its right.
    left: list[list[_Column]] = [[] for _ in panels]
    right = [[_column(_intervals(sheet, j, rows, percent), bold)] for j in panels]
    left[0].append(_column([sheet.heading, *(shortened(row.label, 56) for row in rows)], bold))
    for j in panels:
        if sheet.counts:
            left[j].append(_column([sheet.counts[j], *(row.cell(j).counts for row in rows)], bold))
        if any(row.cell(j).weight for row in sheet.rows):
            right[j].append(_column(["Weight", *(row.cell(j).weight for row in rows)], bold))
    if any(row.risk for row in sheet.rows):
        right[-1].append(_column(["Risk of bias", *(row.risk for row in rows)], bold))

    before, after = ([sum(x.width for x in own) / 72 for own in side] for side in (left, right))
    figure, axes = _panels(figure, before, after, height=_ROW * (places[-1] + 2.6))
    for j, ax in enumerate(axes):
        _marks(prepare(ax), rows, j, places[1:])
        _summary_lines(ax, rows, summaries, j, places[1:])
        _axes(ax, sheet, j, places, percent)
        if j == 0:
            offset = -sum(column.width for column in left[0])
            _write(ax, left[0][0], places, bold, side=0, offset=offset, align="left")
        if sheet.counts:
            _write(ax, left[j][-1], places, bold, side=0, offset=-_GAP, align="right")
        offset = _GAP
        for column in right[j]:
            _write(ax, column, places, bold, side=1, offset=offset, align="left")
            offset += column.width
    return figure


def _panels(
    figure: Figure | None, left: Sequence[float], right: Sequence[float], height: float
) -> tuple[Figure, list[Axes]]:
    """Axes of this height, with so many inches of text at each one's `left` and `right`."""
    widths = np.add(left, right) + _PANEL
    size = np.array([widths.sum(), height + _TICKS]) + 2 * _MARGIN
    if figure is not None and (figure.axes or figure.figure is not figure):
        return figure, list(figure.subplots(1, len(widths), squeeze=False)[0])
    # The texts have been measured, so a layout engine would only take time.
    figure = sized(figure, *size)
    figure.set_layout_engine(None)
    starts = _MARGIN + np.cumsum(widths) - widths + left
    boxes = (np.divide([x, _MARGIN + _TICKS, _PANEL, height], np.tile(size, 2)) for x in starts)
    return figure, [figure.add_axes(tuple(box)) for box in boxes]


def _write(
    ax: Axes,
    column: _Column,
    places: np.ndarray,
    bold: Sequence[bool],
    *,
    side: int,
    offset: float,
    align: str,
) -> None:
    """`offset` points from the left (0) or the right (1) `side` of the axes."""
    shifted = ax.get_yaxis_transform() + ScaledTranslation(
        offset / 72, 0, ax.figure.dpi_scale_trans
    )
    for i, (text, place, is_bold) in enumerate(zip(column.texts, places, bold, strict=True)):
        if text:
            ax.text(
                side,
                place,
                text,
                transform=shifted,
                ha=align,
                va="center",
                size=_TEXT,
                color=INK,
                in_layout=i == column.widest or is_bold,
                weight="bold" if is_bold else "normal",
                **PLAIN,
            )


def _summary_lines(
    ax: Axes, rows: Sequence[Row], summaries: Sequence[Row | None], panel: int, places: np.ndarray
) -> None:
    """A dashed line at each summary, through those of its rows that are on this page."""
    crossed = (i for i, row in enumerate(rows) if summaries[i] and row.style in ("study", "pooled"))
    for _, run in groupby(crossed, lambda i: id(summaries[i])):
        own = list(run)
        estimate = (summaries[own[0]] or rows[own[0]]).cell(panel).values[0]
        ends = places[own[0]] - 0.5, places[own[-1]] + 0.5
        ax.vlines(estimate, *ends, color=COLOURS[0], linewidth=0.8, linestyle="--", zorder=2)


def _marks(ax: Axes, rows: Sequence[Row], panel: int, places: np.ndarray) -> None:
    values = np.array([row.cell(panel).values for row in rows])
    styles = np.array([row.style for row in rows])
    own, new = styles == "study", styles == "new"
    ax.hlines(places[own], *values[own, 1:].T, color=INK, linewidth=0.9, zorder=3)
    ax.plot(values[own, 0], places[own], "s", color=INK, markersize=3.5, clip_on=False, zorder=4)
    ax.hlines(places[new], *values[new, 1:].T, color=COLOURS[1], linewidth=3.5, zorder=3)
    is_pooled = styles == "pooled"
    for place, (estimate, lower, upper) in zip(places[is_pooled], values[is_pooled], strict=True):
        heights = place + np.array([0, -0.4, 0, 0.4])
        ax.fill([lower, estimate, upper, estimate], heights, color=COLOURS[0], zorder=3)
    stripes = [[(-1, y - 0.5), (2, y - 0.5), (2, y + 0.5), (-1, y + 0.5)] for y in places[own][::2]]
    ax.add_collection(PolyCollection(stripes, color=FAINT, alpha=0.45, linewidth=0, zorder=0))
    told = {i: row.tip for i, row in enumerate(rows) if row.tip and np.isfinite(values[i, 0])}
    describe(ax, np.c_[values[:, 0], places][list(told)], list(told.values()))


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
    if percent:
        in_percent(ax, "x")
    ax.tick_params(labelsize=_TEXT)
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
