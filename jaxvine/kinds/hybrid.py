"""Cohort and case-control studies in one model (Nikoloulopoulos 2018)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit

from jaxvine.data import Studies
from jaxvine.data.groups import categories, with_columns
from jaxvine.data.names import compact
from jaxvine.data.options import checked_where
from jaxvine.data.table import as_text
from jaxvine.errors import InputError
from jaxvine.findings import Finding, Remedy
from jaxvine.kinds import enrolment
from jaxvine.kinds.base import (
    Citation,
    Kind,
    KindModel,
    check_informed,
)
from jaxvine.kinds.drawing import (
    enrolled_sizes,
    non_evaluable_shares,
    with_correct,
)
from jaxvine.kinds.one_test import OneTestModel
from jaxvine.kinds.options import Shape
from jaxvine.kinds.summary import WHOLE, Summary, of_proportions
from jaxvine.model import parameters
from jaxvine.model.base import MIN_STUDIES, Arranged, families_of
from jaxvine.model.cells import VARIABLES, binomials, successes_and_failures
from jaxvine.model.dependence import VineEdge
from jaxvine.model.integrand import Structure
from jaxvine.model.moments import moments
from jaxvine.model.parameters import Parameter
from jaxvine.presentation import references
from jaxvine.presentation.quoting import listed, quoted

#: The structure is a star around sensitivity. A case-control study's specificity is a variable of
#: its own, with the cohorts' location and spread. Each study leaves the other design's axes idle.
_STAR = [0, 1, 1, 2]


@dataclass(frozen=True, init=False)
class Hybrid(Kind):
    """Cohort and case-control studies together. Only the cohorts inform prevalence.

    Args:
        case_control: The column and its value, or values, that mark the case-control studies:
            `{"design": "case-control"}`. All other studies are cohorts.
    """

    case_control: Any
    name: ClassVar[str] = "hybrid"
    usual_analysis: ClassVar[str | None] = "against-cohorts"
    has_prevalence: ClassVar[bool] = True
    takes_enrolled: ClassVar[bool] = True

    def __init__(self, case_control: Mapping[str, Any] | None = None) -> None:
        if not isinstance(case_control, Mapping) or len(case_control) != 1:
            raise InputError(
                'Say which studies are case-control, as in jv.Hybrid({"design": "case-control"}) '
                "(--case-control design=case-control)."
            )
        ((column, values),) = checked_where(case_control).items()
        object.__setattr__(self, "case_control", (column, tuple(map(as_text, values))))

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.name, "case_control": dict([self.case_control])}

    def __repr__(self) -> str:
        return f"Hybrid({dict([self.case_control])!r})"

    def is_cohort(self, studies: Studies) -> np.ndarray:
        column, marks = self.case_control
        designs = categories(studies, column, "design")
        known, wanted = ([compact(x) or x for x in names] for names in (designs, marks))
        if not marks or not set(wanted) <= set(known):
            raise InputError(
                f"{quoted(column)} holds {listed(map(quoted, dict.fromkeys(designs)))}; got "
                f"{listed(map(quoted, marks)) or 'no value'}. Give the value that marks a "
                "case-control study. If there is none, fit the default model."
            )
        return ~np.isin(known, wanted)

    def bind(self, studies: Studies, shape: Shape) -> "HybridModel":
        cohort = self.is_cohort(studies)
        designs = enrolment.designs_of(studies, shape.enrolled, cohort)
        count = int((cohort & enrolment.shows_prevalence(studies, designs)).sum())
        if count < MIN_STUDIES:
            text = f"Prevalence needs at least {MIN_STUDIES} cohort studies, and there are {count}."
            plain = Remedy("Fit the bivariate model instead", {"model": None, "prevalence": False})
            raise InputError(Finding("few-cohorts", text, (plain,)))
        margins, copulas = shape.margins(3), shape.copulas(3)
        return HybridModel(margins, copulas, self, count, int((~cohort).sum()), designs)

    def template(self, plain: Studies, parameters: Mapping[Any, Any]) -> Studies:
        column, marks = self.case_control
        return with_columns(
            plain, {column: [("cohort", marks[0])[i % 2] for i in range(len(plain))]}
        )


@dataclass(frozen=True)
class HybridModel(KindModel):
    kind: Hybrid
    #: How many studies show a prevalence, and how many are case-control.
    cohort_count: int
    case_control_count: int
    #: For the cohorts that lack a group, whether that is by design.
    designs: enrolment.Designs
    offers: ClassVar[frozenset[str]] = frozenset({"non_evaluable", "against_cohorts"})

    @property
    def title(self) -> str:
        return f"{self.cohort_count} cohort and {self.case_control_count} case-control studies"

    @property
    def citation(self) -> Citation:
        return Citation(
            "a hybrid copula mixed model of cohort and case-control studies",
            references.HYBRID,
        )

    @property
    def own_options(self) -> dict[str, Any]:
        options = super().own_options
        return options | {"enrolled": dict(self.designs)} if self.designs else options

    @property
    def variables(self) -> tuple[str, ...]:
        return VARIABLES

    @property
    def notes(self) -> tuple[str, ...]:
        return (
            "Only the cohorts inform prevalence and the first two taus. tau_case_control joins "
            "sensitivity and specificity in the case-control studies. Those studies inform the "
            "predictive values too, through sensitivity and specificity.",
        )

    def cohort_options(self, cohorts: Studies) -> dict[str, Any]:
        """The arguments of `fit` that give the cohorts alone the model that they have here."""
        options = {"margin": self.margins, "copula": self._cohort.copulas}
        designs = {name: x for name, x in self.designs if name in cohorts.labels}
        return {**options, "enrolled": designs or None}

    @property
    def _cohort(self) -> OneTestModel:
        return OneTestModel(self.margins, (*self.copulas[:2], "independence"))

    def declare_own(self) -> Sequence[Parameter]:
        own = parameters.tau("case_control", (0, 1), self.copulas[2] != "independence")
        return *self._cohort.parameters[:-1], own

    @property
    def own_structure(self) -> Structure:
        families = families_of(self.copulas[2:] + self.copulas[:2])
        return Structure(tuple(self.margins[j] for j in _STAR), families, cells=binomials(4))

    @property
    def parameter_order(self) -> np.ndarray:
        return np.r_[_STAR, 3 + np.array(_STAR), 8, 6, 7]

    @property
    def roots(self) -> tuple[int, ...]:
        return (self.size,)

    @property
    def saturated(self) -> int:
        return len(self.copulas) + 1

    def support(self, count: int) -> tuple[int, ...]:
        return count, count, self.cohort_count

    def data_key(self, studies: Studies) -> Any:
        return self.cells_of(studies).cells.tobytes()

    def _shows_prevalence(self, studies: Studies) -> np.ndarray:
        return self.kind.is_cohort(studies) & enrolment.shows_prevalence(studies, self.designs)

    def cohorts(self, studies: Studies) -> np.ndarray:
        return np.flatnonzero(self._shows_prevalence(studies))

    def cells_of(self, studies: Studies) -> Arranged:
        cohort, (yes, no) = self.kind.is_cohort(studies), successes_and_failures(studies.counts)
        by_design = ~self._shows_prevalence(studies)
        yes[by_design, 2] = no[by_design, 2] = 0
        check_informed(self.variables, yes, no)
        idle = np.c_[np.zeros_like(cohort), cohort, ~cohort, ~cohort]
        cells = (np.stack([yes, no], 2)[:, _STAR] * ~idle[..., None]).reshape(len(yes), -1)
        notices = enrolment.design_notes(studies, self.designs)
        return Arranged(studies.labels, cells, yes, no, idle, notices)

    def findings(self, studies: Studies) -> tuple[Finding, ...]:
        return *enrolment.one_group_findings(studies, self.designs), *super().findings(studies)

    def own_start(self, arranged: Arranged) -> np.ndarray:
        cohort, (yes, no) = arranged.idle[:, 1], (arranged.yes, arranged.no)
        star = [VineEdge(0, 1, ()), VineEdge(0, 2, ())]
        taus = [
            moments(self.margins[:size], yes[rows, :size], no[rows, :size]).taus(star[: size - 1])
            for rows, size in ((cohort, 3), (~cohort, 2))
        ]
        found = moments(self.margins, yes, no)
        return np.nan_to_num(np.concatenate([found.locations, found.spreads, *taus]))

    def latent(self, own: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
        """Of new cohort studies."""
        return self._cohort.latent(np.r_[own[:-1], 0], count, random)

    def all_summaries(self) -> list[Summary]:
        return [of_proportions(WHOLE, self.margins, (0, 1, 2), (3, 4))]

    def random_effects(self, own: np.ndarray, subject: Any) -> tuple[OneTestModel, np.ndarray]:
        """Of a new cohort study."""
        return self._cohort, np.r_[own[:-1], 0]

    def draw(self, studies: Studies, working: np.ndarray, random: np.random.Generator) -> Studies:
        logits, sizes = self.new_studies(studies, working, random), enrolled_sizes(studies)
        # The case-control studies have a copula of their own.
        pair = OneTestModel(self.margins[:2], self.copulas[2:])
        own, nodes = self.own_by_study(studies, working), random.standard_normal((len(studies), 2))
        for row in np.flatnonzero(~self.kind.is_cohort(studies)):
            logits[row, :2] = pair.logits_at(own[row, [0, 1, 3, 4, 8]], nodes[[row]])[0]
        drawn = random.binomial(sizes.sum(1), expit(logits[:, 2]))
        diseased = np.where(self._shows_prevalence(studies), drawn, sizes[:, 0])
        sizes = np.c_[diseased, sizes.sum(1) - diseased]
        unread = random.binomial(sizes, non_evaluable_shares(studies))
        rows = studies.with_counts(np.c_[studies.counts[:, :4], unread])
        correct = random.binomial(sizes - unread, expit(logits[:, :2]))
        return with_correct(rows, correct, sizes - unread)
