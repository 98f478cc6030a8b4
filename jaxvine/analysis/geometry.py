"""The geometry of the summary ROC plot, as numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from jaxvine.analysis.centres import marginal_logits
from jaxvine.analysis.conditional import REACH, Conditional
from jaxvine.analysis.prediction import added_covariance, effects_covariance, observed
from jaxvine.analysis.regions import confidence_region, hotelling
from jaxvine.analysis.uncertainty import Result, fit_of, level_of, thinned
from jaxvine.analysis.views import centre_of, views
from jaxvine.bayes.draws import Posterior
from jaxvine.fitting.intervals import check_level
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.model.cells import SIDES
from jaxvine.model.copulas import COPULAS, TAU_LIMIT
from jaxvine.model.specification import Model, check_flag
from jaxvine.presentation.tables import Tables, frame

if TYPE_CHECKING:
    import pandas as pd

_CURVE_SCORES = np.linspace(-3.5, 3.5, 141)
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
        hsroc: Rutter and Gatsonis's curve, over all specificities. Empty where it has none.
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


class Srocs(dict[str, Sroc], Tables):
    """For a fit with covariates, an `Sroc` for each setting of them, by name."""

    __repr__ = Tables.__repr__

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return {
            f"{title}, {name}": t for name, one in self.items() for title, t in one._tables.items()
        }

    @property
    def _notes(self) -> Sequence[str]:
        return list(dict.fromkeys(note for one in self.values() for note in one.notes))


class _Effects:
    """The joint distribution of the two logits at one value of the parameters."""

    def __init__(
        self, model: Model, working: np.ndarray, stretch: float = 1.0, added: Any = 0.0
    ) -> None:
        """The logits are `stretch`ed about their medians, and these variances are `added`."""
        self.given = [Conditional(model, working, variable) for variable in range(2)]
        logits = np.maximum.accumulate(marginal_logits(model, working, _TABLE_SCORES))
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


def prediction_region(fit: Fit, probability: float, cells: int) -> pd.DataFrame:
    """That of the random effects, once they are widened as Hotelling's region is.

    Their margins and copulas keep their shape, and the pair's tau follows the wider covariance.
    """
    solution = solution_of(fit)
    model, working = solution.model, solution.working.copy()
    stretch = hotelling(solution, probability) / np.sqrt(special.chdtri(2, 1 - probability))
    added = np.nan_to_num(added_covariance(fit, stretch))
    (a, both), (_, b) = (stretch**2 * effects_covariance(solution) + added)[:2, :2]
    wanted, taus = both / np.sqrt(a * b), working[2 * model.size :]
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
    wider = _Effects(replace(model, copulas=tuple(names)), working, stretch, np.diag(added))
    return _Grid.of([wider], cells).region(probability)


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
    Prevalence is integrated out.

    Args:
        result: A fit or a posterior.
        at: As for `accuracy`. With several settings of covariates, the result maps their names to
            what one gives.
        probabilities: Of the prediction regions. By default, `level`.
        quantiles: Of the regression curves, which are given in both directions.
        level: Of the confidence region. By default the result's.
        plug_in: Take the estimates as known in the prediction regions, as the paper does.
    """
    check_flag("plug_in", plug_in)
    found = Srocs(
        (name, _sroc(view, probabilities, quantiles, level, plug_in))
        for name, view in views(result, "sroc", at).items()
    )
    return found if len(found) > 1 else next(iter(found.values()))


def _sroc(
    result: Result, probabilities: Any, quantiles: Any, level: float | None, plug_in: bool
) -> Sroc:
    import pandas as pd

    fit, level = fit_of(result, "sroc"), level_of(result, level)
    wanted = _shares("probabilities", level if probabilities is None else probabilities)
    orders = _shares("quantiles", quantiles)
    model, drawn = solution_of(fit).model, isinstance(result, Posterior)
    centre = centre_of(result)
    central = _Effects(model, centre)
    # Integrating the root out costs a hundred times as much for each draw.
    count = 200 if model.order[0] < 2 else 24
    effects = [_Effects(model, w) for w in thinned(result, count)] if drawn else [central]

    def curve(response: int, logits: np.ndarray, orders: np.ndarray) -> np.ndarray:
        return np.median([one.curve(response, logits, orders) for one in effects[::2]], axis=0)

    curves = []
    for response in range(2):
        given = central.logits(1 - response, _CURVE_SCORES)
        for order, line in zip(orders, curve(response, given, orders).T, strict=True):
            points = {
                SIDES[response]: special.expit(line),
                SIDES[1 - response]: special.expit(given),
            }
            curves.append(pd.DataFrame({"response": SIDES[response], "quantile": order, **points}))

    notes, areas = [], [np.nan, np.nan]
    ridge = np.zeros((0, 2))
    if drawn or all(solution_of(fit).natural[model.size : model.size + 2] > 0):
        seen = observed(fit.studies, level)[:, 1, 0]
        steps = (1 - np.cos(np.linspace(0, np.pi, 201))) / 2
        for i, (low, high) in enumerate([(0, 1), (np.nanmin(seen), np.nanmax(seen))]):
            middles = np.clip(low + (high - low) * (steps[1:] + steps[:-1]) / 2, 1e-9, 1 - 1e-9)
            heights = special.expit(curve(0, special.logit(middles), np.array([0.5]))[:, 0])
            areas[i] = float(heights @ np.diff(steps))
        # Rutter and Gatsonis's is a straight line in logits, whose slope is the ratio of the SDs.
        below, middle, above = marginal_logits(model, centre, np.array([-1.0, 0.0, 1.0]))[:, :2]
        slope, logits = np.divide(*(above - below)), np.linspace(-16, 16, 641)
        ridge = special.expit(np.c_[middle[0] + slope * (middle[1] - logits), logits])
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
    if plug_in and fit.n_studies < 10:
        notes.append(
            "The prediction region takes the estimates as known, so with this few studies it is "
            "too small. The default region allows for that."
        )
    # Strong dependence is a thin ridge, which needs finer cells.
    strong = np.abs(centre[2 * model.size :][: 1 if model.order[0] < 2 else None]).max() > 0.75
    cells = 700 if strong else 300
    grid = _Grid.of(effects, 160 if drawn else cells)
    if plug_in or drawn:
        region = (_Grid.of([central], cells) if plug_in and drawn else grid).region
    else:
        region = partial(prediction_region, fit, cells=cells)
    regions = pd.concat(map(region, wanted), ignore_index=True)
    point = [p.natural(x) for p, x in zip(model.parameters[:2], centre, strict=False)]
    return Sroc(
        pd.Series(point if drawn else solution_of(fit).natural[:2], list(SIDES)),
        pd.DataFrame(confidence_region(result, level), columns=list(SIDES)),
        regions,
        pd.concat(curves, ignore_index=True)[["response", "quantile", *SIDES]],
        grid.table(),
        areas[0],
        areas[1],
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
    def of(cls, effects: Sequence[_Effects], cells: int) -> _Grid:
        """For the average of the `effects`."""
        # Edges at equal steps of the normal score follow the bulk of a skewed margin.
        edges, scores = [], np.linspace(-5, 5, cells + 1)
        for variable in range(2):
            logits = np.sort(np.concatenate([one.logits(variable, scores) for one in effects]))
            if len(effects) > 1:
                shares = np.mean([special.ndtr(x.scores(variable, logits)) for x in effects], 0)
                logits = np.interp(scores, special.ndtri(shares.clip(1e-15, 1 - 1e-15)), logits)
            edges.append(logits)
        return cls(edges, np.mean([one.masses(edges) for one in effects], axis=0))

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
