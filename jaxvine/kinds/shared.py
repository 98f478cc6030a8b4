"""Tests that share a study's effects (Nyaga and others 2018), and Cochrane's, which need not."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from jaxvine.data import Studies
from jaxvine.fitting.latent import latent_logits
from jaxvine.integration.totals import ABSENT
from jaxvine.kinds.base import to_logit
from jaxvine.kinds.tested import Tested
from jaxvine.model import parameters
from jaxvine.model.base import Arranged, families_of
from jaxvine.model.cells import SIDES, successes_and_failures
from jaxvine.model.copulas import COPULAS
from jaxvine.model.dependence import Link
from jaxvine.model.integrand import Structure
from jaxvine.model.layouts import SharedLeaves
from jaxvine.model.moments import moments
from jaxvine.model.parameters import Parameter
from jaxvine.model.specification import Model

#: How a start divides a row's spread into the study's and its own.
_BETWEEN, _WITHIN = 0.8, 0.6


def _by_test(model: Tested, arranged: Arranged) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Moment estimates: the means, each test's two spreads, and its tau."""
    found = moments(model.margins, arranged.yes, arranged.no)
    taus = found.taus([Link(a, b, ()) for a, b in model.places.tolist()])
    return found.locations, found.spreads[model.places], taus


def _pooled(model: Tested, values: np.ndarray) -> np.ndarray:
    return np.average(values, 0, np.array(model.counts))


@dataclass(frozen=True)
class SharedModel(Tested):
    within: bool

    @property
    def title(self) -> str:
        return f"{len(self.tests)} tests with shared study effects" + " alone" * (not self.within)

    @property
    def notes(self) -> tuple[str, ...]:
        return (
            "Dispersions are those of the effects that a study's tests share"
            + ", and within_ those of each test's own effects in a study" * self.within
            + ".",
        )

    @property
    def support(self) -> tuple[int, ...]:
        return self.pooled_support

    def declare(self) -> Sequence[Parameter]:
        *between, tau = self.common()
        within = (
            replace(
                p, name=f"within_{side}", variables=(p.variables[0] + 2,), estimated=self.within
            )
            for p, side in zip(between, SIDES, strict=True)
        )
        return *self.means(), *between, *within, tau

    @property
    def structure(self) -> Structure:
        """The two variables are the study's effects themselves, with no location."""
        count = len(self.tests)
        cells = tuple(
            SharedLeaves(
                (side, 2 * side - 4, 2 * side - 3),
                range(2 * side * count, 2 * (side + 1) * count),
                self.margins[side * count],
            )
            for side in range(2)
        )
        return Structure(
            ("logit",) * 2, families_of(self.copulas), cells=cells, constants=(count, 1) * 2
        )

    @property
    def parameter_order(self) -> np.ndarray:
        at, (first, second) = self.size, self.places.T
        return np.r_[ABSENT, ABSENT, at, at + 1, at + 4, first, at + 2, second, at + 3]

    def arrange(self, studies: Studies) -> Arranged:
        return self.by_study(studies)._replace(idle=np.array([False, False, not self.within]))

    def start(self, arranged: Arranged) -> np.ndarray:
        means, *rest = _by_test(self, arranged)
        spreads, tau = (_pooled(self, values) for values in rest)
        return np.r_[means, spreads * (_BETWEEN if self.within else 1), spreads * _WITHIN, tau]

    def correlation(self, working: np.ndarray) -> np.ndarray | None:
        if not self.structure.linear:
            return None
        return np.where(np.eye(2), 1.0, COPULAS["normal"].parameter(working[-1]))

    def latent(self, working: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
        means, (*between, first, second, tau) = np.split(working, [self.size])
        plain = Model(("logit",) * 2, self.copulas)
        shared = latent_logits(plain, np.r_[0, 0, between, tau], random.standard_normal((count, 2)))
        own = np.repeat([first, second], len(self.tests)) * random.standard_normal(
            (count, self.size)
        )
        linked = means + np.repeat(shared, len(self.tests), 1) + own
        return np.stack(list(map(to_logit, self.margins, linked.T)), 1)


@dataclass(frozen=True)
class SeparateModel(Tested):
    """Each row is a study of the bivariate model, with its test's parameters."""

    #: Whether each test has its own dispersions and tau.
    own: bool
    units: ClassVar[str] = "tables"

    @property
    def title(self) -> str:
        covariance = "a covariance each" if self.own else "one covariance"
        return f"{len(self.tests)} tests as independent tables, with {covariance}"

    @property
    def support(self) -> tuple[int, ...]:
        return super().support if self.own else self.pooled_support

    def declare(self) -> Sequence[Parameter]:
        if not self.own:
            return *self.means(), *self.common()
        taus = (
            parameters.tau(f"{'_'.join(SIDES)}[{test}]", tuple(own), copula != "independence")
            for test, own, copula in zip(
                self.tests, self.places.tolist(), self.copulas, strict=True
            )
        )
        return *self.means(), *self.dispersions(), *taus

    @property
    def _bivariate(self) -> Model:
        return Model(tuple(self.margins[j] for j in self.places[0]), self.copulas[:1])

    @property
    def _sources(self) -> np.ndarray:
        """Shape (tests, 5): where each test's bivariate parameters stand."""
        rest = np.tile(np.arange(3), (len(self.tests), 1))
        if self.own:
            rest = np.c_[self.places, self.size + np.arange(len(self.tests))]
        return np.c_[self.places, self.size + rest]

    @property
    def structure(self) -> Structure:
        return replace(self._bivariate.structure, own_taus=True)

    @property
    def parameter_order(self) -> np.ndarray:
        return np.full(self._sources.shape[1], ABSENT)

    @property
    def signs(self) -> np.ndarray:
        return self._bivariate.signs

    def arrange(self, studies: Studies) -> Arranged:
        whole, roster = self.by_study(studies), self.roster(studies)
        design = np.eye(len(self.parameters))[self._sources[roster.test]]
        yes, no = (
            np.einsum("rs,rsj->rj", part[:, :2], design[:, :2, : self.size])
            for part in successes_and_failures(studies.counts)
        )
        labels = (
            f"{name}: {self.tests[k]}" for name, k in zip(studies.labels, roster.test, strict=True)
        )
        cells = self._bivariate.cells(studies.counts)
        return Arranged(tuple(labels), cells, yes, no, design=design, notices=whole.notices)

    def tests_given(self, studies: Studies) -> np.ndarray:
        return super().tests_given(studies)[self.roster(studies).study]

    def start(self, arranged: Arranged) -> np.ndarray:
        means, spreads, taus = _by_test(self, arranged)
        if self.own:
            return np.r_[means, spreads.T.ravel(), taus]
        return np.r_[means, _pooled(self, spreads), _pooled(self, taus)]

    def latent(self, working: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
        nodes = random.standard_normal((len(self.tests), count, 2))
        logits = map(latent_logits, [self._bivariate] * len(nodes), working[self._sources], nodes)
        return np.stack(list(logits), 2).reshape(count, -1)
