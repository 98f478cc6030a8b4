"""The summary ROC plot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.special import expit, logit

from jaxvine.analysis import geometry
from jaxvine.analysis.geometry import Sroc
from jaxvine.analysis.regions import confidence_region
from jaxvine.analysis.results import Result, fit_of, model_of, summaries_of
from jaxvine.data import Studies
from jaxvine.errors import InputError, check_choice
from jaxvine.files import PathLike
from jaxvine.fitting.intervals import check_level
from jaxvine.fitting.summaries import Summaries
from jaxvine.kinds.summary import WHOLE, Summary
from jaxvine.model.cells import SIDES
from jaxvine.plot import points
from jaxvine.plot.labels import label_points
from jaxvine.plot.plane import (
    Cloud,
    draw_point,
    draw_region,
    key,
    positions,
    region_key,
    set_axes,
    xy,
)
from jaxvine.plot.shown import main_summaries
from jaxvine.plot.style import COLOURS, GREY, finish, legend_below, look, prepare, shortened
from jaxvine.presentation import words

_CONTOURS = (0.25, 0.5, 0.75, 0.9, 0.99)
_MOST_FITS = 12
#: With more summaries of one fit, filled regions and prediction regions would hide each other.
_MOST_REGIONS = 4
#: Where the curves are the answer, regions would hide more curves than this.
_MOST_CURVES_WITH_REGIONS = 2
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
    """Studies, each summary point with its confidence and prediction regions, and curves.

    Args:
        results: A fit or a posterior. Several, in a list or by name, are overlaid, as are a fit's
            tests, thresholds and subgroups. A fit of more than four summaries, or of more than two
            HSROC curves, gets no prediction regions. `Studies` are drawn with their exact
            intervals, and are not pooled.
        at: As for `accuracy`.
        labels: Name the studies.
        scale: "roc" for the whole square, "zoom" for the part that is used, or "logit". On logit
            axes, a study with an empty cell is drawn half a count from its edge.
        contours: Draw the random-effects density on the scale of the axes, as the paper does.
        quantiles: Of the regression curves. The default model gets 0.01, 0.5 and 0.99, or the
            median for several summaries. Other kinds of review get none unless they are named.
        curve: "hsroc" draws Rutter and Gatsonis's curve over the observed specificities, and by
            default no quantile curves. `RutterGatsonis` and `Thresholds` always show their curve.
        both_directions: Also draw the curves of specificity given sensitivity.
        plug_in: Draw the paper's prediction region, which takes the estimates as known.
        quality, codes: True, or columns and codes as for `quality`, marks the risk of bias.
    """
    check_choice("scale", scale, ("roc", "zoom", "logit"))
    if curve is not None:
        check_choice("curve", curve, ("hsroc",))
    if isinstance(results, Studies):
        layers, reviews = [], [results]
    else:
        layers = _layers(_by_name(results), at, curve)
        reviews = list(dict.fromkeys(layer.summaries.studies for layer in layers))

    side = 7.0 if labels and sum(map(len, reviews)) > 30 else 4.8
    is_own_figure = ax is None
    ax = prepare(ax, side + 0.6, side + 0.7)
    cloud = Cloud(ax, reviews, scale, (quality, codes) if quality or codes else None)
    if isinstance(results, Studies):
        keys, in_view = points.unpooled(cloud, results)
    else:
        if quantiles is None:
            quantiles = _usual_quantiles(layers, both_directions)
        orders = tuple(check_level(order, "quantiles") for order in quantiles)
        overlay = _Overlay(cloud, layers, orders, contours, both_directions, plug_in)
        keys, in_view = overlay.draw()
    set_axes(ax, scale, np.vstack([cloud.points, *in_view]))
    if legend:
        keys = [*cloud.keys, *keys]
        columns = 1 if max(len(str(k.get_label())) for k in keys) > 45 else 2
        legend_below(ax, columns, handles=keys)
        if is_own_figure and isinstance(ax.figure, Figure):
            # A long legend must not squeeze the square.
            ax.figure.set_figheight(side + 0.7 + _LEGEND_ROW * max(len(keys) / columns - 4, 0))
    if labels:
        label_points(ax, cloud.points, cloud.radii, cloud.names)
    return finish(ax, save)


class _Layer(NamedTuple):
    """One summary of one fit, as it is drawn."""

    name: str
    summaries: Summaries
    summary: Summary
    level: float
    colour: str
    marker: str
    shows_studies: bool
    shows_hsroc_curve: bool

    @property
    def is_along_thresholds(self) -> bool:
        return "threshold_accuracy" in self.summaries.model.offers


def is_crowded(summaries: Summaries) -> bool:
    """Whether a fit has too many summaries for filled regions and prediction regions."""
    most = _MOST_CURVES_WITH_REGIONS if summaries.model.curve_is_the_answer else _MOST_REGIONS
    return len(summaries) > most


def has_confidence_regions(summaries: Summaries) -> bool:
    return not (summaries.model.curve_is_the_answer and is_crowded(summaries))


def _by_name(results: Any) -> Mapping[str, Result]:
    if not isinstance(results, Mapping):
        listed = list(results) if isinstance(results, list | tuple) else [results]
        names = [str(model_of(one, "sroc")) for one in listed]
        if len(set(names)) < len(names):
            names = [f"{i}: {name}" for i, name in enumerate(names, 1)]
        results = dict(zip(names, listed, strict=True))
    if not 0 < len(results) <= _MOST_FITS:
        raise InputError(f"One plot shows 1 to {_MOST_FITS} fits; got {len(results)}.")
    return results


def _layers(results: Mapping[str, Result], at: Any, curve: str | None) -> list[_Layer]:
    layers: list[_Layer] = []
    for fit_name, result in results.items():
        summaries = summaries_of(result, "sroc", at)
        if curve:
            fit_of(result, "areas")  # Refuses a model that has no summary curve.
        main = main_summaries(summaries, at)
        for summary in summaries:
            name = words.summary_name(summary.name)
            if len(results) > 1:
                name = str(fit_name) if summary.name == WHOLE else f"{fit_name}: {name}"
            layers.append(
                _Layer(
                    name,
                    summaries,
                    summary,
                    result.level,
                    *look(len(layers)),
                    shows_studies=summary in main,
                    shows_hsroc_curve=bool(curve) or summaries.model.curve_is_the_answer,
                )
            )
    return layers


def _usual_quantiles(layers: list[_Layer], were_asked_for: bool) -> tuple[float, ...]:
    """Quantile curves belong to the models that describe means and medians across studies."""
    if any(layer.shows_hsroc_curve for layer in layers):
        return ()
    if not were_asked_for and any(layer.summary.centres is None for layer in layers):
        return ()
    return (0.5,) if len(layers) > 1 else (0.01, 0.5, 0.99)


@dataclass(frozen=True)
class _Overlay:
    """The summaries of one or more fits, on one pair of axes."""

    cloud: Cloud
    layers: list[_Layer]
    quantiles: tuple[float, ...]
    contours: bool
    both_directions: bool
    plug_in: bool

    @property
    def several(self) -> bool:
        return len(self.layers) > 1

    def draw(self) -> points.Drawn:
        keys, in_view = self._studies(), []
        for layer in self.layers:
            in_view += self._regions(layer)
        keys += self._threshold_curves()
        areas = [self._hsroc_curve(layer) for layer in self.layers]
        for layer, area in zip(self.layers, areas, strict=True):
            label = self._point_name(layer)
            if area and self.several:
                label += f" ({area})"
            keys.append(key(label, layer.colour, marker=layer.marker, linestyle=""))
        return [*keys, *self._line_keys(areas)], in_view

    def _studies(self) -> list[Line2D]:
        """Each set of tables once, however many summaries rest on it."""
        first = self.layers[0]
        if first.is_along_thresholds:
            return points.along_thresholds(self.cloud, first.summaries)
        groups: dict[Studies, points.Group] = {}
        for layer in self.layers:
            tables = layer.summaries.observed(layer.summary)
            if layer.shows_studies and tables is not None:
                groups.setdefault(
                    tables, points.Group(tables, layer.colour, layer.marker, layer.name)
                )
        return points.in_groups(self.cloud, [*groups.values()], first.summaries.model.several_rows)

    def _regions(self, layer: _Layer) -> list[np.ndarray]:
        """Draws all but the summary curve, and returns the points that must be in view."""
        ax, summaries, summary, level = self.cloud.ax, layer.summaries, layer.summary, layer.level
        region = confidence_region(summaries, summary, level)
        if has_confidence_regions(summaries):
            draw_region(ax, region[1:], layer.colour, filled=not is_crowded(summaries))
        else:
            region = region[:1]
        draw_point(ax, region[0], layer.colour, layer.marker)

        shape = None
        if self.quantiles or self.contours or self.plug_in:
            orders = np.array(self.quantiles or [0.5])
            shape = geometry.sroc_of(
                summaries, summary, level, np.array([level]), orders, self.plug_in
            )
            if self.contours:
                _density(ax, shape, self.cloud.scale, layer.colour if self.several else GREY)
            if self.quantiles:
                self._quantile_curves(layer, shape)
        if not self._has_prediction_region(layer):
            return [xy(region)]
        if shape is None:
            prediction = geometry.prediction_region(summaries, summary, level)
        else:
            prediction = shape.prediction
        for _, piece in prediction.groupby("piece"):
            ax.plot(*xy(piece).T, color=layer.colour, linestyle="--", linewidth=1.1, zorder=4)
        return [xy(region), xy(prediction)]

    def _has_prediction_region(self, layer: _Layer) -> bool:
        return self.plug_in or not is_crowded(layer.summaries)

    def _quantile_curves(self, layer: _Layer, shape: Sroc) -> None:
        for response in SIDES if self.both_directions else SIDES[:1]:
            is_usual = response == "sensitivity"
            median_dashes = "-" if is_usual else "-."
            curves = shape.curves[shape.curves.response == response]
            for quantile, line in curves.groupby("quantile"):
                self.cloud.ax.plot(
                    *xy(line).T,
                    color=layer.colour if self.several or is_usual else COLOURS[1],
                    linestyle=median_dashes if quantile == 0.5 else ":",
                    linewidth=1.2,
                    marker=layer.marker if self.several else "",
                    markevery=[0, -1],
                    markersize=3.5,
                    zorder=4,
                )

    def _threshold_curves(self) -> list[Line2D]:
        """One curve joins all the thresholds of a subgroup. It covers those that were observed."""
        curves: dict[Any, list[_Layer]] = {}
        for layer in self.layers:
            if layer.is_along_thresholds:
                curves.setdefault((id(layer.summaries), layer.summary.setting), []).append(layer)
        for first, *others in curves.values():
            model: Any = first.summaries.model
            line = expit(model.logits(first.summaries.own(first.summary), model.grid(200)))
            colour = GREY if others else first.colour
            self.cloud.ax.plot(*xy(line).T, color=colour, linewidth=2, zorder=4)
        if not curves:
            return []
        return [key("Summary ROC curve", GREY if self.several else COLOURS[0], linewidth=2)]

    def _hsroc_curve(self, layer: _Layer) -> str:
        """Draws it over the summary's own studies, if it is wanted. Returns its area, in words."""
        if not layer.shows_hsroc_curve or layer.is_along_thresholds:
            return ""
        curve = geometry.summary_curve(layer.summaries, layer.summary)
        if not len(curve):
            return "no curve: no variation"
        tables = layer.summaries.observed(layer.summary)
        assert tables is not None
        seen = positions(tables, self.cloud.scale)[:, 0]
        lowest, highest = logit(np.clip([np.nanmin(seen), np.nanmax(seen)], 1e-4, 1 - 1e-4))
        x = np.linspace(lowest, highest, 200)
        y = np.interp(x, *logit(xy(curve)[::-1]).T)
        self.cloud.ax.plot(expit(x), expit(y), color=layer.colour, linewidth=2, zorder=4)
        return f"area {np.trapezoid(*curve.T):.3f}"

    def _point_name(self, layer: _Layer) -> str:
        if self.several or layer.is_along_thresholds or layer.summary.covariates:
            return shortened(layer.name, 80)
        if layer.summaries.model.curve_is_the_answer:
            return "At the average threshold"
        return "Summary point"

    def _line_keys(self, areas: list[str]) -> list[Line2D]:
        ink, first = GREY if self.several else COLOURS[0], self.layers[0]
        keys = []
        if any(has_confidence_regions(layer.summaries) for layer in self.layers):
            keys.append(region_key(first.level, ink, filled=not is_crowded(first.summaries)))
        if any(map(self._has_prediction_region, self.layers)):
            label = f"{100 * first.level:g}% prediction region"
            if self.plug_in:
                label += ", at the estimates"
            keys.append(key(label, ink, linestyle="--"))
        if any(areas):
            label = "HSROC curve" if self.several else f"HSROC curve ({areas[0]})"
            keys.append(key(label, ink, linewidth=2))
        if 0.5 in self.quantiles:
            keys.append(key("Median sensitivity", ink))
            if self.both_directions:
                colour = ink if self.several else COLOURS[1]
                keys.append(key("Median specificity", colour, linestyle="-."))
        if tails := [f"{order:g}" for order in self.quantiles if order != 0.5]:
            keys.append(key(f"Quantiles {' and '.join(tails)}", ink, linestyle=":"))
        if self.contours:
            keys.append(key("Density contours", GREY, linewidth=0.6))
        return keys


def _density(ax: Axes, shape: Sroc, scale: str, colour: str) -> None:
    """Contours that enclose fixed shares of the random effects."""
    table = shape.density
    x, y = xy(table).T
    heights = table.density.to_numpy() / (1 if scale == "logit" else x * (1 - x) * y * (1 - y))
    order = np.argsort(-heights)
    levels = np.interp(_CONTOURS, np.cumsum(table.probability.to_numpy()[order]), heights[order])
    grids = (values.reshape(round(len(table) ** 0.5), -1) for values in (x, y, heights))
    ax.contour(*grids, levels=np.unique(levels), colors=colour, linewidths=0.6, zorder=1)
