"""ROC space: its axes, and the studies in it."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator
from scipy.special import expit, logit

from jaxvine.analysis.quality import risks
from jaxvine.data import Studies
from jaxvine.data.judgements import HIGH, UNCLEAR
from jaxvine.plot.style import FAINT, GREY, INK, describe, grid, tip

_TICKS = np.array([1e-6, 1e-5, 1e-4, 0.001, 0.01, 0.05, 0.2])
_RISKS = {HIGH: "x", UNCLEAR: "$?$"}


def key(label: str, colour: str, **style: Any) -> Line2D:
    """An entry of a legend."""
    return Line2D([], [], label=label, color=colour, **{"linewidth": 1.2, **style})


def xy(table: Any) -> np.ndarray:
    """From sensitivity and specificity, by name or in that order."""
    if isinstance(table, np.ndarray):
        table = {"sensitivity": table[..., 0], "specificity": table[..., 1]}
    return np.c_[1 - table["specificity"], table["sensitivity"]].clip(1e-9, 1 - 1e-9)


def positions(studies: Studies, scale: str) -> np.ndarray:
    """NaN for a study with nobody in a group. On logit axes, empty cells get half a count."""
    pairs = studies.counts[:, :4].reshape(-1, 2, 2)
    sizes = np.where(pairs.sum(2).all(1, keepdims=True), 0.0, np.nan)
    if scale == "logit":
        pairs = pairs + 0.5 * (pairs == 0).any(2, keepdims=True)
    return (pairs[..., 0] / (pairs.sum(2) + sizes))[:, ::-1]


class Cloud:
    """The studies that have been drawn on one pair of axes."""

    def __init__(self, ax: Axes, reviews: Any, scale: str, quality: Any = None) -> None:
        self.ax, self.scale, self.quality = ax, scale, quality
        self.largest = max((review.counts.sum(1).max() for review in reviews), default=1)
        #: Whether the studies' markers show their sizes.
        self.sized = True
        self.area = 220 if sum(map(len, reviews)) < 50 else 110
        self.points, self.radii = np.zeros((0, 2)), np.zeros(0)
        self.names: list[str] = []

    def add(
        self, studies: Studies, colour: str = GREY, marker: str = "o", group: str | None = None
    ) -> None:
        points = positions(studies, self.scale)
        shown = np.flatnonzero(np.isfinite(points).all(1))
        points = points[shown]
        areas = np.maximum(studies.counts[shown].sum(1) / self.largest * self.area, 10)
        style: dict[str, Any] = {"linewidth": 0.7, "clip_on": False, "zorder": 3}
        self.ax.scatter(
            points[:, 0],
            points[:, 1],
            areas,
            marker=marker,
            facecolor="none",
            edgecolor=colour,
            **style,
        )
        for risk, mark in _RISKS.items() if self.quality else ():
            own = risks(studies, *self.quality)[shown] == risk
            sizes = np.clip(0.4 * areas[own], 12, 36)
            style["linewidth"] = 0.8 if risk == HIGH else 0
            self.ax.scatter(points[own, 0], points[own, 1], sizes, marker=mark, color=INK, **style)
        describe(self.ax, points, [tip(studies, i, group) for i in shown])
        self.points, self.radii = (
            np.vstack([self.points, points]),
            np.r_[self.radii, areas**0.5 / 2],
        )
        self.names += [studies.labels[i] for i in shown]

    @property
    def keys(self) -> list[Line2D]:
        if not self.sized:
            return []
        found = [key("Study (area: size)", GREY, marker="o", linestyle="", fillstyle="none")]
        for risk, mark in _RISKS.items() if self.quality else ():
            edge = 0.8 if risk == HIGH else 0
            label = f"{risk.capitalize()} risk of bias"
            found.append(key(label, INK, marker=mark, linestyle="", markeredgewidth=edge))
        return found


def draw_region(ax: Axes, region: Any, colour: str, filled: bool) -> None:
    """The confidence region of a summary point."""
    ax.fill(
        *xy(region).T,
        color=colour,
        alpha=0.3 if filled else 0.7,
        fill=filled,
        linewidth=0.8,
        zorder=2,
    )


def draw_point(ax: Axes, point: Any, colour: str, marker: str) -> None:
    """A summary point."""
    style: dict[str, Any] = {"markersize": 6, "markeredgecolor": "white", "markeredgewidth": 0.6}
    ax.plot(*xy(point).T, marker, color=colour, zorder=5, **style)


def region_key(level: float, colour: str, filled: bool = True) -> Line2D:
    style = {"linewidth": 6, "alpha": 0.35} if filled else {"linewidth": 0.8}
    return key(f"{100 * level:g}% confidence region", colour, **style)


def set_axes(ax: Axes, scale: str, points: np.ndarray) -> None:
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
    grid(ax)
    if scale == "roc":
        ax.plot([0, 1], [0, 1], color=FAINT, linewidth=0.8, zorder=0)
