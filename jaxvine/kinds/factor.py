"""Copula models of several tests (Nikoloulopoulos 2019, 2022): a D-vine, and one factor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jaxvine.data import Studies
from jaxvine.integration.totals import ABSENT
from jaxvine.kinds.base import Citation
from jaxvine.kinds.chain import Chain
from jaxvine.kinds.one_test import OneTestModel
from jaxvine.kinds.summary import Summary, of_proportions
from jaxvine.kinds.tested import Tested
from jaxvine.model import parameters
from jaxvine.model.base import Arranged, families_of
from jaxvine.model.copulas import COPULAS, TAU_LIMIT
from jaxvine.model.integrand import Structure
from jaxvine.model.layouts import FactorBinomials
from jaxvine.model.moments import moments
from jaxvine.model.parameters import Parameter
from jaxvine.presentation import references

#: A start's correlations with the factor are at most this.
_LOADING = 0.85


@dataclass(frozen=True)
class VineModel(Chain, Tested):
    @property
    def title(self) -> str:
        return "2 tests in a D-vine"

    @property
    def citation(self) -> Citation:
        return Citation(
            "a D-vine copula mixed model for two tests",
            references.TWO_TESTS_VINE,
        )

    def all_summaries(self) -> list[Summary]:
        """The first tree joins each test's two sides, at its first and its last edge."""
        taus, found = self.own_positions("tau"), []
        for test, means, edge in zip(self.tests, self.places.tolist(), (0, 2), strict=True):
            normal = [taus[edge]] if COPULAS[self.copulas[edge]].family.linear else None
            spreads = [self.size + j for j in means]
            found.append(of_proportions(test, self.margins, means, spreads, normal_taus=normal))
        return found

    @property
    def places(self) -> np.ndarray:
        return np.arange(4).reshape(2, 2)

    @property
    def own_structure(self) -> Structure:
        return self.vine()

    def cells_of(self, studies: Studies) -> Arranged:
        # Without the first test its axes are still needed, since the second's depend on them.
        idle = ~self.roster(studies).present[:, 1:] & [False, False, True, True]
        return self.by_study(studies)._replace(idle=idle)


@dataclass(frozen=True)
class FactorModel(Tested):
    @property
    def title(self) -> str:
        return f"{len(self.tests)} tests with one factor"

    @property
    def citation(self) -> Citation:
        return Citation(
            "a one-factor copula mixed model for several tests",
            references.ONE_FACTOR,
        )

    @property
    def notes(self) -> tuple[str, ...]:
        if self._anchor_leaf is None:
            return ()
        return ("The factor has no direction of its own, so the first tau is kept positive.",)

    def all_summaries(self) -> list[Summary]:
        """The factor is a root, given which a test's two sides are independent."""
        found = []
        for test, means in zip(self.tests, self.places.tolist(), strict=True):
            spreads, taus = ([part * self.size + j for j in means] for part in (1, 2))
            normal = [*taus, ABSENT] if self.structure.linear else None
            found.append(of_proportions(test, self.margins, means, spreads, normal_taus=normal))
        return found

    @property
    def _anchor_leaf(self) -> int | None:
        """The leaf whose tau is kept positive, where reflecting the factor changes nothing else."""
        if any(COPULAS[name].family.one_sided for name in self.copulas):
            return None
        return next((j for j, name in enumerate(self.copulas) if name != "independence"), None)

    @property
    def anchor(self) -> int | None:
        return None if self._anchor_leaf is None else 2 * self.size + self._anchor_leaf

    def declare_own(self) -> Sequence[Parameter]:
        taus = [
            parameters.tau(f"factor_{name}", (j,), copula != "independence")
            for j, (name, copula) in enumerate(zip(self.variables, self.copulas, strict=True))
        ]
        if (j := self._anchor_leaf) is not None:
            taus[j] = replace(taus[j], limits=(0.0, TAU_LIMIT), bounds=(0.0, TAU_LIMIT))
        return *self.means(), *self.dispersions(), *taus

    @property
    def _groups(self) -> dict[tuple[str, str], list[int]]:
        """Leaves with one margin and one family share their code."""
        groups: dict[tuple[str, str], list[int]] = {}
        for j, key in enumerate(zip(self.margins, families_of(self.copulas), strict=True)):
            groups.setdefault(key, []).append(j)
        return groups

    @property
    def own_structure(self) -> Structure:
        """The factor is the first axis. The rules need a second, which is idle."""
        cells, first, groups = [], 0, self._groups
        for g, (key, members) in enumerate(groups.items()):
            constants = range(3 * (g - len(groups)), 3 * (g + 1 - len(groups)))
            columns = tuple(2 * j + side for j in members for side in range(2))
            cells.append(FactorBinomials((0, *constants), columns, *key, first))
            first += len(members)
        lengths = tuple(len(members) for members in groups.values() for _ in range(3))
        return Structure(("score",) * 2, (), cells=tuple(cells), constants=lengths)

    @property
    def parameter_order(self) -> np.ndarray:
        blocks = (
            self.size * part + np.array(own) for own in self._groups.values() for part in range(3)
        )
        return np.concatenate([[ABSENT] * 4, *blocks])

    @property
    def saturated(self) -> int:
        return self.size * (self.size - 1) // 2

    def cells_of(self, studies: Studies) -> Arranged:
        return self.by_study(studies)._replace(idle=np.array([False, True, False]))

    def own_start(self, arranged: Arranged) -> np.ndarray:
        """The taus are from the first principal component, turned to suit the copulas."""
        locations, spreads, products = moments(self.margins, arranged.yes, arranged.no)
        values, vectors = np.linalg.eigh(products / np.sqrt(np.outer(*[products.diagonal()] * 2)))
        loadings = np.clip(vectors[:, -1] * values[-1] ** 0.5, -_LOADING, _LOADING)
        wanted = [np.prod(COPULAS[c].signs) * COPULAS[c].family.one_sided for c in self.copulas]
        turn = loadings @ wanted if self._anchor_leaf is None else loadings[self._anchor_leaf]
        return np.r_[locations, spreads, COPULAS["normal"].tau(np.copysign(1, turn) * loadings)]

    def own_other_starts(self, arranged: Arranged, start: np.ndarray) -> list[np.ndarray]:
        """The factor reflected, and the factor as that of the sensitivities or specificities."""
        rest, taus = np.split(start, [2 * self.size])
        first = np.arange(self.size) < len(self.tests)
        return [np.r_[rest, own] for own in (-taus, 0.5 * first, 0.5 * ~first, -0.5 * ~first)]

    def latent(self, own: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
        factor, logits = random.standard_normal(count), []
        for margin, copula, (location, spread, tau) in zip(
            self.margins, self.copulas, own.reshape(3, -1).T, strict=True
        ):
            # A bivariate model whose first variable is the factor gives the leaf as its second.
            edge = OneTestModel((margin,) * 2, (copula,))
            nodes = np.c_[factor, random.standard_normal(count)]
            logits.append(edge.logits_at(np.r_[location, location, spread, spread, tau], nodes))
        return np.stack(logits, 1)[..., 1]
