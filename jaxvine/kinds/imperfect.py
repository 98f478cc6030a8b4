"""An index test against a reference that also errs (Nikoloulopoulos 2025)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit, logit, ndtri

from jaxvine.data import Studies, doubts
from jaxvine.errors import InputError, check_choice
from jaxvine.integration.totals import ABSENT
from jaxvine.kinds.base import Kind, Shape, check_informed, missing_at_random, pair
from jaxvine.kinds.chain import Chain
from jaxvine.model.base import Arranged
from jaxvine.model.cells import successes_and_failures
from jaxvine.model.integrand import Structure
from jaxvine.model.layouts import Informative, LatentClass
from jaxvine.model.parameters import Parameter

NAMES = ("prevalence", "sensitivity", "sensitivity_ref", "specificity", "specificity_ref")
_REFERENCE = (2, 4)
#: The search starts from a reference with the first of these accuracies, and from all their pairs.
_ACCURACIES = (0.95, 0.75, 0.995)
#: A reference that is fixed at 1 is computed at this logit.
_PERFECT = 30.0


@dataclass(frozen=True)
class ImperfectReference(Kind):
    """No gold standard: TP, FN, FP and TN are read as the index test against the reference.

    The two tests are taken to be independent given disease.

    Args:
        random: Which of "prevalence", "sensitivity", "sensitivity_ref", "specificity" and
            "specificity_ref" vary between studies. They form a truncated D-vine in that order.
        sensitivity_ref, specificity_ref: What is known of the reference: a value to fix it at, or
            a range (lower, upper) that a normal prior on its logit gives 95% to.
    """

    random: Any = ("prevalence", "sensitivity", "specificity")
    sensitivity_ref: Any = None
    specificity_ref: Any = None
    name: ClassVar[str] = "imperfect-reference"
    has_prevalence: ClassVar[bool] = True

    def __post_init__(self) -> None:
        given = (
            self.random
            if isinstance(self.random, list | tuple | set)
            else str(self.random).split(",")
        )
        names = {check_choice("quantity in random", str(name).strip(), NAMES) for name in given}
        if not names:
            raise InputError(f"At least one of {', '.join(NAMES)} must be in random.")
        object.__setattr__(self, "random", tuple(name for name in NAMES if name in names))
        for j in _REFERENCE:
            object.__setattr__(self, NAMES[j], _known(NAMES[j], getattr(self, NAMES[j])))
        known = [np.mean(getattr(self, NAMES[j]) or 1.0) for j in _REFERENCE]
        if sum(known) <= 1:
            raise InputError(_CHANCE)

    def bind(self, studies: Studies, shape: Shape) -> "ImperfectModel":
        path, allowed = [NAMES.index(name) for name in self.random], ("logit", "beta")
        given = shape.margin.split(",") if isinstance(shape.margin, str) else np.ravel(shape.margin)
        count = len(NAMES) if len(given) == len(NAMES) else len(path)
        names = dict(
            zip(
                path if count == len(path) else range(count),
                shape.margins(count, among=allowed),
                strict=True,
            )
        )
        # What does not vary has no margin to speak of.
        margins = tuple(names[j if j in path else path[0]] for j in range(len(NAMES)))
        return ImperfectModel(margins, shape.copulas(len(path) - 1), self)


_CHANCE = (
    "The reference must be better than chance: sensitivity_ref and specificity_ref must add up to "
    "more than 1."
)


def _known(name: str, value: Any) -> Any:
    if value is None:
        return None
    try:
        numbers = np.array(value, float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if numbers.shape == () and 0 < numbers <= 1:
        return float(numbers)
    if numbers.shape == (2,) and 0 < numbers[0] < numbers[1] < 1:
        return tuple(numbers.tolist())
    raise InputError(
        f"{name} takes a proportion such as 0.9, or a range below 1 such as (0.85, 0.95); "
        f"got {value!r}."
    )


@dataclass(frozen=True)
class ImperfectModel(Chain):
    kind: ImperfectReference
    point_title: ClassVar[str] = "test"
    typical: ClassVar[Mapping[str, float]] = {"sensitivity_ref": 0.9, "specificity_ref": 0.95}

    @property
    def title(self) -> str:
        return "no gold standard"

    @property
    def variables(self) -> tuple[str, ...]:
        return NAMES

    @property
    def path(self) -> tuple[int, ...]:
        return tuple(map(NAMES.index, self.kind.random))

    @property
    def truncated(self) -> bool:
        return False  # It always is, so no option says so.

    @property
    def notes(self) -> tuple[str, ...]:
        notes = ["The index test and the reference are taken to err independently of each other."]
        for j in _REFERENCE:
            if isinstance(known := getattr(self.kind, NAMES[j]), float):
                notes.append(f"{NAMES[j]} is fixed at {known:g}.")
            elif known:
                notes.append(f"{NAMES[j]} has a prior with 95% from {known[0]:g} to {known[1]:g}.")
        return tuple(notes)

    def declare(self) -> Sequence[Parameter]:
        declared = list(super().declare())
        for j in _REFERENCE:
            if isinstance(known := getattr(self.kind, NAMES[j]), float):
                declared[j] = replace(
                    declared[j], estimated=False, held=min(logit(known), _PERFECT)
                )
            elif known:
                low, high = logit(known)
                declared[j] = replace(
                    declared[j], prior=((low + high) / 2, (high - low) / 2 / ndtri(0.975))
                )
        return declared

    @property
    def _fixed(self) -> list[int]:
        return [j for j in range(self.size) if j not in self.path]

    def vine(self, **parts: Any) -> Structure:
        """The rules need two axes, so a lone variable gets an idle neighbour."""
        vine = super().vine(**parts)
        return vine if vine.size > 1 else replace(vine, margins=(*vine.margins, "score"))

    @property
    def parameter_order(self) -> np.ndarray:
        order = self.vine_order
        order = order if len(self.path) > 1 else np.r_[order[0], ABSENT, order[1], ABSENT]
        return np.r_[order, self._fixed].astype(int)

    @property
    def structure(self) -> Structure:
        fixed, order = self._fixed, self.parameter_order.tolist()
        places = tuple(
            fixed.index(j) - len(fixed) if j in fixed else self.path.index(j)
            for j in range(self.size)
        )
        return self.vine(
            cells=(LatentClass(places, range(4)),),
            constants=(1,) * len(fixed),
            chart=Informative(*map(order.index, _REFERENCE)),
        )

    def check(self, working: np.ndarray) -> None:
        if working[list(_REFERENCE)].sum() <= 0:
            raise InputError(_CHANCE)

    def arrange(self, studies: Studies) -> Arranged:
        counts = studies.counts[:, :4]
        check_informed(
            ("sensitivity", "specificity", "prevalence"), *successes_and_failures(counts)
        )
        # No cell is any one mean's own, so none is held at a limit.
        some, idle = (
            np.ones((len(counts), self.size)),
            np.arange(self.vine().size) >= len(self.path),
        )
        cells = 1.0 * counts[:, [0, 2, 1, 3]]
        return Arranged(studies.labels, cells, some, some, idle, notices=missing_at_random(studies))

    def start(self, arranged: Arranged) -> np.ndarray:
        seen = successes_and_failures(arranged.cells[:, [0, 2, 1, 3]])
        start = self.from_moments(*(part[:, [2, 0, 0, 1, 1]] for part in seen))
        for i, p in enumerate(self.parameters):
            if p.variables[0] in _REFERENCE and p.kind == "mean":
                start[i] = (
                    p.prior[0] if p.prior else logit(_ACCURACIES[0]) if p.estimated else p.held
                )
            elif set(p.variables) & set(_REFERENCE):
                start[i] *= 0.5 * (p.kind == "dispersion")
        return start

    def other_starts(self, start: np.ndarray) -> list[np.ndarray]:
        tried = (
            logit(_ACCURACIES) if self.parameters[j].estimated else [start[j]] for j in _REFERENCE
        )
        points = np.array([*product(*tried)])
        starts = np.tile(start, (len(points), 1))
        starts[:, _REFERENCE] = points
        return list(starts[1:])

    def points(self, values: np.ndarray) -> dict[Any, np.ndarray]:
        return {"index test": pair(values, 1, 3), "reference": pair(values, *_REFERENCE)}

    def chosen(self, values: np.ndarray, at: Any = None) -> dict[Any, np.ndarray]:
        return super().chosen(values, "index test" if at is None else at)

    def observed(self, studies: Studies, at: Any = None) -> dict[Any, Studies]:
        return {"index test": studies}

    def doubts(self, studies: Studies) -> tuple[str, ...]:
        return doubts(studies, prevalence=True)

    def draw(self, studies: Studies, working: np.ndarray, random: np.random.Generator) -> Studies:
        values = self.latent(working, len(studies), random)
        prevalence, *accuracies = np.stack([expit(values.T), expit(-values.T)], 1)
        ill = prevalence[0] * accuracies[1][:, None] * accuracies[0]
        well = prevalence[1] * accuracies[3][::-1, None] * accuracies[2][::-1]
        shares = (ill + well).reshape(4, -1).T
        drawn = random.multinomial(
            studies.counts[:, :4].sum(1), shares / shares.sum(1, keepdims=True)
        )
        return studies.with_counts(np.c_[drawn, studies.counts[:, 4:]])
