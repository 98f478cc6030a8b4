"""What the kinds of review share.

A `Kind` is what a user asks for. Bound to a review's design, such as its tests or thresholds, it
gives a `KindModel`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import logit

from jaxvine.data import Studies, doubts
from jaxvine.data.groups import study_numbers
from jaxvine.errors import InputError, check_choice
from jaxvine.model.base import MixedModel, one_or_all
from jaxvine.model.copulas import COPULAS
from jaxvine.model.margins import MARGINS
from jaxvine.model.specification import Names, check_names, check_values

#: True values that `simulate` uses for means that it is not given.
_TYPICAL = {"sensitivity": 0.7, "specificity": 0.9, "prevalence": 0.25}
_TYPICAL_TAU, _TYPICAL_SPREAD = 0.3, 0.7


def _spread(
    option: str, given: Names, choices: Any, each: str, count: int, fewer: Sequence[int]
) -> tuple[str, ...]:
    names = check_names(option, given, choices, each, set())
    names = names if len(names) in fewer else check_names(option, names, choices, each, {count})
    return tuple(name for name in names for _ in range(count // len(names)))


class Shape(NamedTuple):
    """The options of `fit` that every kind takes."""

    margin: Names = "logit"
    copula: Names = "normal"
    truncated: bool = False

    def margins(self, count: int, *fewer: int, among: Any = MARGINS) -> tuple[str, ...]:
        """One for each of `count` means. Each of `fewer` names covers an equal run of them."""
        names = _spread("margin", self.margin, MARGINS, "variable", count, fewer)
        if other := set(names) - set(among):
            raise InputError(f"This model has no {min(other)} margin. Use {' or '.join(among)}.")
        return names

    def copulas(self, count: int, *fewer: int) -> tuple[str, ...]:
        return _spread("copula", self.copula, COPULAS, "edge", count, fewer) if count else ()

    def vine(self, size: int) -> tuple[str, ...]:
        """For a D-vine's edges, tree by tree. A truncated one has only the first tree."""
        full = size * (size - 1) // 2
        kept = size - 1 if self.truncated else full
        names = check_names("copula", self.copula, COPULAS, "edge", {kept, full})[:kept]
        return names[: size - 1] if set(names[size - 1 :]) <= {"independence"} else names


@dataclass(frozen=True)
class Kind(ABC):
    #: In files, designs and on the command line.
    name: ClassVar[str]
    has_prevalence: ClassVar[bool] = False

    def select(self, studies: Studies) -> Studies:
        """The rows that the model is fitted to."""
        return studies

    @abstractmethod
    def bind(self, studies: Studies, shape: Shape) -> "KindModel": ...

    def template(self, plain: Studies, parameters: Mapping[Any, Any]) -> Studies:
        """A design to simulate, from studies that have one row each and only their sizes.

        The true `parameters` are as the user gave them: by name, or by position.
        """
        return plain

    def to_dict(self) -> dict[str, Any]:
        """What `model=` also takes, and what files and study designs hold."""
        return {"kind": self.name, **{f.name: getattr(self, f.name) for f in fields(self)}}


