"""The hierarchical summary ROC model of Rutter and Gatsonis (2001)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from jaxvine.data import Studies, data_findings
from jaxvine.data.groups import study_numbers
from jaxvine.data.model_advice import settings_of
from jaxvine.data.names import THRESHOLD
from jaxvine.errors import InputError, check_flag
from jaxvine.findings import Finding
from jaxvine.kinds.base import Citation, Kind, KindModel, check_informed, missing_at_random
from jaxvine.kinds.chosen_cutoffs import optimism
from jaxvine.kinds.drawing import with_accuracy
from jaxvine.kinds.options import Shape
from jaxvine.kinds.summary import WHOLE, Expression, Summary
from jaxvine.model import parameters
from jaxvine.model.base import Arranged
from jaxvine.model.cells import SIDES, successes_and_failures
from jaxvine.model.dependence import VineEdge
from jaxvine.model.integrand import Structure
from jaxvine.model.layouts import AccuracyAndThreshold
from jaxvine.model.margins import MARGINS
from jaxvine.model.moments import moments
from jaxvine.model.parameters import Parameter
from jaxvine.model.summaries import HsrocCurve, HsrocEffects, HsrocPoint
from jaxvine.presentation import references

NAMES = ("accuracy", "threshold", "shape")
#: The shape is the log ratio of two SDs. At this limit one is a hundredth of the other.
_SHAPE_LIMIT = 4.6
#: For further starts. One SD is then about seven times the other.
_LOPSIDED_SHAPES = (-2.0, 2.0)


@dataclass(frozen=True)
class RutterGatsonis(Kind):
    """The HSROC model, for studies that each give one table at a threshold of their own.

    Its answer is the summary curve. Covariates act on `accuracy`, `threshold` or `shape`, and
    `hold={"shape": 0}` makes the curve symmetric.

    Args:
        prespecified: True states that the studies fixed their cut-offs before they saw their data.
    """

    prespecified: bool = False
    name: ClassVar[str] = "hsroc"
    usual_analysis: ClassVar[str | None] = "areas"

    def __post_init__(self) -> None:
        check_flag("prespecified", self.prespecified)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() if self.prespecified else {"kind": self.name}

    def bind(self, studies: Studies, shape: Shape) -> "HsrocModel":
        if set(shape.copulas(1)) - {"normal", "independence"}:
            raise InputError("Accuracy and threshold are independent. Leave out copula (--copula).")
        return HsrocModel(shape.margins(3, among=("logit",)), (), self)


@dataclass(frozen=True)
class HsrocModel(KindModel):
    kind: RutterGatsonis
    offers: ClassVar[frozenset[str]] = frozenset({"relative_odds_ratios"})
    derived: ClassVar[bool] = True
    curve_is_the_answer: ClassVar[bool] = True
    typical: ClassVar[Mapping[str, float]] = {"accuracy": 3.0, "threshold": -0.6, "shape": 0.0}

    @property
    def title(self) -> str:
        return "HSROC model of Rutter and Gatsonis"

    def __str__(self) -> str:
        return self.title

    @property
    def in_words(self) -> str:
        return "independent normal effects for accuracy and threshold, and a shape"

    @property
    def citation(self) -> Citation:
        return Citation(
            "the hierarchical summary ROC model",
            references.HSROC,
        )

    @property
    def notes(self) -> tuple[str, ...]:
        return (
            "Sensitivity and specificity are those at the average threshold. Where thresholds "
            "differ between studies, report the curve and not that point.",
        )

    @property
    def meaning(self) -> str:
        return "A summary point is where the summary curve is at the studies' average threshold."

    @property
    def variables(self) -> tuple[str, ...]:
        return NAMES

    @property
    def plain_targets(self) -> tuple[str, ...]:
        return NAMES[:2]

    def declare_own(self) -> Sequence[Parameter]:
        limits = (-_SHAPE_LIMIT, _SHAPE_LIMIT)
        return (
            *(Parameter(NAMES[j], "shape", (j,)) for j in range(2)),
            Parameter("shape", "shape", (2,), limits, limits, unit=0.5),
            *(parameters.dispersion(NAMES[j], j, MARGINS["logit"]) for j in range(2)),
        )

    @property
    def own_structure(self) -> Structure:
        cells = (AccuracyAndThreshold((0, 1, -1), range(4)),)
        return Structure(("logit",) * 2, (), cells=cells, constants=(1,))

    @property
    def parameter_order(self) -> np.ndarray:
        return np.array([0, 1, 3, 4, 2])

    def cells_of(self, studies: Studies) -> Arranged:
        check_informed(SIDES, *(part[:, :2] for part in successes_and_failures(studies.counts)))
        # No cell is any one parameter's own, so none is held at a limit.
        some, cells = np.ones((len(studies), self.size)), 1.0 * studies.counts[:, :4]
        return Arranged(studies.labels, cells, some, some, notices=missing_at_random(studies))

    @property
    def likelihood_of(self) -> str:
        return "bivariate"

    def own_start(self, arranged: Arranged) -> np.ndarray:
        """The bivariate model's moment estimates, in these terms."""
        yes, no = (part[:, :2] for part in successes_and_failures(arranged.cells))
        found = moments(("logit",) * 2, yes, no)
        correlation = np.sin(np.pi / 2 * found.taus([VineEdge(0, 1, ())])[0])
        shape = np.log(found.spreads[1] / found.spreads[0])
        variances = found.spreads.prod() * np.array([2 * (1 + correlation), (1 - correlation) / 2])
        return np.r_[_curve_through(found.locations, shape), variances**0.5]

    def own_other_starts(self, arranged: Arranged, start: np.ndarray) -> list[np.ndarray]:
        """The same summary point, with nearly all the variation in sensitivity or in specificity.

        Where both dispersions are zero, the shape has no effect. So a fit that gets there cannot
        see that with another shape, the studies would vary.
        """
        logits = HsrocPoint()(start[:3], None)[:2]
        return [np.r_[_curve_through(logits, shape), start[3:]] for shape in _LOPSIDED_SHAPES]

    def findings(self, studies: Studies) -> tuple[Finding, ...]:
        columns = self.covariate_columns
        found = data_findings(studies, prevalence=False, covariates=columns, thresholds=False)
        cutoffs = [one.texts for one in settings_of(studies) if one.key == THRESHOLD]
        if self.kind.prespecified or not cutoffs:
            return found
        by_study: dict[int, list[str]] = {}
        for study, cutoff in zip(study_numbers(studies), cutoffs[0], strict=True):
            if cutoff is not None:
                by_study.setdefault(study, []).append(cutoff)
        return *found, *optimism(list(by_study.values()), self.kind.to_dict())

    def all_summaries(self) -> list[Summary]:
        means = (0, 1, 2)
        point, curve = Expression(HsrocPoint(), means), Expression(HsrocCurve(), means)
        effects = Expression(HsrocEffects(), (*means, 3, 4))
        return [Summary(WHOLE, point, curve=curve, normal_effects=effects)]

    def candidates(self, margins: Sequence[str], taus: np.ndarray) -> Iterator[tuple[Kind, Shape]]:
        yield self.kind, Shape()

    def latent(self, own: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
        effects = own[3:] * random.standard_normal((count, 2))
        return own[:3] + np.pad(effects, ((0, 0), (0, 1)))

    def draw(self, studies: Studies, working: np.ndarray, random: np.random.Generator) -> Studies:
        logits = HsrocPoint()(self.new_studies(studies, working, random), None)
        return with_accuracy(studies, logits[:, :2], random)


def _curve_through(logits: np.ndarray, shape: float) -> np.ndarray:
    """The accuracy, threshold and shape that give these logits of sensitivity and specificity."""
    sensitivity, specificity = logits * np.exp([shape / 2, -shape / 2])
    return np.array([sensitivity + specificity, (sensitivity - specificity) / 2, shape])
