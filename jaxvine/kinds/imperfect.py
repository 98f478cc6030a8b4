"""An index test against a reference that also errs (Nikoloulopoulos 2025)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit, logit, ndtri

from jaxvine.data import Studies, data_findings
from jaxvine.errors import InputError, check_choice
from jaxvine.findings import Finding, Remedy
from jaxvine.kinds import enrolment
from jaxvine.kinds.base import (
    Citation,
    Kind,
    check_informed,
    missing_at_random,
)
from jaxvine.kinds.chain import Chain
from jaxvine.kinds.options import Shape
from jaxvine.kinds.summary import Summary, of_proportions
from jaxvine.model.base import Arranged
from jaxvine.model.cells import successes_and_failures
from jaxvine.model.integrand import Structure
from jaxvine.model.layouts import Informative, LatentClass
from jaxvine.model.parameters import Parameter
from jaxvine.presentation import references
from jaxvine.presentation.quoting import listed, quoted

NAMES = ("prevalence", "sensitivity", "sensitivity_ref", "specificity", "specificity_ref")
INDEX = "index test"
_REFERENCE = (2, 4)
#: The search starts from a reference with the first of these accuracies, and from all their pairs.
_ACCURACIES = (0.95, 0.75, 0.995)
#: A reference that is fixed at 1 is computed at this logit.
_PERFECT = 30.0
#: From the columns TP, FN, FP and TN to the order of `LatentClass`, and back.
_SWAP_FN_AND_FP = [0, 2, 1, 3]
#: In a start's corrected table, at least this share with each result is diseased, and as many not.
_LEAST_SHARE = 0.001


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
    usual_analysis: ClassVar[str | None] = "against-reference"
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


def _no_better_than_chance(logits: np.ndarray) -> bool:
    """Whether a sensitivity and a specificity with these logits sum to 1 or less."""
    return bool(logits.sum() <= 0)


def _corrected(tables: np.ndarray, sensitivity: float, specificity: float) -> np.ndarray:
    """TP, FN, FP and TN against the true state, if the reference has this accuracy.

    It is Rogan and Gladen's correction of a prevalence, among those with each index test result.
    """
    positive, negative = tables[:, :2], tables[:, 2:]
    people = positive + negative
    diseased = (positive - (1 - specificity) * people) / (sensitivity + specificity - 1)
    diseased = diseased.clip(_LEAST_SHARE * people, (1 - _LEAST_SHARE) * people)
    return np.c_[diseased, people - diseased]


@dataclass(frozen=True)
class ImperfectModel(Chain):
    kind: ImperfectReference
    subject_title: ClassVar[str] = "test"
    offers: ClassVar[frozenset[str]] = frozenset({"against_reference"})
    tables_are_binomial: ClassVar[bool] = False
    typical: ClassVar[Mapping[str, float]] = {"sensitivity_ref": 0.9, "specificity_ref": 0.95}

    @property
    def title(self) -> str:
        return "no gold standard"

    @property
    def citation(self) -> Citation:
        return Citation(
            "a latent class copula mixed model, with the index test and the reference independent "
            "given disease",
            references.NO_GOLD_STANDARD,
        )

    def introduce(self, subject: Any) -> str:
        return "Allowing for errors of the reference" if subject == INDEX else "For the reference"

    @property
    def variables(self) -> tuple[str, ...]:
        return NAMES

    @property
    def plain_targets(self) -> tuple[str, ...]:
        """The reference is the same in every study, unless a covariate is put on it by name."""
        return "prevalence", "sensitivity", "specificity"

    @property
    def path(self) -> tuple[int, ...]:
        return tuple(map(NAMES.index, self.kind.random))

    @property
    def truncated(self) -> bool:
        return False  # It always is, so no option says so.

    @property
    def notes(self) -> tuple[str, ...]:
        notes = [
            "The index test and the reference are taken to err independently of each other. A true "
            "link between accuracy and prevalence looks the same as an imperfect reference."
        ]
        for j in _REFERENCE:
            if isinstance(known := getattr(self.kind, NAMES[j]), float):
                notes.append(f"{NAMES[j]} is fixed at {known:g}.")
            elif known:
                notes.append(f"{NAMES[j]} has a prior with 95% from {known[0]:g} to {known[1]:g}.")
        return tuple(notes)

    def declare_own(self) -> Sequence[Parameter]:
        declared = list(super().declare_own())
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

    @property
    def parameter_order(self) -> np.ndarray:
        return np.r_[self.vine_order, self._fixed].astype(int)

    @property
    def own_structure(self) -> Structure:
        fixed, order = self._fixed, self.parameter_order.tolist()
        places = tuple(
            fixed.index(j) - len(fixed) if j in fixed else self.path.index(j)
            for j in range(self.size)
        )
        return self.vine(
            cells=(LatentClass(places, range(4)),),
            constants=(1,) * len(fixed),
            reparametrisation=Informative(*map(order.index, _REFERENCE)),
        )

    def check(self, working: np.ndarray) -> None:
        if _no_better_than_chance(working[list(_REFERENCE)]):
            raise InputError(_CHANCE)

    def cells_of(self, studies: Studies) -> Arranged:
        counts = studies.counts[:, :4]
        check_informed(
            ("sensitivity", "specificity", "prevalence"), *successes_and_failures(counts)
        )
        # No cell is any one mean's own, so none is held at a limit.
        some, cells = np.ones((len(counts), self.size)), 1.0 * counts[:, _SWAP_FN_AND_FP]
        return Arranged(
            studies.labels, cells, some, some, self.idle_axes, missing_at_random(studies)
        )

    def own_start(self, arranged: Arranged) -> np.ndarray:
        return self._start_from(arranged.cells[:, _SWAP_FN_AND_FP])

    def _start_from(self, tables: np.ndarray) -> np.ndarray:
        """The moment estimates, as if TP, FN, FP and TN were counted against the true state."""
        seen = successes_and_failures(tables)
        start = self.from_moments(*(part[:, [2, 0, 0, 1, 1]] for part in seen))
        for i, p in enumerate(self.parameters[: self.own_count]):
            if i in _REFERENCE and not p.estimated:
                start[i] = p.held
            elif i in _REFERENCE:
                start[i] = p.prior[0] if p.prior else logit(_ACCURACIES[0])
            elif set(p.variables) & set(_REFERENCE):
                # The reference starts with half the index test's spread, and with no dependence.
                start[i] = start[i] / 2 if p.kind == "dispersion" else 0.0
        return start

    @property
    def weakly_identified(self) -> tuple[int, ...]:
        return tuple(j for j in _REFERENCE if self.parameters[j].estimated)

    def own_other_starts(self, arranged: Arranged, start: np.ndarray) -> list[np.ndarray]:
        """Other references, each with the moment estimates of the tables corrected for its errors.

        Those errors also make accuracy seem to depend on prevalence, so the observed taus can have
        the wrong signs. The first start has those signs, and these have the opposite ones.
        """
        tables, taus = arranged.cells[:, _SWAP_FN_AND_FP], self.own_positions("tau")
        tried = (
            logit(_ACCURACIES) if self.parameters[j].estimated else [start[j]] for j in _REFERENCE
        )
        references = np.array([*product(*tried)])
        starts = []
        for logits in references[1:]:  # The first is that of `start` itself.
            if _no_better_than_chance(logits):
                continue
            other = self._start_from(_corrected(tables, *expit(logits)))
            other[list(_REFERENCE)] = logits
            other[taus] = -other[taus]
            starts.append(other)
        return starts

    def all_summaries(self) -> list[Summary]:
        spread_of = dict(zip(sorted(self.path), self.own_positions("dispersion"), strict=True))
        found = []
        for name, sides in ((INDEX, (1, 3)), ("reference", _REFERENCE)):
            spreads = [spread_of[j] for j in sides] if set(sides) <= set(spread_of) else None
            found.append(of_proportions(name, self.margins, (*sides, 0), spreads))
        return found

    def summaries(self, subjects: Any = None) -> list[Summary]:
        return super().summaries(INDEX if subjects is None else subjects)

    def findings(self, studies: Studies) -> tuple[Finding, ...]:
        found = data_findings(studies, prevalence=True, covariates=self.covariate_columns)
        designs = enrolment.designs_of(studies, ())
        if names := [name for name, design in designs if design == enrolment.ONE_GROUP]:
            text = (
                f"Everyone has the same result on the reference in {listed(map(quoted, names))}. "
                "If people were enrolled by that result, this model misreads them as a cohort."
            )
            remedy = Remedy("Leave such studies out", {"exclude": names})
            found = Finding("enrolled-by-reference", text, (remedy,)), *found
        return found

    def draw(self, studies: Studies, working: np.ndarray, random: np.random.Generator) -> Studies:
        values = self.new_studies(studies, working, random)
        prevalence, *accuracies = np.stack([expit(values.T), expit(-values.T)], 1)
        ill = prevalence[0] * accuracies[1][:, None] * accuracies[0]
        well = prevalence[1] * accuracies[3][::-1, None] * accuracies[2][::-1]
        shares = (ill + well).reshape(4, -1).T
        drawn = random.multinomial(
            studies.counts[:, :4].sum(1), shares / shares.sum(1, keepdims=True)
        )
        return studies.with_counts(np.c_[drawn, studies.counts[:, 4:]])