@dataclass(frozen=True)
class KindModel(MixedModel):
    """A *value* is a mean's logit, in a study or at the centre. *Points* are pairs of a
    sensitivity and a specificity that follow from the values, such as each test's."""

    kind: Kind
    #: What tells the points apart, and what each row of `Fit.study_loglik` is.
    point_title: ClassVar[str] = "summary"
    units: ClassVar[str] = "studies"
    #: Whether the points say more than the parameters do, and are printed with them.
    derived: ClassVar[bool] = False
    typical: ClassVar[Mapping[str, float]] = {}

    @property
    @abstractmethod
    def title(self) -> str: ...

    @abstractmethod
    def latent(self, working: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
        """The values of `count` new studies."""

    @abstractmethod
    def draw(self, studies: Studies, working: np.ndarray, random: np.random.Generator) -> Studies:
        """New counts for the same design and sizes."""

    @abstractmethod
    def points(self, values: np.ndarray) -> dict[Any, np.ndarray]:
        """By name, the two logits along a last axis."""

    def chosen(self, values: np.ndarray, at: Any = None) -> dict[Any, np.ndarray]:
        """The points that a user's `at` names, by default all."""
        points = self.points(values)
        wanted = points if at is None else map(str, np.atleast_1d(at))
        return {name: points[check_choice(self.point_title, name, points)] for name in wanted}

    def observed(self, studies: Studies, at: Any = None) -> dict[Any, Studies]:
        """For each point, the 2x2 tables that it summarises."""
        return dict.fromkeys(self.points(np.zeros(self.size)), studies)

    def centre(self, working: np.ndarray) -> np.ndarray:
        """The values at the summary point, for working parameters along a last axis."""
        return np.stack([to_logit(m, working[..., j]) for j, m in enumerate(self.margins)], -1)

    def studies_by_row(self, studies: Studies) -> np.ndarray:
        """Each row's study, by number."""
        several = len(self.arrange(studies).labels) < len(studies) or self.units != "studies"
        return study_numbers(studies) if several else np.arange(len(studies))

    def doubts(self, studies: Studies) -> tuple[str, ...]:
        """What makes any result from these studies and this model doubtful."""
        return doubts(studies, prevalence=False)

    @property
    def notes(self) -> tuple[str, ...]:
        """How to read the parameters."""
        return ()

    @property
    def truncated(self) -> bool:
        return False

    @property
    def options(self) -> dict[str, Any]:
        names = {"margin": self.margins, "copula": self.copulas or ("independence",)}
        return {"model": self.kind, **names, "truncated": self.truncated}

    def true_values(self, given: Any) -> np.ndarray:
        """Working parameters from natural ones, with typical values for those left out."""
        values = check_values(self.parameters, {} if given is None else given, "parameters")
        turns = dict(zip(self.positions("tau"), self.copulas, strict=True))
        working = []
        for i, p in enumerate(self.parameters):
            value = values.get(p.name, (_TYPICAL | dict(self.typical)).get(p.name.split("[")[0]))
            if not p.estimated:
                working.append(p.held)
            elif value is not None:
                working.append(np.clip(p.working(np.float64(value)), *p.bounds))
            elif p.kind == "tau":
                working.append(_TYPICAL_TAU * np.prod(COPULAS[turns[i]].signs))
            else:
                working.append(_TYPICAL_SPREAD * p.unit)
        self.check(np.array(working))
        return np.array(working)

    def __str__(self) -> str:
        parts = [self.title, f"{one_or_all(self.margins)} margins"]
        if self.copulas:
            parts.append(f"{one_or_all(self.copulas)} copula{'s' * (len(self.copulas) > 1)}")
        return "; ".join(parts + ["truncated"] * self.truncated)


def to_logit(margin: str, location: np.ndarray) -> np.ndarray:
    if margin in ("logit", "beta"):
        return location
    return logit(np.clip(MARGINS[margin].mean(location), 1e-300, 1 - 1e-15))


def pair(values: np.ndarray, first: int, second: int) -> np.ndarray:
    return values[..., [first, second]]


def missing_at_random(studies: Studies) -> tuple[str, ...]:
    if not studies.has_non_evaluable:
        return ()
    return (
        "Non-evaluable results are taken as missing at random, so these accuracies are among "
        "evaluable results.",
    )


def group_sizes(studies: Studies) -> np.ndarray:
    """The evaluable diseased and non-diseased of each row."""
    return studies.counts[:, :4].reshape(-1, 2, 2).sum(2)


def with_correct(studies: Studies, correct: np.ndarray, sizes: np.ndarray) -> Studies:
    """The same rows with these true positives and negatives, out of these evaluable `sizes`."""
    wrong = sizes - correct
    counts = np.c_[correct[:, 0], wrong, correct[:, 1], studies.counts[:, 4:]]
    return studies.with_counts(counts)


def check_informed(names: Sequence[str], yes: np.ndarray, no: np.ndarray) -> None:
    for name, trials in zip(names, (yes + no).T, strict=True):
        if not trials.any():
            raise InputError(
                f"No study has an evaluable result that bears on {name}, so there is nothing to "
                "pool. Check the columns."
            )


def check_column(name: object, example: str) -> None:
    if not isinstance(name, str) or not name:
        raise InputError(f"Name a column of the studies, as in {example}; got {name!r}.")
