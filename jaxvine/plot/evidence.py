"""What the evidence is made of: the network of comparisons, and the studies' quality."""

import textwrap
from collections.abc import Sequence
from itertools import combinations, groupby, pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from jaxvine.analysis.quality import MISSING, Quality
from jaxvine.analysis.quality import quality as judged
from jaxvine.analysis.results import Result, fit_of, model_of
from jaxvine.data.quality_tools import COMPARISON, HIGH, LOW, QUADAS_3, QUADAS_C, UNCLEAR
from jaxvine.files import PathLike
from jaxvine.plot.style import (
    COLOURS,
    GREY,
    INK,
    PLAIN,
    SIZE,
    finish,
    in_percent,
    legend_below,
    prepare,
    shortened,
    sized,
    text_width,
)
from jaxvine.presentation import words

#: Each judgement's colour, sign, shape and hatching. Any one of them tells it from the others.
_LOOKS = {
    LOW: ("#8fd3b6", "+", "o", ""),
    UNCLEAR: ("#f7ec8b", "?", "D", "..."),
    HIGH: ("#e8804a", "−", "s", "////"),
    MISSING: ("white", "", "o", "xx"),
}
_LEGEND_WIDTH = 4.4  # Inches.


def network(result: Result, ax: Axes | None = None, *, save: PathLike | None = None) -> Axes:
    """The tests, joined where studies compare them directly."""
    model = model_of(result, "network")
    together, count = model.together(fit_of(result, "network").studies), len(model.tests)
    ax = prepare(ax, 6.0, 2.0 if count == 2 else 5.2)
    angles = np.pi - 2 * np.pi * np.arange(count) / count
    places = np.c_[np.cos(angles), np.sin(angles)]
    edges = [pair for pair in combinations(range(count), 2) if together[pair]]
    most = max((together[pair] for pair in edges), default=1)
    for a, b in edges:
        ax.plot(
            *places[[a, b]].T,
            color=GREY,
            alpha=0.6,
            linewidth=0.6 + 4 * together[a, b] / most,
            zorder=1,
        )
        if len(edges) <= 20:
            box = {"facecolor": "white", "linewidth": 0, "pad": 1.2}
            middle = places[a] + (places[b] - places[a]) * (0.5 if count < 4 else 0.38)
            ax.text(
                middle[0],
                middle[1],
                str(together[a, b]),
                ha="center",
                va="center",
                size=SIZE - 1,
                bbox=box,
            )
    areas = 40 + 700 / max(1, count / 8) * together.diagonal() / together.max()
    ax.scatter(places[:, 0], places[:, 1], areas, color=COLOURS[0], zorder=2, clip_on=False)
    for name, (x, y), own, area in zip(
        model.tests, places, together.diagonal(), areas, strict=True
    ):
        turned = count > 12
        ax.annotate(
            shortened(name, 28) + (" " if turned else "\n") + f"({words.counted(own)})",
            (x, y),
            np.array([x, y]) * (area**0.5 / 2 + 5),
            textcoords="offset points",
            ha="center" if abs(x) < 0.1 and not turned else "left" if x > 0 else "right",
            va="center" if abs(y) < 0.5 or turned else "bottom" if y > 0 else "top",
            rotation=np.degrees(np.arctan(y / (x or 1e-9))) if turned else 0,
            rotation_mode="anchor",
            size=SIZE - 1 if turned else SIZE,
            **PLAIN,
        )
    ax.set(xlim=(-1.1, 1.1), ylim=(-0.3, 0.3) if count == 2 else (-1.1, 1.1), aspect=1)
    ax.set_axis_off()
    return finish(ax, save)


def _judged(studies: Any, quality: Any, codes: Any) -> Quality:
    return studies if isinstance(studies, Quality) else judged(studies, quality, codes)


def _legend_name(judgement: str, tools: Sequence[str]) -> str:
    """A judgement in the tool's own words."""
    if judgement == UNCLEAR and tuple(tools) == (QUADAS_3,):
        return "Insufficient information"
    return words.capital(judgement)


def _places(aspects: Sequence[str], gap: float) -> np.ndarray:
    """A place for each domain, with a gap wherever the aspect changes."""
    changes = np.cumsum([False, *(a != b for a, b in pairwise(aspects))])
    return np.arange(len(aspects)) + gap * changes


def traffic_light(
    studies: Any,
    figure: Figure | None = None,
    *,
    quality: Any = None,
    codes: Any = None,
    save: PathLike | None = None,
) -> Figure:
    """Each study's judgement in each domain. It takes what `quality` takes, or its result."""
    found = _judged(studies, quality, codes)
    return finish(draw_lights(figure, found.judgements, found.tools), save)


