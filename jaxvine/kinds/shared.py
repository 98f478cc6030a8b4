"""Tests that share a study's effects (Nyaga and others 2018), and Cochrane's, which need not."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from jaxvine.data import Studies
from jaxvine.integration.totals import ABSENT
from jaxvine.kinds.base import (
    Citation,
    Kind,
)
from jaxvine.kinds.one_test import BIVARIATE_GLMM, OneTestModel
from jaxvine.kinds.options import Shape
from jaxvine.kinds.summary import Summary, of_proportions
from jaxvine.kinds.tested import Tested
from jaxvine.model import parameters
from jaxvine.model.base import Arranged, families_of
from jaxvine.model.cells import SIDES, successes_and_failures
from jaxvine.model.copulas import COPULAS
from jaxvine.model.dependence import VineEdge
from jaxvine.model.integrand import Structure
from jaxvine.model.layouts import SharedEffectBinomials
from jaxvine.model.moments import moments
from jaxvine.model.parameters import Parameter
from jaxvine.model.summaries import to_logit
from jaxvine.presentation import references

#: How a start divides a row's spread into the study's and its own.
_BETWEEN, _WITHIN = 0.8, 0.6
#: The margins on whose scale effects add up.
LINKS = ("logit", "probit", "cloglog")
NYAGA = Citation(
    "a mixed model in which a study's tests share its random effects",
    references.SHARED_EFFECTS,
)


def split_spreads(spreads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Starts for the spreads between studies and within them, from those of single rows."""
    return _BETWEEN * spreads, _WITHIN * spreads


def within_parameters(between: Sequence[Parameter]) -> list[Parameter]:
    """The two SDs within a study. Their variables come after those of the SDs `between` studies."""
    return [
        replace(p, name=f"within_{side}", variables=(p.variables[0] + 2,))
        for p, side in zip(between, SIDES, strict=True)
    ]


def shared_effects(
    copulas: tuple[str, ...], values: np.ndarray, count: int, random: np.random.Generator
) -> np.ndarray:
    """The two effects of `count` new studies, from the `values` of their spreads and their tau."""
    return OneTestModel(("logit",) * 2, copulas).latent(np.r_[0, 0, values], count, random)


def _by_test(model: Tested, arranged: Arranged) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Moment estimates: the means, each test's two spreads, and its tau."""
    found = moments(model.margins, arranged.yes, arranged.no)
    taus = found.taus([VineEdge(a, b, ()) for a, b in model.places.tolist()])
    return found.locations, found.spreads[model.places], taus


def _pooled(model: Tested, values: np.ndarray) -> np.ndarray:
    return np.average(values, 0, np.array(model.counts))


