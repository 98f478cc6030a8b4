"""The summary ROC plot."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator
from scipy.special import expit, logit

from jaxvine.analysis import geometry
from jaxvine.analysis.geometry import AXES, Sroc
from jaxvine.analysis.uncertainty import Result, fit_of
from jaxvine.data import Studies
from jaxvine.errors import InputError, check_choice
from jaxvine.files import PathLike
from jaxvine.fitting.result import solution_of
from jaxvine.plot.labels import label_points
from jaxvine.plot.style import (
    COLOURS,
    FAINT,
    GREY,
    MARKERS,
    finish,
    legend_below,
    prepare,
    shortened,
)

_CONTOURS = (0.25, 0.5, 0.75, 0.9, 0.99)
_TICKS = np.array([1e-6, 1e-5, 1e-4, 0.001, 0.01, 0.05, 0.2])


def sroc(
    results: Result | Sequence[Result] | Mapping[str, Result],
    ax: Axes | None = None,
    *,
    labels: bool = False,
    scale: str = "roc",
    contours: bool = False,
    quantiles: Sequence[float] | None = None,
    both_directions: bool = False,
    plug_in: bool = False,
    legend: bool = True,
    save: PathLike | None = None,
) -> Axes:
    """Studies, the summary point, its confidence and prediction regions, and quantile curves.

    Args:
        results: A fit or a posterior. Several, in a list or by name, are overlaid.
        labels: Name the studies.
        scale: "roc" for the whole square, "zoom" for the part that is used, or "logit". On logit
            axes, a study with an empty cell is drawn half a count from its edge.
        contours: Draw the random-effects density on the scale of the axes, as the paper does.
        quantiles: Of the curves: by default 0.01, 0.5 and 0.99, or the median for several fits.
        both_directions: Also draw the curves of specificity given sensitivity.
        plug_in: Draw the paper's prediction region, which takes the estimates as known.
    """
    check_choice("scale", scale, ("roc", "zoom", "logit"))
    named = _by_name(results)
    several = len(named) > 1
    orders = ((0.5,) if several else (0.01, 0.5, 0.99)) if quantiles is None else tuple(quantiles)
    shapes = [
        geometry.sroc(result, quantiles=orders or 0.5, plug_in=plug_in) for result in named.values()
    ]
    reviews = list(dict.fromkeys(fit_of(result, "sroc").studies for result in named.values()))
    side = 7.0 if labels and sum(map(len, reviews)) > 30 else 4.8
    ax = prepare(ax, side + 0.6, side + 0.7)
    largest = max(review.counts.sum(1).max() for review in reviews)
    drawn = [
        _studies(ax, review, largest, scale, GREY if len(reviews) == 1 else COLOURS[i], i)
        for i, review in enumerate(reviews)
    ]
    points, radii, names = (np.concatenate(part) for part in zip(*drawn, strict=True))
    _set_axes(ax, scale, np.vstack([points, *(_xy(shape.prediction) for shape in shapes)]))

    level = f"{100 * next(iter(named.values())).level:g}%"
    key = [_key("Study (area: size)", GREY, marker="o", linestyle="", fillstyle="none")]
    for i, (name, shape) in enumerate(zip(named, shapes, strict=True)):
        colour = COLOURS[i]
        if contours:
            _density(ax, shape, scale, colour if several else GREY)
        _regions(ax, shape, colour, MARKERS[i])
        for response in AXES[: (1 + both_directions) * bool(orders)]:
            own = colour if several or response == AXES[0] else COLOURS[1]
            _curves(ax, shape, response, own, MARKERS[i] if several else None)
        key.append(
            _key(name if several else "Summary point", colour, marker=MARKERS[i], linestyle="")
        )
    known = ", at the estimates" * plug_in
    ink = GREY if several else COLOURS[0]
    key += [
        _key(f"{level} confidence region", ink, linewidth=6, alpha=0.35),
        _key(f"{level} prediction region{known}", ink, linestyle="--"),
    ]
    tails = " and ".join(f"{q:g}" for q in orders if q != 0.5)
    key += [_key("Median sensitivity", ink)] * (0.5 in orders)
    other = _key("Median specificity", ink if several else COLOURS[1], linestyle="-.")
    key += [other] * (0.5 in orders and both_directions)
    key += [_key(f"Quantiles {tails}", ink, linestyle=":")] * bool(tails)
    key += [_key("Density contours", GREY, linewidth=0.6)] * contours
    if legend:
        legend_below(ax, 1 if max(map(len, named)) > 30 and several else 2, handles=key)
    if labels:
        label_points(ax, points, radii, names.tolist())
    return finish(ax, save)


def _by_name(results: Any) -> dict[str, Result]:
    if not isinstance(results, Mapping):
        listed = list(results) if isinstance(results, list | tuple) else [results]
        names = [str(solution_of(fit_of(result, "sroc")).model) for result in listed]
        if len(set(names)) < len(names):
            names = [f"{i}: {name}" for i, name in enumerate(names, 1)]
        results = dict(zip(names, listed, strict=True))
    if not 0 < len(results) <= len(COLOURS):
        raise InputError(f"One plot shows 1 to {len(COLOURS)} fits; got {len(results)}.")
    return {shortened(str(name), 80): result for name, result in results.items()}


def _key(label: str, colour: str, **style: Any) -> Line2D:
    return Line2D([], [], label=label, color=colour, **{"linewidth": 1.2, **style})


def _xy(table: Any) -> np.ndarray:
    return np.c_[1 - table["specificity"], table["sensitivity"]].clip(1e-9, 1 - 1e-9)


def _studies(
    ax: Axes, studies: Studies, largest: int, scale: str, colour: str, number: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    pairs = studies.counts[:, :4].reshape(-1, 2, 2)
    shown = pairs.sum(2).all(1)
    pairs = pairs[shown] + 0.5 * (scale == "logit") * (pairs[shown] == 0).any(2, keepdims=True)
    points = (pairs[..., 0] / pairs.sum(2))[:, ::-1]
    areas = np.maximum(
        studies.counts[shown].sum(1) / largest * (220 if len(studies) < 50 else 110), 6
    )
    marker = ("o", *MARKERS[1:])[number]
    ax.scatter(
        points[:, 0],
        points[:, 1],
        areas,
        marker=marker,
        facecolor="none",
        edgecolor=colour,
        linewidth=0.7,
        clip_on=False,
        zorder=3,
    )
    return points, np.sqrt(areas) / 2, np.array(studies.labels, object)[shown]


def _set_axes(ax: Axes, scale: str, points: np.ndarray) -> None:
    ax.set(xlabel="1 − specificity", ylabel="Sensitivity", box_aspect=1)
    for name, axis, values in zip("xy", (ax.xaxis, ax.yaxis), points.T, strict=True):
        if scale == "logit":
            low, high = np.clip(logit([values.min(), values.max()]), -14, 14)
            ends = expit(np.array([low, high]) + np.array([-1, 1]) * (0.06 * (high - low) + 0.3))
            ax.set(**{f"{name}scale": "logit"})
            ticks = _TICKS if high - low < 9 else _TICKS[[0, 2, 4]]
            if high - low < 4.5:
                ticks = np.r_[np.outer(_TICKS[2:5], [1, 2, 5]).ravel(), 0.1, 0.2, 0.3]
            axis.set_major_locator(FixedLocator([*ticks, 0.5, *(1 - ticks)]))
            axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:.6f}".rstrip("0")))
            axis.set_minor_locator(NullLocator())
        else:
            low, high = (0.0, 1.0) if scale == "roc" else (values.min(), values.max())
            ends = np.array([low, high]) + np.array([-1, 1]) * 0.03 * max(high - low, 0.05)
        ax.set(**{f"{name}lim": ends})
    ax.grid(color=FAINT, linewidth=0.5)
    ax.set_axisbelow(True)
    if scale == "roc":
        ax.plot([0, 1], [0, 1], color=FAINT, linewidth=0.8, zorder=0)


def _regions(ax: Axes, shape: Sroc, colour: str, marker: str) -> None:
    ax.fill(*_xy(shape.confidence).T, color=colour, alpha=0.3, linewidth=0.8, zorder=2)
    for _, piece in shape.prediction.groupby("piece"):
        ax.plot(*_xy(piece).T, color=colour, linestyle="--", linewidth=1.1, zorder=4)
    ax.plot(
        *_xy(shape.point).T,
        marker,
        color=colour,
        markersize=6,
        markeredgecolor="white",
        markeredgewidth=0.6,
        zorder=5,
    )


def _curves(ax: Axes, shape: Sroc, response: str, colour: str, marker: str | None) -> None:
    for quantile, line in shape.curves[shape.curves.response == response].groupby("quantile"):
        dashes = ":" if quantile != 0.5 else "-" if response == AXES[0] else "-."
        ax.plot(
            *_xy(line).T,
            color=colour,
            linestyle=dashes,
            linewidth=1.2,
            marker=marker or "",
            markevery=[0, -1],
            markersize=3.5,
            zorder=4,
        )


def _density(ax: Axes, shape: Sroc, scale: str, colour: str) -> None:
    """Contours that enclose fixed shares of the random effects."""
    table = shape.density
    x, y = _xy(table).T
    heights = table.density.to_numpy() / (1 if scale == "logit" else x * (1 - x) * y * (1 - y))
    order = np.argsort(-heights)
    levels = np.interp(_CONTOURS, np.cumsum(table.probability.to_numpy()[order]), heights[order])
    grids = (values.reshape(round(len(table) ** 0.5), -1) for values in (x, y, heights))
    ax.contour(*grids, levels=np.unique(levels), colors=colour, linewidths=0.6, zorder=1)
