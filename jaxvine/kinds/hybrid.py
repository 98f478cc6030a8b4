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
from jaxvine.fitting.latent import latent_logits
from jaxvine.kinds.base import Kind, KindModel, Shape, check_informed, pair, with_correct
from jaxvine.model import parameters
from jaxvine.model.base import MIN_STUDIES, Arranged, families_of
from jaxvine.model.cells import VARIABLES, binomials, successes_and_failures
from jaxvine.model.dependence import Link
from jaxvine.model.integrand import Structure
from jaxvine.model.moments import moments
from jaxvine.model.parameters import Parameter
from jaxvine.model.specification import Model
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
    has_prevalence: ClassVar[bool] = True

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

    def cohorts(self, studies: Studies) -> np.ndarray:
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
        count = int(self.cohorts(studies).sum())
        if count < MIN_STUDIES:
            raise InputError(
                f"Prevalence needs at least {MIN_STUDIES} cohort studies, and there are {count}. "
                "Fit the bivariate model instead (prevalence=False, --no-prevalence)."
            )
        return HybridModel(shape.margins(3), shape.copulas(3), self, len(studies), count)

    def template(self, plain: Studies, parameters: Mapping[Any, Any]) -> Studies:
        column, marks = self.case_control
        return with_columns(
            plain, {column: [("cohort", marks[0])[i % 2] for i in range(len(plain))]}
        )


@dataclass(frozen=True)
class HybridModel(KindModel):
    kind: Hybrid
    count: int
    cohorts: int

    @property
    def title(self) -> str:
        return f"{self.cohorts} cohort and {self.count - self.cohorts} case-control studies"

    @property
    def variables(self) -> tuple[str, ...]:
        return VARIABLES

    @property
    def notes(self) -> tuple[str, ...]:
        return (
            "Only the cohorts inform prevalence and the first two taus. tau_case_control joins "
            "sensitivity and specificity in the case-control studies.",
        )

    @property
    def _cohort(self) -> Model:
        return Model(self.margins, (*self.copulas[:2], "independence"))

    def declare(self) -> Sequence[Parameter]:
        own = parameters.tau("case_control", (0, 1), self.copulas[2] != "independence")
        return *self._cohort.parameters[:-1], own

    @property
    def structure(self) -> Structure:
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

    @property
    def support(self) -> tuple[int, ...]:
        return self.count, self.count, self.cohorts

    def data_key(self, studies: Studies) -> Any:
        return self.arrange(studies).cells.tobytes()

    def arrange(self, studies: Studies) -> Arranged:
        cohort, (yes, no) = self.kind.cohorts(studies), successes_and_failures(studies.counts)
        idle = np.c_[np.zeros_like(cohort), cohort, ~cohort, ~cohort]
        cells = (np.stack([yes, no], 2)[:, _STAR] * ~idle[..., None]).reshape(len(yes), -1)
        yes[~cohort, 2] = no[~cohort, 2] = 0
        check_informed(self.variables, yes, no)
        return Arranged(studies.labels, cells, yes, no, idle)

    def start(self, arranged: Arranged) -> np.ndarray:
        cohort, (yes, no) = arranged.idle[:, 1], arranged[2:4]
        star = [Link(0, 1, ()), Link(0, 2, ())]
        taus = [
            moments(self.margins[:size], yes[rows, :size], no[rows, :size]).taus(star[: size - 1])
            for rows, size in ((cohort, 3), (~cohort, 2))
        ]
        return np.nan_to_num(np.concatenate([*moments(self.margins, yes, no)[:2], *taus]))

    def latent(self, working: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
        """Of new cohort studies."""
        return latent_logits(
            self._cohort, np.r_[working[:-1], 0], random.standard_normal((count, 3))
        )

    def points(self, values: np.ndarray) -> dict[Any, np.ndarray]:
        return {"all studies": pair(values, 0, 1)}

    def draw(self, studies: Studies, working: np.ndarray, random: np.random.Generator) -> Studies:
        cohort, counts = self.kind.cohorts(studies), studies.counts
        shares, sizes = (
            expit(self.latent(working, len(cohort), random)),
            counts[:, [[0, 1, 4], [2, 3, 5]]].sum(2),
        )
        own, nodes = (
            Model(self.margins[:2], self.copulas[2:]),
            random.standard_normal((len(cohort), 2)),
        )
        shares[~cohort, :2] = expit(latent_logits(own, working[[0, 1, 3, 4, 8]], nodes))[~cohort]
        unread = counts[:, 4:].sum(0) / np.maximum(sizes.sum(0), 1)
        diseased = np.where(cohort, random.binomial(sizes.sum(1), shares[:, 2]), sizes[:, 0])
        sizes = np.c_[diseased, sizes.sum(1) - diseased]
        unread = random.binomial(sizes, unread)
        rows = studies.with_counts(np.c_[counts[:, :4], unread])
        return with_correct(rows, random.binomial(sizes - unread, shares[:, :2]), sizes - unread)