def draw_lights(figure: Figure | None, table: Any, tools: Sequence[str] = ()) -> Figure:
    aspects, domains = zip(*(name.split(": ", 1) for name in table.columns), strict=True)
    x = _places(aspects, 0.6)
    labels = [shortened(label, 44) for label in table.index]
    # A column has room for two lines.
    names = [shortened(name, 40) for name in domains]
    wrapped = [textwrap.fill(x, max(20, len(x) - 12), break_long_words=False) for x in names]
    left = max(text_width(label, SIZE - 1) for label in labels) / 72
    # However few the domains, the legend needs its width.
    figure = sized(
        figure, max(left + 0.36 * (x[-1] + 1) + 0.6, _LEGEND_WIDTH), 0.23 * len(labels) + 2.2
    )
    ax = prepare(figure.add_subplot())
    for name, (colour, sign, shape, _) in _LOOKS.items():
        rows, columns = np.nonzero((table == name).to_numpy())
        if len(rows) or name != MISSING:
            size = {"o": 130, "D": 88, "s": 112}[shape]
            style: dict[str, Any] = {"facecolor": colour, "edgecolor": INK, "linewidth": 0.5}
            label = _legend_name(name, tools)
            if sign:
                label += f" ({sign})"
            ax.scatter(x[columns], rows, size, marker=shape, label=label, **style)
            if sign:
                mark = {"+": "+", "−": "_", "?": "$?$"}[sign]
                ax.scatter(
                    x[columns],
                    rows,
                    34,
                    marker=mark,
                    color=INK,
                    linewidth=0.2 if sign == "?" else 1.1,
                )
    ax.set_yticks(range(len(labels)), labels, size=SIZE - 1, **PLAIN)
    ax.set_xticks(x, wrapped, rotation=90, size=SIZE - 1, multialignment="left", **PLAIN)
    ax.tick_params(length=0, top=True, labeltop=True, bottom=False, labelbottom=False)
    ax.set(xlim=(-0.6, x[-1] + 0.6), ylim=(len(labels) + 0.8, -0.7))
    ax.spines[:].set_visible(False)
    for aspect, own in groupby(zip(aspects, x, strict=True), lambda one: one[0]):
        middle = np.mean([place for _, place in own])
        title = f"Comparison\n({QUADAS_C})" if aspect == COMPARISON else aspect
        ax.text(
            middle, len(labels) + 0.1, title, ha="center", va="center", size=SIZE - 1, weight="bold"
        )
    figure.legend(
        loc="outside lower center",
        ncols=4,
        fontsize=SIZE - 1,
        frameon=False,
        columnspacing=0.8,
        handletextpad=0.3,
    )
    return figure


def quality_bars(
    studies: Any,
    ax: Axes | None = None,
    *,
    quality: Any = None,
    codes: Any = None,
    save: PathLike | None = None,
) -> Axes:
    """The share of studies with each judgement, by domain. Arguments are as for `traffic_light`."""
    found = _judged(studies, quality, codes)
    counts = found.counts
    aspects = counts.index.get_level_values(0)
    y = _places(list(aspects), 1.2)
    ax, left, keys = prepare(ax, 6.0, 0.28 * y[-1] + 1.9), np.zeros(len(counts)), []
    for name in counts:
        colour, _, _, hatch = _LOOKS[name]
        style: dict[str, Any] = {
            "facecolor": colour,
            "edgecolor": GREY,
            "hatch": hatch,
            "linewidth": 0.5,
        }
        shares = (counts[name] / counts.sum(axis=1)).to_numpy()
        ax.barh(y, shares, 0.72, left, **style)
        for middle, place, share, count in zip(
            left + shares / 2, y, shares, counts[name], strict=True
        ):
            if share > 0.04:
                box = {"facecolor": colour, "linewidth": 0, "pad": 1}
                ax.text(
                    middle, place, f"{count:,}", ha="center", va="center", size=SIZE - 1.5, bbox=box
                )
        left += shares
        keys.append(Patch(label=_legend_name(name, found.tools), **style))
    for aspect in dict.fromkeys(aspects):
        ax.text(0, y[aspects == aspect][0] - 0.85, aspect, va="center", size=SIZE, weight="bold")
    ax.set_yticks(y, [shortened(name, 44) for name in counts.index.get_level_values(1)], **PLAIN)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    in_percent(ax, "x").set(xlim=(0, 1), ylim=(y[-1] + 0.6, -1.4), xlabel="Share of studies")
    legend_below(ax, 4, handles=keys)
    return finish(ax, save)
