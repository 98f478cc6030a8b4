"""Several rows of one test in a study, such as its sites or readers: a three-level model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from jaxvine.data import Studies, data_findings
from jaxvine.data.groups import first_rows, split_studies, study_numbers
from jaxvine.errors import InputError
from jaxvine.findings import Finding, Remedy
from jaxvine.kinds.base import Citation, Kind, KindModel, check_informed, missing_at_random
from jaxvine.kinds.drawing import with_accuracy
from jaxvine.kinds.one_test import OneTestModel
from jaxvine.kinds.options import Shape
from jaxvine.kinds.shared import LINKS, NYAGA, shared_effects, split_spreads, within_parameters
from jaxvine.kinds.summary import WHOLE, Summary, of_proportions
from jaxvine.model.base import Arranged, families_of
from jaxvine.model.cells import SIDES, successes_and_failures
from jaxvine.model.integrand import Structure
from jaxvine.model.layouts import ClusterBinomials
from jaxvine.model.parameters import Parameter
from jaxvine.model.summaries import to_logit

#: A compiled program has room for one of these numbers of rows a study.
_ROOMS = (2, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
#: Where the own parameters stand, after the two means.
_BETWEEN, _WITHIN, _TAU = [2, 3], [4, 5], 6


@dataclass(frozen=True)
class Clustered(Kind):
    """Several rows a study for one test: sites, readers or specimens. They share the study's name.

    A study's rows share its two random effects, and each row also has effects of its own.
    """

    name: ClassVar[str] = "clustered"

    def bind(self, studies: Studies, shape: Shape) -> "ClusteredModel":
        most = int(np.bincount(study_numbers(studies)).max())
        if most == 1:
            text = (
                "No study has more than one row, so differences within studies cannot be told from "
                "those between them. Give the rows of one study one name."
            )
            plain = Remedy("If each row is a study, fit the default model", {"model": None})
            raise InputError(Finding("no-clusters", text, (plain,)))
        if most > _ROOMS[-1]:
            raise InputError(f"A study has {most} rows. Add some together, to leave {_ROOMS[-1]}.")
        room = next(room for room in _ROOMS if room >= most)
        return ClusteredModel(shape.margins(2, among=LINKS), shape.copulas(1), self, room)

    def template(self, plain: Studies, parameters: Mapping[Any, Any]) -> Studies:
        """Each study has two to four rows."""
        return plain.take(np.repeat(np.arange(len(plain)), 2 + np.arange(len(plain)) % 3))


@dataclass(frozen=True)
class ClusteredModel(KindModel):
    room: int
    several_rows: ClassVar[bool] = True
    terms_in_cells: ClassVar[bool] = True
    typical: ClassVar[Mapping[str, float]] = {"within_sensitivity": 0.4, "within_specificity": 0.4}

    @property
    def title(self) -> str:
        return "rows clustered in studies"

    @property
    def citation(self) -> Citation:
        return NYAGA._replace(
            description="a three-level mixed model, in which a study's rows share random effects"
        )

    @property
    def notes(self) -> tuple[str, ...]:
        return (
            "Dispersions are those between studies, and within_ those between a study's rows. The "
            "rows are taken as independent given these effects, which holds only roughly where "
            "they are the same patients.",
        )

    @property
    def variables(self) -> tuple[str, ...]:
        return SIDES

    @property
    def _bivariate(self) -> OneTestModel:
        return OneTestModel(self.margins, self.copulas)

    def declare_own(self) -> Sequence[Parameter]:
        *first, tau = self._bivariate.parameters
        return *first, *within_parameters(first[2:]), tau

    def _terms_of(self, side: int) -> list[int]:
        return [k for k, term in enumerate(self.terms) if side in term.means]

    @property
    def own_structure(self) -> Structure:
        """The constants are the two spreads within studies, then a coefficient for each term."""
        room, constants, cells = self.room, 2 + len(self.terms), []
        for side in range(2):
            terms = self._terms_of(side)
            variables = side, side - constants, *(2 + k - constants for k in terms)
            counts = range(2 * side * room, 2 * (side + 1) * room)
            covariates = tuple((4 + k) * room + row for k in terms for row in range(room))
            cells.append(
                ClusterBinomials(variables, counts, self.margins[side], settings=covariates)
            )
        families = families_of(self.copulas)
        return Structure(("logit",) * 2, families, cells=tuple(cells), constants=(1,) * constants)

    @property
    def parameter_order(self) -> np.ndarray:
        terms = self.predictors.first_term + np.arange(len(self.terms))
        return np.r_[0, 1, _BETWEEN, _TAU, _WITHIN, terms].astype(int)

    def outcomes(self, studies: Studies) -> np.ndarray:
        return np.array(successes_and_failures(studies.counts))[..., :2]

    def cells_of(self, studies: Studies) -> Arranged:
        study, outcomes = study_numbers(studies), self.outcomes(studies)
        place = np.zeros_like(study)  # Of each row, among its study's.
        for rows in (np.flatnonzero(study == i) for i in range(study.max() + 1)):
            place[rows] = np.arange(len(rows))
        counts = np.zeros((study.max() + 1, 2, self.room, 2))
        counts[study, :, place] = outcomes.transpose(1, 2, 0)
        covariates = np.zeros((len(counts), len(self.terms), self.room))
        for k, term in enumerate(self.terms):
            covariates[study, k, place] = term.in_rows(studies)
        yes, no = np.moveaxis(counts.sum(2), -1, 0)
        check_informed(SIDES, yes, no)
        cells = np.hstack([part.reshape(len(counts), -1) for part in (counts, covariates)])
        labels = tuple(studies.labels[row] for row in first_rows(study))
        return Arranged(labels, cells, yes, no, notices=missing_at_random(studies))

    def own_start(self, arranged: Arranged) -> np.ndarray:
        counts = arranged.cells[:, : 4 * self.room].reshape(-1, 2, self.room, 2)
        yes, no = counts.transpose(3, 0, 2, 1).reshape(2, -1, 2)
        start = self._bivariate.moment_estimates(yes, no)
        return np.r_[start[:2], *split_spreads(start[2:4]), start[4]]

    def findings(self, studies: Studies) -> tuple[Finding, ...]:
        columns = self.covariate_columns
        found = data_findings(studies, prevalence=False, covariates=columns, repeats=False)
        return *found, *split_studies(studies)

    def all_summaries(self) -> list[Summary]:
        taus = [_TAU] if self.structure.linear else None
        return [of_proportions(WHOLE, self.margins, (0, 1), _BETWEEN, _WITHIN, taus)]

    def evidence(self, studies: Studies, subject: Any) -> Studies:
        """Each study's rows, added up."""
        study = study_numbers(studies)
        totals = np.zeros((study.max() + 1, studies.counts.shape[1]), np.int64)
        np.add.at(totals, study, studies.counts)
        return studies.take(first_rows(study)).with_counts(totals)

    def correlation(self, own: np.ndarray) -> np.ndarray | None:
        return self._bivariate.correlation(own[[0, 1, *_BETWEEN, _TAU]])

    def candidates(self, margins: Sequence[str], taus: np.ndarray) -> Iterator[tuple[Kind, Shape]]:
        return super().candidates([name for name in margins if name in LINKS], taus)

    def _logits(self, linked: np.ndarray) -> np.ndarray:
        return np.stack(list(map(to_logit, self.margins, linked.T)), 1)

    def latent(self, own: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
        """One row of each new study."""
        shared = shared_effects(self.copulas, own[[*_BETWEEN, _TAU]], count, random)
        return self._logits(own[:2] + shared + own[_WITHIN] * random.standard_normal((count, 2)))

    def draw(self, studies: Studies, working: np.ndarray, random: np.random.Generator) -> Studies:
        own, study = self.own_by_study(studies, working), study_numbers(studies)
        shared = np.vstack(
            [shared_effects(self.copulas, x, 1, random) for x in own[:, [2, 3, _TAU]]]
        )
        linked = (own[:, :2] + shared)[study]
        linked += own[study][:, _WITHIN] * random.standard_normal(linked.shape)
        for term, effect in zip(self.terms, working[self.predictors.first_term :], strict=True):
            linked[:, term.means[0]] += effect * term.in_rows(studies)
        return with_accuracy(studies, self._logits(linked), random)
