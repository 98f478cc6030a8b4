"""The geometry of the summary ROC plot, as numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from jaxvine.analysis.conditional import REACH, Conditional
from jaxvine.analysis.effects import Effects, effects_of, predictive_covariance
from jaxvine.analysis.proportions import observed
from jaxvine.analysis.regions import confidence_region, widened_along_ridges
from jaxvine.analysis.results import Result, level_of, summaries_of, thinned
from jaxvine.errors import check_flag
from jaxvine.fitting.intervals import check_level
from jaxvine.fitting.summaries import Summaries
from jaxvine.kinds.summary import Summary
from jaxvine.model.cells import SIDES
from jaxvine.model.copulas import COPULAS, TAU_LIMIT
from jaxvine.presentation.tables import Tables, frame

if TYPE_CHECKING:
    import pandas as pd

_CURVE_SCORES = np.linspace(-3.5, 3.5, 141)
#: Along each side of the grid that averages a posterior's draws.
_DRAWN_CELLS = 160
_TABLE_SCORES = np.sinh(np.linspace(-1, 1, 1023) * np.arcsinh(REACH))


@dataclass(frozen=True, eq=False, repr=False)
class Sroc(Tables):
    """Tables of points, each with columns `sensitivity` and `specificity`.

    Attributes:
        point: The summary point.
        confidence: The boundary of the summary point's confidence region.
        prediction: The boundaries of the prediction regions, by `probability` and `piece`.
        curves: The quantile regression curves, by `response` and `quantile`.
        density: The random effects' `density` on the logit scale, and each cell's `probability`.
        auc: The area under the median curve of sensitivity, over all specificities.
        partial_auc: That curve's average height over the observed specificities.
        hsroc: Rutter and Gatsonis's curve, or with `Thresholds` the model's own, over all
            specificities. Empty where there is none.
        hsroc_auc: The area under that curve.
        notes: What limits these numbers.
    """

    point: pd.Series
    confidence: pd.DataFrame
    prediction: pd.DataFrame
    curves: pd.DataFrame
    density: pd.DataFrame
    auc: float
    partial_auc: float
    notes: tuple[str, ...]
    hsroc: pd.DataFrame
    hsroc_auc: float

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        values = {**self.point, "auc": self.auc, "partial_auc": self.partial_auc}
        values["hsroc_auc"] = self.hsroc_auc
        return {"Summary ROC": frame([[x] for x in values.values()], values, ["value"], "measure")}


class Srocs(dict[Any, Sroc], Tables):
    """For a fit with several summaries, an `Sroc` for each, by name."""

    __repr__ = Tables.__repr__

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return {
            f"{title}, {name}": t for name, one in self.items() for title, t in one._tables.items()
        }

    @property
    def _notes(self) -> Sequence[str]:
        return list(dict.fromkeys(note for one in self.values() for note in one.notes))


class _Joint:
    """The joint distribution of the two logits at one value of the parameters."""

    def __init__(self, effects: Effects, stretch: float = 1.0, added: Any = 0.0) -> None:
        """The logits are `stretch`ed about their medians, and these variances are `added`."""
        self.given = [Conditional(*effects, variable) for variable in range(2)]
        logits = np.maximum.accumulate(effects.logits(_TABLE_SCORES)[:, :2])
        median, scores = logits[len(logits) // 2], _TABLE_SCORES[:, None]
        reach = np.hypot(stretch * (logits - median), np.sqrt(added) * scores)
        self._logits = (median + np.sign(scores) * reach).T

    def logits(self, variable: int, scores: np.ndarray) -> np.ndarray:
        return np.interp(scores, _TABLE_SCORES, self._logits[variable])

    def scores(self, variable: int, logits: np.ndarray) -> np.ndarray:
        return np.interp(logits, self._logits[variable], _TABLE_SCORES)

    def curve(self, response: int, logits: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
        """The response's logits, given those of the other variable."""
        other = 1 - response
        return self.logits(
            response, self.given[other].quantile(self.scores(other, logits), quantiles)
        )

    def masses(self, edges: Sequence[np.ndarray]) -> np.ndarray:
        """Each grid cell's probability, which stays right where the density is singular."""
        rows, columns = (self.scores(variable, edges[variable]) for variable in range(2))
        below = self.given[0].cdf((rows[1:] + rows[:-1])[:, None] / 2, columns)
        return np.diff(special.ndtr(rows))[:, None] * np.maximum(np.diff(below), 0)


def _median_sensitivities(
    joints: Sequence[_Joint], lowest: float, highest: float
) -> tuple[np.ndarray, np.ndarray]:
    """The median curve over a range of specificities, and weights that give its average height."""
    steps = (1 - np.cos(np.linspace(0, np.pi, 201))) / 2
    middles = np.clip(lowest + (highest - lowest) * (steps[1:] + steps[:-1]) / 2, 1e-9, 1 - 1e-9)
    logits = [one.curve(0, special.logit(middles), np.array([0.5]))[:, 0] for one in joints]
    return special.expit(np.median(logits, axis=0)), np.diff(steps)


