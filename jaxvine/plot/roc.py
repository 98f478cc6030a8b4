"""The summary ROC plot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.special import expit, logit

from jaxvine.analysis import geometry
from jaxvine.analysis.geometry import Sroc
from jaxvine.analysis.results import Result, fit_of
from jaxvine.analysis.views import WHOLE, kind_of, views
from jaxvine.data import Studies
from jaxvine.errors import InputError, check_choice
from jaxvine.files import PathLike
from jaxvine.fitting.result import solution_of
from jaxvine.model.cells import SIDES
from jaxvine.plot import points
from jaxvine.plot.labels import label_points
from jaxvine.plot.plane import Cloud, draw_region, key, positions, region_key, set_axes, xy
from jaxvine.plot.style import COLOURS, GREY, finish, legend_below, look, prepare, shortened

_CONTOURS = (0.25, 0.5, 0.75, 0.9, 0.99)
_MOST_FITS = 12
_LEGEND_ROW = 0.18  # inches


def sroc(
    results: Result | Studies | Sequence[Result] | Mapping[str, Result],
    ax: Axes | None = None,
    *,
    at: Any = None,
    labels: bool = False,
    scale: str = "roc",
    contours: bool = False,
    quantiles: Sequence[float] | None = None,
    curve: str | None = None,
    both_directions: bool = False,
    plug_in: bool = False,
    quality: Any = None,
    codes: Any = None,
    legend: bool = True,
    save: PathLike | None = None,
) -> Axes:
    """Studies, the summary point, its confidence and prediction regions, and quantile curves.

    Args:
        results: A fit or a posterior. Several, in a list or by name, are overlaid, as are
            the levels of a covariate. Another kind of review gets a point and a confidence region
            for each summary. `Studies` are drawn with their exact intervals, and are not pooled.
        at: As for `accuracy`.
        labels: Name the studies.
        scale: "roc" for the whole square, "zoom" for the part that is used, or "logit". On logit
            axes, a study with an empty cell is drawn half a count from its edge.
        contours: Draw the random-effects density on the scale of the axes, as the paper does.
        quantiles: Of the curves: by default 0.01, 0.5 and 0.99, or the median for several fits.
        curve: "hsroc" draws Rutter and Gatsonis's curve over the observed specificities, and by
            default no quantile curves.
        both_directions: Also draw the curves of specificity given sensitivity.
        plug_in: Draw the paper's prediction region, which takes the estimates as known.
        quality, codes: True, or columns and codes as for `quality`, marks the risk of bias.
    """
    check_choice("scale", scale, ("roc", "zoom", "logit"))
    if curve is not None:
        check_choice("curve", curve, ("hsroc",))
    reviews: list[Any] = [results]
    draw: Any = points.unpooled
    if isinstance(results, Result) and kind_of(results, "sroc"):
        if curve or contours or quantiles or both_directions or plug_in:
            raise InputError(
                "Curves, contours and prediction regions are defined for one test at one "
                "threshold. Leave those options out, or fit the default model."
            )
        reviews, draw = [fit_of(results, "sroc").studies], points.of_kind
    elif not isinstance(results, Studies):
        results = _by_name(results, at)
        reviews = list(dict.fromkeys(fit_of(one, "sroc").studies for one in results.values()))
        usual = () if curve else (0.5,) if len(results) > 1 else (0.01, 0.5, 0.99)
        orders = usual if quantiles is None else tuple(quantiles)
        draw = _Overlay(orders, bool(curve), contours, both_directions, plug_in)

    side = 7.0 if labels and sum(map(len, reviews)) > 30 else 4.8
    own, ax = ax is None, prepare(ax, side + 0.6, side + 0.7)
    cloud = Cloud(ax, reviews, scale, (quality, codes) if quality or codes else None)
    keys, reach = draw(cloud, results, at)
    set_axes(ax, scale, np.vstack([cloud.points, *reach]))
    if legend:
        keys = [*cloud.keys, *keys]
        columns = 1 if max(len(str(k.get_label())) for k in keys) > 45 else 2
        legend_below(ax, columns, handles=keys)
        if own and isinstance(ax.figure, Figure):  # A long legend must not squeeze the square.
            ax.figure.set_figheight(side + 0.7 + _LEGEND_ROW * max(len(keys) / columns - 4, 0))
    if labels:
        label_points(ax, cloud.points, cloud.radii, cloud.names)
    return finish(ax, save)


def _by_name(results: Any, at: Any) -> dict[str, Result]:
    if not isinstance(results, Mapping):
        listed = list(results) if isinstance(results, list | tuple) else [results]
        names = [str(solution_of(fit_of(one, "sroc")).model) for one in listed]
        if len(set(names)) < len(names):
            names = [f"{i}: {name}" for i, name in enumerate(names, 1)]
        results = dict(zip(names, listed, strict=True))
    named = {
        str(name) if level == WHOLE else f"{name}: " * (len(results) > 1) + level: view
        for name, result in results.items()
        for level, view in views(result, "sroc", at).items()
    }
    if not 0 < len(named) <= _MOST_FITS:
        raise InputError(f"One plot shows 1 to {_MOST_FITS} fits or levels; got {len(named)}.")
    return named


@dataclass(frozen=True)
class _Overlay:
    """Fits of the default model. It returns their legend, and points that must be in view."""

    orders: tuple[float, ...]
    hsroc: bool
    contours: bool
    both_directions: bool
    plug_in: bool

    def __call__(self, cloud: Cloud, named: Any, _: Any) -> tuple[list[Line2D], list[np.ndarray]]:
        ax, several, keys, reach = cloud.ax, len(named) > 1, [], []
        reviews = [fit_of(result, "sroc").studies for result in named.values()]
        for i, (name, result) in enumerate(named.items()):
            shape = geometry.sroc(result, quantiles=self.orders or 0.5, plug_in=self.plug_in)
            colour, marker = look(i)
            if len(set(reviews)) > 1 and reviews[i] not in reviews[:i]:
                cloud.add(reviews[i], colour, marker, name)
            elif i == 0:
                cloud.add(reviews[i])
            if self.contours:
                _density(ax, shape, cloud.scale, colour if several else GREY)
            draw_region(ax, shape.point, shape.confidence, colour, marker)
            for _, piece in shape.prediction.groupby("piece"):
                ax.plot(*xy(piece).T, color=colour, linestyle="--", linewidth=1.1, zorder=4)
            for response in SIDES[: (1 + self.both_directions) * bool(self.orders)]:
                own = colour if several or response == SIDES[0] else COLOURS[1]
                _curves(ax, shape, response, own, marker if several else None)
            label = shortened(name, 80) if several else "Summary point"
            if self.hsroc:
                area = _hsroc(cloud, shape, reviews[i], colour)
                label += f" ({area})" * several
            keys.append(key(label, colour, marker=marker, linestyle=""))
            reach.append(xy(shape.prediction))
        ink, level = GREY if several else COLOURS[0], result.level
        known = ", at the estimates" * self.plug_in
        keys += [
            region_key(level, ink),
            key(f"{100 * level:g}% prediction region{known}", ink, linestyle="--"),
        ]
        if self.hsroc:
            keys.append(key("HSROC curve" + f" ({area})" * (not several), ink, linewidth=2))
        tails = " and ".join(f"{q:g}" for q in self.orders if q != 0.5)
        keys += [key("Median sensitivity", ink)] * (0.5 in self.orders)
        other = key("Median specificity", ink if several else COLOURS[1], linestyle="-.")
        keys += [other] * (0.5 in self.orders and self.both_directions)
        keys += [key(f"Quantiles {tails}", ink, linestyle=":")] * bool(tails)
        return keys + [key("Density contours", GREY, linewidth=0.6)] * self.contours, reach


def _hsroc(cloud: Cloud, shape: Sroc, studies: Studies, colour: str) -> str:
    """Returns the area, in words."""
    if not len(shape.hsroc):
        return "none: no variation"
    line, seen = xy(shape.hsroc)[::-1], positions(studies, cloud.scale)[:, 0]
    lowest, highest = logit(np.clip([np.nanmin(seen), np.nanmax(seen)], 1e-4, 1 - 1e-4))
    x = expit(np.linspace(lowest, highest, 200))
    cloud.ax.plot(
        x, expit(np.interp(logit(x), *logit(line).T)), color=colour, linewidth=2, zorder=4
    )
    return f"area {shape.hsroc_auc:.3f}"


def _curves(ax: Axes, shape: Sroc, response: str, colour: str, marker: str | None) -> None:
    for quantile, line in shape.curves[shape.curves.response == response].groupby("quantile"):
        dashes = ":" if quantile != 0.5 else "-" if response == SIDES[0] else "-."
        ax.plot(
            *xy(line).T,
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
    x, y = xy(table).T
    heights = table.density.to_numpy() / (1 if scale == "logit" else x * (1 - x) * y * (1 - y))
    order = np.argsort(-heights)
    levels = np.interp(_CONTOURS, np.cumsum(table.probability.to_numpy()[order]), heights[order])
    grids = (values.reshape(round(len(table) ** 0.5), -1) for values in (x, y, heights))
    ax.contour(*grids, levels=np.unique(levels), colors=colour, linewidths=0.6, zorder=1)
