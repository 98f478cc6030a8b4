"""A continuous marker, with any number of thresholds in each study (Jones and others 2019)."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from scipy.special import expit, logit

from jaxvine.data import Studies, data_findings
from jaxvine.data.cutoffs import (
    Series,
    allowed_slack,
    high_is_positive,
    rows_by_study,
    series_of,
    thresholds_of,
)
from jaxvine.data.groups import (
    column_of,
    first_rows,
    rows_named,
    split_studies,
    study_numbers,
    with_columns,
)
from jaxvine.errors import InputError, check_choice, check_flag
from jaxvine.findings import Finding, Remedy
from jaxvine.integration.totals import ABSENT
from jaxvine.kinds.base import (
    Citation,
    Kind,
    KindModel,
    check_informed,
    missing_at_random,
)
from jaxvine.kinds.chain import Chain
from jaxvine.kinds.chosen_cutoffs import optimism
from jaxvine.kinds.drawing import (
    group_sizes,
    with_correct,
)
from jaxvine.kinds.options import Shape, check_column
from jaxvine.kinds.recounting import Recounted
from jaxvine.kinds.summary import Expression, Summary
from jaxvine.model import parameters
from jaxvine.model.base import Arranged, one_or_all
from jaxvine.model.integrand import Structure
from jaxvine.model.layouts import Ordered
from jaxvine.model.margins import MARGINS, SPREAD_FLOOR
from jaxvine.model.parameters import Parameter
from jaxvine.model.summaries import Marker, MarkerCurve
from jaxvine.presentation import references
from jaxvine.presentation.quoting import listed, quoted

NAMES = ("location_healthy", "location_diseased", "scale_healthy", "scale_diseased")
#: A program has room for so many thresholds a study.
_WIDTHS = (32, 256)
_POWER_LIMIT, _SCALE_SPREAD_LIMIT = 3.0, 2.0
#: The start for the SD of a log scale, and the least for that of a location, in scales.
_SCALE_SPREAD, _LEAST_SPREAD = 0.2, 0.3
#: A simulated design has this many thresholds. For Box-Cox they lie around the second.
_SIMULATED, _MIDDLE = 7, 20.0
#: The best threshold is sought among about so many at most.
_MOST_USABLE = 500
#: By the positive side, and whether the cut-off itself is on it.
_POSITIVE = {
    ("high", True): "{:g} or more",
    ("high", False): "above {:g}",
    ("low", True): "{:g} or less",
    ("low", False): "below {:g}",
}


@dataclass(frozen=True)
class Thresholds(Kind):
    """A row for each study and threshold. Rows of one study share its name.

    In each group the transformed marker is logistic, with a location and a scale that vary between
    studies. `truncated=True` gives a structured covariance, and `copula="independence"` a diagonal.

    Args:
        column: The column that holds each row's threshold.
        scale: The marker's transform: "log", "identity", or "box-cox" with its power estimated.
        positive: Whether "high" or "low" values are positive. By default the counts decide.
        inclusive: Whether the studies count a value at the cut-off itself as positive. It changes
            no estimate: results then say "4 or more", or "above 4".
        step: The distance between cut-offs that can be used, such as 1 for a whole-number score.
            By default the longest, up to 1, that fits the thresholds in the data.
        prespecified: True states that the studies fixed their cut-offs before they saw their data.
    """

    column: str = "threshold"
    _: KW_ONLY
    scale: str = "log"
    positive: str | None = None
    inclusive: bool | None = None
    step: float | None = None
    prespecified: bool = False
    name: ClassVar[str] = "thresholds"
    usual_analysis: ClassVar[str | None] = "threshold-accuracy"

    def __post_init__(self) -> None:
        check_column(self.column, 'jv.Thresholds("cutoff")')
        check_choice("scale", self.scale, ("log", "identity", "box-cox"))
        if self.positive is not None:
            check_choice("positive", self.positive, ("high", "low"))
        if self.inclusive is not None:
            check_flag("inclusive", self.inclusive)
        check_flag("prespecified", self.prespecified)
        if self.step is not None and not (isinstance(self.step, Real) and 0 < self.step < np.inf):
            raise InputError(
                f"step (--threshold-step) must be a number above 0, such as 1; got {self.step!r}."
            )

    def to_dict(self) -> dict[str, Any]:
        """What the user has not stated of the cut-offs is left out."""
        unstated = {"inclusive": None, "step": None, "prespecified": False}
        return {k: x for k, x in super().to_dict().items() if (k, x) not in unstated.items()}

    def bind(self, studies: Studies, shape: Shape) -> "ThresholdModel":
        values = thresholds_of(studies, self.column)
        distinct, needed = np.unique(values), 2 + (self.scale == "box-cox")
        if self.scale != "identity" and distinct[0] <= 0:
            raise InputError(
                f"The {self.scale} scale needs thresholds above 0, and "
                f"{rows_named(studies, [int(values.argmin())])} has {distinct[0]:g}. Use "
                'scale="identity" (--threshold-scale identity).'
            )
        if len(distinct) < needed:
            raise InputError(
                f"The {self.scale} scale needs at least {needed} different thresholds, and "
                f"{quoted(self.column)} holds {len(distinct)}. Fit the default model instead."
            )
        most = int(np.bincount(study_numbers(studies)).max())
        if most > _WIDTHS[-1]:
            raise InputError(f"A study has {most} thresholds. Keep at most {_WIDTHS[-1]} for each.")
        positive = self.positive or ("high" if high_is_positive(studies, values) else "low")
        plain = distinct if self.scale == "identity" else np.log(distinct)
        middle = float(plain.mean())
        if self.scale == "box-cox":
            middle = float(np.log(float(f"{np.exp(middle):.2g}")))
        return ThresholdModel(
            shape.margins(4, among=("logit",)),
            shape.vine(4),
            replace(self, positive=positive),
            middle,
            float(plain.std()),
            next(width for width in _WIDTHS if width >= most),
            tuple(np.quantile(values, [0, 0.25, 0.5, 0.75, 1], method="nearest").tolist()),
            self.step or _common_step(distinct),
        )

    def template(self, plain: Studies, parameters: Mapping[Any, Any]) -> Studies:
        """Each study gives one to five thresholds, out of seven that span the two groups."""
        stated = (parameters.get(name, parameters.get(j)) for j, name in enumerate(NAMES))
        typical = ThresholdModel.typical.values()
        given = np.array(
            [x if isinstance(x, Real) else y for x, y in zip(stated, typical, strict=False)], float
        )
        grid = np.linspace((given[:2] - given[2:]).min(), (given[:2] + given[2:]).max(), _SIMULATED)
        grid = {"identity": grid, "log": np.exp(grid)}.get(
            self.scale, _MIDDLE * np.exp(np.linspace(-1, 1, _SIMULATED))
        )
        own = [
            np.sort((i + 3 * np.arange(1 + (i + 3) % 5)) % _SIMULATED) for i in range(len(plain))
        ]
        rows = plain.take(np.repeat(np.arange(len(plain)), list(map(len, own))))
        values = np.array([float(f"{x:.4g}") for x in grid])[np.concatenate(own)]
        # Counts that fall, or rise, as the threshold does, for `bind` to find the direction in.
        high = self.positive == "high" or (self.positive is None and given[1] >= given[0])
        positive, sizes = (values < np.median(grid)) == high, group_sizes(rows)
        rows = with_correct(rows, sizes * np.c_[positive, ~positive], sizes)
        return with_columns(rows, {self.column: values.tolist()})


def _common_step(thresholds: np.ndarray) -> float:
    """The longest that divides 1 and every distance between them: 1 for 2.5, 3.5 and 6.5."""
    lowest, *others = (Decimal(f"{x:.10g}") for x in thresholds)
    return 1 / math.lcm(*((x - lowest).as_integer_ratio()[1] for x in others))


@dataclass(frozen=True)
class ThresholdModel(Chain):
    """The working marker is its logarithm, or itself, less `middle` and over `width`."""

    kind: Thresholds
    middle: float
    width: float
    room: int
    #: Of the rows' thresholds, from the least to the greatest.
    quartiles: tuple[float, ...]
    #: The distance between usable cut-offs.
    step: float
    subject_title: ClassVar[str] = "threshold"
    offers: ClassVar[frozenset[str]] = frozenset({"threshold_accuracy"})
    several_rows: ClassVar[bool] = True
    tables_are_binomial: ClassVar[bool] = False
    typical: ClassVar[Mapping[str, float]] = {
        **dict(zip(NAMES, (-0.3, 0.4, 0.4, 0.5), strict=True)),
        **{f"dispersion_{name}": 0.2 for name in NAMES},
        "box_cox": 0.0,
    }

    @property
    def title(self) -> str:
        return f"thresholds on the {self.kind.scale} scale, {self.kind.positive} values positive"

    def __str__(self) -> str:
        if set(self.copulas) == {"independence"}:
            return f"{self.title}; diagonal covariance"
        if set(self.copulas) == {"normal"}:
            return f"{self.title}; {'structured' if self.truncated else 'full'} covariance"
        return f"{self.title}; {one_or_all(self.copulas)} copulas" + "; truncated" * self.truncated

    @property
    def in_words(self) -> str:
        return str(self).replace("; ", ", with ")

    @property
    def citation(self) -> Citation:
        return Citation(
            "a multinomial model of all thresholds, with a logistic marker whose location and "
            "scale vary between studies",
            references.THRESHOLDS,
        )

    @property
    def meaning(self) -> str:
        return "A summary is the accuracy in a study whose marker behaves as the median one's."

    def introduce(self, subject: Any) -> str:
        return f"At a threshold of {self.cutoff_in_words(subject)}"

    def cutoff_in_words(self, threshold: float) -> str:
        """Such as "4 (positive: 4 or more)", if the user has said which side it is on."""
        if self.kind.inclusive is None:
            return f"{threshold:g}"
        positive = _POSITIVE[str(self.kind.positive), self.kind.inclusive].format(threshold)
        return f"{threshold:g} (positive: {positive})"

    @property
    def variables(self) -> tuple[str, ...]:
        return NAMES

    @property
    def plain_targets(self) -> tuple[str, ...]:
        return NAMES[:2]

    @property
    def row_columns(self) -> tuple[str, ...]:
        return (self.kind.column,)

    def candidates(self, margins: Sequence[str], taus: np.ndarray) -> Iterator[tuple[Kind, Shape]]:
        """Each scale that the thresholds allow, with a full, structured or diagonal covariance."""
        for scale in ("log", "box-cox", "identity") if self.quartiles[0] > 0 else ("identity",):
            for shape in (Shape(), Shape(truncated=True), Shape(copula="independence")):
                yield replace(self.kind, scale=scale), shape

    @property
    def path(self) -> tuple[int, ...]:
        """Each scale hangs from its location, so the first tree is the structured covariance."""
        return 2, 0, 1, 3

    @property
    def box_cox(self) -> bool:
        return self.kind.scale == "box-cox"

    @property
    def notes(self) -> tuple[str, ...]:
        marker = {"log": "The marker's logarithm", "identity": "The marker"}.get(
            self.kind.scale, f"The Box-Cox transform of the marker over {np.exp(self.middle):g}"
        )
        return (
            f"{marker} is logistic in each group, with these locations and scales. A scale's "
            "dispersion is the SD of its logarithm.",
        )

    def declare_own(self) -> Sequence[Parameter]:
        origin, width, margin = self.middle * (not self.box_cox), self.width, MARGINS["logit"]
        spreads = [parameters.dispersion(name, j, margin) for j, name in enumerate(NAMES)]
        limit, power = _SCALE_SPREAD_LIMIT, _POWER_LIMIT * width
        bounded = Parameter("box_cox", "shape", (), (-power, power), (-power, power), 0.5)
        return (
            *(
                parameters.stretched(Parameter(NAMES[j], "shape", (j,)), width, origin)
                for j in (0, 1)
            ),
            *(parameters.positive(NAMES[j], j, width) for j in (2, 3)),
            *(parameters.stretched(replace(p, unit=0.5), width) for p in spreads[:2]),
            *(
                replace(p, limits=(0.0, limit), bounds=(SPREAD_FLOOR, limit), unit=0.3)
                for p in spreads[2:]
            ),
            *self.taus(),
            *([parameters.stretched(bounded, 1 / width)] if self.box_cox else []),
        )

    @property
    def own_structure(self) -> Structure:
        room, power = self.room, (-1,) * self.box_cox
        settings = range(2 * room + 2, 3 * room + 3)
        cells = tuple(
            Ordered((*own, *power), range(g * (room + 1), (g + 1) * (room + 1)), settings=settings)
            for g, own in enumerate([(1, 0), (2, 3)])
        )
        return self.vine(cells=cells, constants=(1,) * self.box_cox)

    @property
    def parameter_order(self) -> np.ndarray:
        return np.r_[self.vine_order, self.own_positions("shape")[4:]].astype(int)

    def standard(self, thresholds: Any) -> np.ndarray:
        plain = thresholds if self.kind.scale == "identity" else np.log(thresholds)
        return (plain - self.middle) / self.width

    def grid(self, count: int) -> np.ndarray:
        """Even steps over the observed thresholds, on the working scale."""
        lowest, *_, highest = self.standard(np.array(self.quartiles))
        return np.linspace(lowest, highest, count)

    def threshold(self, standard: np.ndarray) -> np.ndarray:
        plain = self.middle + self.width * standard
        return plain if self.kind.scale == "identity" else np.exp(plain)

    @property
    def usable(self) -> np.ndarray:
        """The cut-offs that one could use in the observed range: whole steps from the least."""
        lowest, highest = self.quartiles[0], self.quartiles[-1]
        steps = (highest - lowest) / self.step
        if steps <= _MOST_USABLE:
            values = lowest + self.step * np.arange(int(steps + 1e-6) + 1)
        else:
            # As good as continuous: round numbers, about as far apart as the points of a grid.
            grid = self.threshold(self.grid(_MOST_USABLE))
            units = 10 ** np.floor(np.log10(np.gradient(grid)))
            values = (grid / units).round() * units
            values = lowest + self.step * ((values - lowest) / self.step).round()
            values = values.clip(lowest, lowest + self.step * int(steps + 1e-6))
        return np.unique([float(f"{x:.10g}") for x in values])

    def series(self, studies: Studies) -> list[Series]:
        values = thresholds_of(studies, self.kind.column)
        return series_of(studies, values, self.kind.positive == "high")

    def data_key(self, studies: Studies) -> Any:
        return tuple(one.cells.tobytes() for one in self.series(studies))

    def recounted(self, studies: Studies, counts: Any) -> Recounted:
        """Where a group's total differs a little between rows, each is scaled to their average.

        Where it differs by more than a fit allows, the study's cells are NaN.
        """
        arranged, series = self.cells_of(studies), self.series(studies)
        # Axes: studies, the two groups, thresholds. A study's last row fills its spare places.
        rows = np.array(
            [np.pad(one.rows, (0, self.room - len(one.rows)), "edge") for one in series]
        )
        real = np.arange(self.room) < np.array([len(one.rows) for one in series])[:, None, None]
        tp, fn, fp, tn = (counts[rows, column] for column in range(4))
        positives, totals = jnp.stack([fp, tp], 1), jnp.stack([fp + tn, tp + fn], 1)
        above = positives if self.kind.positive == "high" else totals - positives
        size = (real * totals).sum(2, keepdims=True) / real.sum(2, keepdims=True)
        # In this form, equal totals leave the counts exactly as they are.
        above = real * (above + above * (size - totals) / jnp.where(totals > 0, totals, 1.0))
        between = -jnp.diff(jnp.concatenate([size, above, 0 * size], 2))
        agree = (jnp.abs(totals - size) <= allowed_slack(size)).all(2, keepdims=True)
        between = jnp.where(agree, between, jnp.nan).reshape(len(series), -1)
        settings = arranged.cells[:, between.shape[1] :]
        return Recounted(jnp.hstack([between, settings]), arranged.yes, arranged.no)

    def cells_of(self, studies: Studies) -> Arranged:
        series = self.series(studies)
        cells = np.zeros((len(series), 3, self.room + 1))
        for row, one in zip(cells, series, strict=True):
            count = len(one.rows)
            row[:2, : count + 1], row[2, :count] = one.cells, self.standard(one.thresholds)
            row[2, -1] = count
        check_informed(("specificity", "sensitivity"), cells[:, :2].sum(2), 0 * cells[:, :2, 0])
        labels, notices = (
            tuple(studies.labels[one.rows[0]] for one in series),
            missing_at_random(studies),
        )
        if scaled := [quoted(studies.labels[one.rows[0]], 40) for one in series if one.rescaled]:
            notices += (
                f"A group's total differs a little between the thresholds of {listed(scaled, 5)}. "
                "Each row was scaled to the study's commonest total, and rounded.",
            )
        some = np.ones((len(series), self.size))
        return Arranged(labels, cells.reshape(len(series), -1), some, some, notices=notices)

    def own_start(self, arranged: Arranged) -> np.ndarray:
        """From straight lines of one slope through each study's empirical logits."""
        tables = arranged.cells.reshape(len(arranged.cells), 3, -1)
        u, used = tables[:, 2:, :-1], np.arange(self.room) < tables[:, 2:, -1:]
        totals = tables[:, :2].sum(2, keepdims=True)
        shares = (totals - tables[:, :2, :-1].cumsum(2) + 0.5) / (totals + 1)
        weights, logits = (
            used * np.minimum(totals * shares * (1 - shares), 10) + 1e-9 * used,
            logit(shares),
        )

        def centred(x: np.ndarray, axes: Any) -> np.ndarray:
            return x - (weights * x).sum(axes, keepdims=True) / weights.sum(axes, keepdims=True)

        # Slopes within studies count most. One study's worth of a slope of 1 keeps the rest sane.
        parts = [
            (share * weights * centred(u, axes), axes) for share, axes in ((1, 2), (0.05, (0, 2)))
        ]
        fall = 1 - sum((x * logits).sum((0, 2)) for x, _ in parts)
        scales = (1 + sum((x * u).sum((0, 2)) for x, _ in parts)) / np.maximum(fall, 1)
        own = (u + scales[:, None] * logits - centred(u + scales[:, None] * logits, 2))[..., 0]
        centre = np.average(own, 0, weights.sum(2).clip(max=10))
        gaps = np.where(totals[..., 0] > 0, own - centre, 0.0)
        spreads = np.maximum(gaps.std(0), _LEAST_SPREAD * scales)
        taus = np.zeros(len(self.copulas))
        taus[1] = 0.5 * gaps.prod(1).mean() / spreads.prod()
        return np.r_[
            centre, np.log(scales), spreads, [_SCALE_SPREAD] * 2, taus, [0.0] * self.box_cox
        ]

    def summary_at(self, threshold: float) -> Summary:
        inputs = (0, 1, 2, 3, self.own_count - 1 if self.box_cox else ABSENT)
        settings = float(self.standard(threshold)), self._sign
        point, curve = (Expression(f, inputs, settings) for f in (Marker(), MarkerCurve()))
        return Summary(threshold, point, curve=curve)

    def logits(self, own: np.ndarray, standard: np.ndarray) -> np.ndarray:
        """Shape (..., thresholds, 2): the summary logits at thresholds on the working scale."""
        values = self.summary_at(self.quartiles[2]).point.select(own)[..., None, :]
        return Marker()(values, np.c_[standard, np.full(len(standard), self._sign)])[..., :2]

    @property
    def _sign(self) -> float:
        return 1.0 if self.kind.positive == "high" else -1.0

    def all_summaries(self) -> list[Summary]:
        """At the quartiles of the rows' thresholds."""
        return list(map(self.summary_at, sorted(set(self.quartiles[1:4]))))

    def summaries(self, subjects: Any = None) -> list[Summary]:
        if subjects is None:
            return self.all_summaries()
        try:
            wanted = np.array(subjects, float).ravel()
        except (TypeError, ValueError):
            wanted = np.array([np.nan])
        logged = self.kind.scale != "identity"
        if not (len(wanted) and np.isfinite(wanted).all()) or (logged and wanted.min() <= 0):
            numbers = "numbers above 0" if logged else "numbers"
            raise InputError(f"Thresholds must be {numbers}; got {subjects!r}.")
        return list(map(self.summary_at, dict.fromkeys(wanted.tolist())))

    @property
    def main_subjects(self) -> list[Any]:
        return [self.quartiles[2]]

    def contains(self, other: KindModel) -> bool:
        """The logarithm is the Box-Cox transform with a power of zero."""
        scales = ("log", "box-cox") if self.box_cox else (self.kind.scale,)
        return isinstance(other, ThresholdModel) and other.kind.scale in scales

    def observed(self, studies: Studies, subject: Any) -> Studies | None:
        rows = thresholds_of(studies, self.kind.column) == subject
        return studies.take(rows) if rows.any() else None

    def evidence(self, studies: Studies, subject: Any) -> Studies:
        """Every study informs every threshold. Its table is the one at its nearest."""
        values = thresholds_of(studies, self.kind.column)
        distance = np.abs(self.standard(values) - self.standard(subject))
        nearest = [rows[distance[rows].argmin()] for rows in rows_by_study(studies, values)]
        return self._without_thresholds(studies.take(nearest))

    def _without_thresholds(self, studies: Studies) -> Studies:
        return with_columns(studies, {column_of(studies, self.kind.column)[0]: None})

    def findings(self, studies: Studies) -> tuple[Finding, ...]:
        heads = self._without_thresholds(studies.take(first_rows(study_numbers(studies))))
        found = [
            *data_findings(
                heads, prevalence=False, covariates=self.covariate_columns, repeats=False
            ),
            *split_studies(studies),
        ]
        if not self.kind.prespecified:
            cutoffs = [one.thresholds.tolist() for one in self.series(studies)]
            stated = {name: x for name, x in self.kind.to_dict().items() if x is not None}
            found += optimism(cutoffs, stated)
        if len(heads) == len(studies):
            text = (
                "No study gives more than one threshold, so the curve rests on differences between "
                "studies, which may have other causes. If studies do give several, give their "
                "rows one name."
            )
            curve = Remedy("If not, fit the summary curve alone", {"model": {"kind": "hsroc"}})
            found.append(Finding("one-threshold-each", text, (curve,), not self.kind.prespecified))
        return tuple(found)

    def draw(self, studies: Studies, working: np.ndarray, random: np.random.Generator) -> Studies:
        thresholds, high = thresholds_of(studies, self.kind.column), self.kind.positive == "high"
        groups, sizes = rows_by_study(studies, thresholds), group_sizes(studies)
        # Whether the diseased, and the non-diseased, are right above the threshold.
        right_above, correct = np.array([high, not high]), np.zeros_like(sizes)
        for rows, values in zip(groups, self.new_studies(studies, working, random), strict=True):
            sizes[rows] = sizes[rows[0]]
            own = np.r_[values, working[self.size : self.own_count]]
            logits = self.logits(own, self.standard(thresholds[rows]))
            above = expit(np.where(right_above, logits, -logits))
            cells = -np.diff(np.vstack([[1, 1], above, [0, 0]]), axis=0).T
            below = random.multinomial(sizes[rows[0]], cells.clip(0)).cumsum(1)[:, :-1].T
            correct[rows] = np.where(right_above, sizes[rows] - below, below)
        return with_correct(studies, correct, sizes)