def median_curve_area(effects: Effects) -> float:
    heights, weights = _median_sensitivities([_Joint(effects)], 0, 1)
    return float(heights @ weights)


def summary_curve(summaries: Summaries, summary: Summary) -> np.ndarray:
    """Rows of sensitivity and specificity over all specificities, or none if there is no curve."""
    if not summaries.has_curve(summary):
        return np.zeros((0, 2))
    intercept, log_slope = summaries.quantity("curve", [summary]).values(summaries.centre)
    logits = np.linspace(-16, 16, 641)
    return special.expit(np.c_[intercept - np.exp(log_slope) * logits, logits])


def prediction_region(summaries: Summaries, summary: Summary, probability: float) -> pd.DataFrame:
    """Its boundary: the columns `probability`, `piece`, `sensitivity` and `specificity`.

    For a fit it is the region of the random effects, once they have the `predictive_covariance`.
    Their margins and copulas keep their shape, and the pair's tau follows that covariance.
    """
    if summaries.draws is not None:
        return _Grid.of(_drawn_joints(summaries, summary), _DRAWN_CELLS).region(probability)
    effects = effects_of(summaries, summary)
    between = effects.covariance[:2, :2]
    stretch, predictive = predictive_covariance(summaries, summary, between, probability)
    added = np.diag(predictive - stretch**2 * between).clip(0)
    (a, both), (_, b) = predictive
    model, wanted, taus = effects.model, both / np.sqrt(a * b), effects.taus.copy()
    if model.order[0] < 2:
        edge = 0
    else:
        # Prevalence is the root, and ties the pair as well. Their own edge makes up the rest.
        edge, (first, second) = -1, COPULAS["normal"].parameter(taus[:2])
        wanted = (wanted - first * second) / np.sqrt((1 - first**2) * (1 - second**2))
    taus[edge] = np.clip(COPULAS["normal"].tau(np.clip(wanted, -1, 1)), -TAU_LIMIT, TAU_LIMIT)
    # An independent edge, or one that would point the wrong way, has no shape to keep.
    names, pair = list(model.copulas), COPULAS[model.copulas[edge]]
    if names[edge] == "independence" or (pair.family.one_sided and pair.parameter(taus[edge]) < 0):
        names[edge] = "normal"
    working = np.r_[effects.working[: 2 * model.size], taus]
    wider = _Joint(Effects(replace(model, copulas=tuple(names)), working), stretch, added)
    region = _Grid.of([wider], _cells_for(effects)).region(probability)
    if summaries.uncertainty.region:
        boundary = region[list(SIDES)].to_numpy()
        region[list(SIDES)] = widened_along_ridges(summaries, summary, probability, boundary)
    return region


def _cells_for(effects: Effects) -> int:
    """Along each side of a grid. Strong dependence is a thin ridge, which needs finer cells."""
    joining = effects.taus[:1] if effects.model.order[0] < 2 else effects.taus
    return 700 if np.abs(joining).max() > 0.75 else 300


def _drawn_joints(summaries: Summaries, summary: Summary) -> list[_Joint]:
    """For some of a posterior's draws. Integrating a root out costs a hundred times as much."""
    assert summaries.draws is not None
    count = 200 if effects_of(summaries, summary).model.order[0] < 2 else 24
    draws = thinned(summaries.draws, count)
    return [_Joint(effects_of(summaries, summary, working, 1024)) for working in draws]


def sroc(
    result: Result,
    *,
    at: Any = None,
    probabilities: float | Sequence[float] | None = None,
    quantiles: float | Sequence[float] = (0.01, 0.5, 0.99),
    level: float | None = None,
    plug_in: bool = False,
) -> Any:
    """Quantile curves, density, prediction and confidence regions, and the area under the curve.

    A prediction region is the smallest, on the logit scale, that holds a new study's true
    accuracies with the stated probability. It allows for the uncertainty of the estimates.
    Prevalence is integrated out. Where a summary's logits have no distribution in closed form, as
    at a threshold, they are taken as normal.

    Args:
        result: A fit or a posterior.
        at: As for `accuracy`. With several summaries, the result maps their names to what one
            gives.
        probabilities: Of the prediction regions. By default, `level`.
        quantiles: Of the regression curves, which are given in both directions.
        level: Of the confidence region. By default the result's.
        plug_in: Take the estimates as known in the prediction regions, as the paper does.
    """
    check_flag("plug_in", plug_in)
    summaries, level = summaries_of(result, "sroc", at), level_of(result, level)
    wanted = _shares("probabilities", level if probabilities is None else probabilities)
    orders = _shares("quantiles", quantiles)
    found = Srocs(
        (one.name, sroc_of(summaries, one, level, wanted, orders, plug_in)) for one in summaries
    )
    return found if len(found) > 1 else next(iter(found.values()))