@dataclass(frozen=True)
class SharedModel(Tested):
    within: bool
    #: How many tests each study's integral has places for. In a network, most studies give few of
    #: the tests, and each then fills the places with its own.
    room: int

    @property
    def title(self) -> str:
        title = f"{len(self.tests)} tests with shared study effects"
        return title if self.within else f"{title} alone"

    @property
    def citation(self) -> Citation:
        return NYAGA

    @property
    def notes(self) -> tuple[str, ...]:
        note = "Dispersions are those of the effects that a study's tests share"
        if self.within:
            note += ", and within_ those of each test's own effects in a study"
        return (f"{note}.",)

    def support(self, count: int) -> tuple[int, ...]:
        return self.pooled_support

    @property
    def pooled_means(self) -> set[int]:
        return set(range(self.size))

    def declare_own(self) -> Sequence[Parameter]:
        *between, tau = self.common()
        within = (replace(p, estimated=self.within) for p in within_parameters(between))
        return *self.means(), *between, *within, tau

    def all_summaries(self) -> list[Summary]:
        between, within = np.split(self.size + np.arange(4), 2)
        taus = [self.size + 4] if self.structure.linear else None
        return [
            of_proportions(test, self.margins, means, between.tolist(), within.tolist(), taus)
            for test, means in zip(self.tests, self.places.tolist(), strict=True)
        ]

    def candidates(self, margins: Sequence[str], taus: np.ndarray) -> Iterator[tuple[Kind, Shape]]:
        links = [name for name in margins if name in LINKS]
        for within in (True, False):
            for kind, shape in super().candidates(links, taus):
                yield replace(kind, within=within), shape  # type: ignore[call-arg]

    @property
    def own_structure(self) -> Structure:
        """The two variables are the study's effects themselves, with no location."""
        cells = tuple(
            SharedEffectBinomials(
                (side, 2 * side - 4, 2 * side - 3),
                range(2 * side * self.room, 2 * (side + 1) * self.room),
                self.margins[self.places[0, side]],
            )
            for side in range(2)
        )
        return Structure(
            ("logit",) * 2, families_of(self.copulas), cells=cells, constants=(self.room, 1) * 2
        )

    def _order_for(self, tests: np.ndarray) -> np.ndarray:
        """Where the structure's parameters stand among the model's, for each row of `tests`."""
        at, (first, second) = self.size, self.places.T[:, tests]
        parts = [ABSENT, ABSENT, at, at + 1, at + 4], first, [at + 2], second, [at + 3]
        return np.hstack(
            [np.broadcast_to(part, (len(tests), np.shape(part)[-1])) for part in parts]
        )

    @property
    def parameter_order(self) -> np.ndarray:
        return self._order_for(np.arange(self.room)[None])[0]

    def cells_of(self, studies: Studies) -> Arranged:
        arranged = self.by_study(studies)._replace(idle=np.array([False, False, not self.within]))
        if self.room == len(self.tests):
            return arranged
        # A study's own tests come first. Any spare place has another test, with no counts.
        tests = np.argsort(~self.roster(studies).present, axis=1, kind="stable")[:, : self.room]
        means = np.hstack([self.places[tests, side] for side in range(2)])
        counts = [np.take_along_axis(part, means, 1) for part in (arranged.yes, arranged.no)]
        return arranged._replace(
            cells=np.stack(counts, 2).reshape(len(tests), -1),
            sources=self._order_for(tests),
        )

    def own_start(self, arranged: Arranged) -> np.ndarray:
        means, *rest = _by_test(self, arranged)
        spreads, tau = (_pooled(self, values) for values in rest)
        between, within = split_spreads(spreads)
        return np.r_[means, between if self.within else spreads, within, tau]

    def correlation(self, own: np.ndarray) -> np.ndarray | None:
        if not self.structure.linear:
            return None
        return np.where(np.eye(2), 1.0, COPULAS["normal"].parameter(own[-1]))

    def latent(self, own: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
        means, between, within, tau = np.split(own, self.size + np.array([0, 2, 4]))
        shared = shared_effects(self.copulas, np.r_[between, tau], count, random)
        apart = np.repeat(within, len(self.tests)) * random.standard_normal((count, self.size))
        linked = means + np.repeat(shared, len(self.tests), 1) + apart
        return np.stack(list(map(to_logit, self.margins, linked.T)), 1)


@dataclass(frozen=True)
class SeparateModel(Tested):
    """Each row is a study of the bivariate model, with its test's parameters."""

    #: Whether each test has its own dispersions and tau.
    separate: bool
    units: ClassVar[str] = "tables"

    @property
    def title(self) -> str:
        covariance = "a covariance each" if self.separate else "one covariance"
        return f"{len(self.tests)} tests as independent tables, with {covariance}"

    @property
    def citation(self) -> Citation:
        return BIVARIATE_GLMM._replace(
            description="a bivariate mixed model with a mean for each test, taking each table as "
            "independent"
        )

    def support(self, count: int) -> tuple[int, ...]:
        return super().support(count) if self.separate else self.pooled_support

    @property
    def pooled_means(self) -> set[int]:
        return super().pooled_means if self.separate else set(range(self.size))

    def declare_own(self) -> Sequence[Parameter]:
        if not self.separate:
            return *self.means(), *self.common()
        taus = (
            parameters.tau(f"{'_'.join(SIDES)}[{test}]", tuple(own), copula != "independence")
            for test, own, copula in zip(
                self.tests, self.places.tolist(), self.copulas, strict=True
            )
        )
        return *self.means(), *self.dispersions(), *taus

    @property
    def _bivariate(self) -> OneTestModel:
        return OneTestModel(tuple(self.margins[j] for j in self.places[0]), self.copulas[:1])

    @property
    def _sources(self) -> np.ndarray:
        """Shape (tests, 5): where each test's bivariate parameters stand."""
        rest = np.tile(np.arange(3), (len(self.tests), 1))
        if self.separate:
            rest = np.c_[self.places, self.size + np.arange(len(self.tests))]
        return np.c_[self.places, self.size + rest]

    @property
    def own_structure(self) -> Structure:
        return replace(self._bivariate.own_structure, taus_by_study=True)

    @property
    def parameter_order(self) -> np.ndarray:
        return np.full(self._sources.shape[1], ABSENT)

    @property
    def signs(self) -> np.ndarray:
        return self._bivariate.signs

    def cells_of(self, studies: Studies) -> Arranged:
        whole, roster = self.by_study(studies), self.roster(studies)
        labels = (
            f"{name}: {self.tests[k]}" for name, k in zip(studies.labels, roster.test, strict=True)
        )
        cells = self._bivariate.cells(*successes_and_failures(studies.counts))
        (yes, no), sources = self.outcomes(studies), self._sources[roster.test]
        return Arranged(tuple(labels), cells, yes, no, notices=whole.notices, sources=sources)

    def unit_of_row(self, studies: Studies) -> np.ndarray:
        return np.arange(len(studies))

    def all_summaries(self) -> list[Summary]:
        linear = self.structure.linear
        return [
            of_proportions(
                test, self.margins, own[:2], own[2:4], normal_taus=own[4:] if linear else None
            )
            for test, own in zip(self.tests, self._sources.tolist(), strict=True)
        ]

    def random_effects(self, own: np.ndarray, subject: Any) -> tuple[OneTestModel, np.ndarray]:
        return self._bivariate, own[self._sources[self.tests.index(subject)]]

    def candidates(self, margins: Sequence[str], taus: np.ndarray) -> Iterator[tuple[Kind, Shape]]:
        """The tests have one copula, which suits their average tau."""
        return super().candidates(margins, np.full(len(taus), taus.mean()))

    def tests_given(self, studies: Studies) -> np.ndarray:
        return super().tests_given(studies)[self.roster(studies).study]

    def own_start(self, arranged: Arranged) -> np.ndarray:
        means, spreads, taus = _by_test(self, arranged)
        if self.separate:
            return np.r_[means, spreads.T.ravel(), taus]
        return np.r_[means, _pooled(self, spreads), _pooled(self, taus)]

    def latent(self, own: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
        logits = [self._bivariate.latent(values, count, random) for values in own[self._sources]]
        return np.stack(logits, 2).reshape(count, -1)