def sroc_of(
    summaries: Summaries,
    summary: Summary,
    level: float,
    probabilities: np.ndarray,
    orders: np.ndarray,
    plug_in: bool,
) -> Sroc:
    import pandas as pd

    effects, drawn = effects_of(summaries, summary), summaries.draws is not None
    central, tables = _Joint(effects), summaries.evidence(summary)
    joints = _drawn_joints(summaries, summary) if drawn else [central]

    curves = []
    for response, other in ((0, 1), (1, 0)):
        given = central.logits(other, _CURVE_SCORES)
        lines = np.median([one.curve(response, given, orders) for one in joints[::2]], axis=0)
        for order, line in zip(orders, lines.T, strict=True):
            points = {SIDES[response]: special.expit(line), SIDES[other]: special.expit(given)}
            curves.append(pd.DataFrame({"response": SIDES[response], "quantile": order, **points}))

    notes, area, partial_area = [], np.nan, np.nan
    if drawn or effects.vary:
        seen = observed(tables, level)[:, 1, 0]
        area = float(np.dot(*_median_sensitivities(joints[::2], 0, 1)))
        heights, weights = _median_sensitivities(joints[::2], np.nanmin(seen), np.nanmax(seen))
        partial_area = float(heights @ weights)
        if heights[-1] > heights[0] + 1e-6:
            notes.append(
                "Sensitivity and specificity rise together across studies, so the median curve "
                "slopes against a threshold effect, and its area is not that of an ROC curve."
            )
    else:
        notes.append(
            "Sensitivity or specificity does not vary between studies, so there is no curve or "
            "area to speak of."
        )
    if plug_in and len(tables) < 10:
        notes.append(
            "The prediction region takes the estimates as known, so with this few studies it is "
            "too small. The default region allows for that."
        )

    grid = _Grid.of(joints, _DRAWN_CELLS if drawn else _cells_for(effects))
    if plug_in:
        region = (_Grid.of([central], _cells_for(effects)) if drawn else grid).region
    else:
        region = grid.region if drawn else partial(prediction_region, summaries, summary)
    point, *ring = confidence_region(summaries, summary, level)
    ridge = summary_curve(summaries, summary)
    return Sroc(
        pd.Series(point, list(SIDES)),
        pd.DataFrame(ring, columns=list(SIDES)),
        pd.concat(map(region, probabilities), ignore_index=True),
        pd.concat(curves, ignore_index=True)[["response", "quantile", *SIDES]],
        grid.table(),
        area,
        partial_area,
        tuple(notes),
        pd.DataFrame(ridge, columns=list(SIDES)),
        float(np.trapezoid(*ridge.T)) if len(ridge) else np.nan,
    )


def _shares(name: str, values: Any) -> np.ndarray:
    return np.array(
        [check_level(value, name) for value in np.atleast_1d(values).tolist() or [None]]
    )


class _Grid(NamedTuple):
    """Cells over the two logits, with the probability of each."""

    edges: list[np.ndarray]
    masses: np.ndarray

    @classmethod
    def of(cls, joints: Sequence[_Joint], cells: int) -> _Grid:
        """For the average of the `joints`."""
        # Edges at equal steps of the normal score follow the bulk of a skewed margin.
        edges, scores = [], np.linspace(-5, 5, cells + 1)
        for variable in range(2):
            logits = np.sort(np.concatenate([one.logits(variable, scores) for one in joints]))
            if len(joints) > 1:
                shares = np.mean([special.ndtr(x.scores(variable, logits)) for x in joints], 0)
                logits = np.interp(scores, special.ndtri(shares.clip(1e-15, 1 - 1e-15)), logits)
            edges.append(logits)
        return cls(edges, np.mean([one.masses(edges) for one in joints], axis=0))

    @property
    def middles(self) -> list[np.ndarray]:
        return [(edge[1:] + edge[:-1]) / 2 for edge in self.edges]

    @property
    def density(self) -> np.ndarray:
        return self.masses / np.maximum(np.outer(*map(np.diff, self.edges)), 1e-300)

    def table(self) -> pd.DataFrame:
        import pandas as pd

        values = *np.meshgrid(*map(special.expit, self.middles), indexing="ij"), self.density
        names = *SIDES, "density", "probability"
        return pd.DataFrame(dict(zip(names, map(np.ravel, (*values, self.masses)), strict=True)))

    def region(self, probability: float) -> pd.DataFrame:
        """The boundary of the densest cells that hold this probability."""
        import contourpy
        import pandas as pd

        density = self.density
        order = np.argsort(-density, axis=None)
        height = np.interp(probability, self.masses.ravel()[order].cumsum(), density.ravel()[order])
        # A rim of zeros closes any region that reaches the grid's edge.
        x, y = (np.r_[e[0], m, e[-1]] for e, m in zip(self.edges, self.middles, strict=True))
        tracer = contourpy.contour_generator(x, y, np.log(np.pad(density, 1) + 1e-300).T)
        return pd.concat(
            pd.DataFrame(
                {"probability": probability, "piece": i, **dict(zip(SIDES, line.T, strict=True))}
            )
            for i, line in enumerate(map(special.expit, tracer.lines(np.log(height + 1e-299))))
        )
