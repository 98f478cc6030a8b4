"""What every kind of review declares.

A `Kind` is what a user asks for. Bound to a review's design, such as its tests or thresholds, it
gives a `KindModel`. Code outside this folder asks a model what it has, and never what it is.

A model's *own* parameters are those that it has without covariates. A kind is written on those
alone: `KindModel` adds covariates, separate variances and held values to any of them.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from jaxvine.data import Studies, data_findings
from jaxvine.data.groups import first_rows, study_numbers
from jaxvine.errors import InputError, check_choice
from jaxvine.findings import Finding
from jaxvine.kinds.drawing import Layout, plain_studies, refuse
from jaxvine.kinds.options import Shape, check_values
from jaxvine.kinds.predictors import Groups, Predictors, Term
from jaxvine.kinds.recounting import Recounted, by_sums
from jaxvine.kinds.summary import Summary
from jaxvine.model.base import Arranged, MixedModel, one_or_all
from jaxvine.model.cells import VARIABLES
from jaxvine.model.copulas import COPULAS
from jaxvine.model.integrand import Structure
from jaxvine.model.margins import MARGINS
from jaxvine.model.parameters import Parameter
from jaxvine.presentation import words
from jaxvine.presentation.references import Reference

#: True values that `simulate` uses for what it is not given.
_TYPICAL = {"sensitivity": 0.7, "specificity": 0.9, "prevalence": 0.25}
_TYPICAL_TAU, _TYPICAL_SPREAD = 0.3, 0.7


class Citation(NamedTuple):
    """How a methods paragraph names a model."""

    #: Such as "a copula mixed model".
    description: str
    reference: Reference


class Truth(NamedTuple):
    """What a simulation draws from."""

    model: "KindModel"
    working: np.ndarray
    #: The rows and sizes. Their counts mean nothing.
    studies: Studies


@dataclass(frozen=True)
class Kind(ABC):
    #: In files, designs and on the command line.
    name: ClassVar[str]
    #: What `jaxvine fit` shows of this kind of review without being asked for it.
    usual_analysis: ClassVar[str | None] = None
    has_prevalence: ClassVar[bool] = False
    #: Whether it takes the option `enrolled`.
    takes_enrolled: ClassVar[bool] = False

    def check(self, shape: Shape) -> None:
        """Refuse options that can be seen not to apply, before any data are read."""
        if shape.root != VARIABLES[0]:
            raise InputError("This model's variables have a fixed order. Leave out root (--root).")
        if self.has_prevalence and not shape.prevalence:
            raise InputError("This model needs prevalence. Leave out prevalence (--no-prevalence).")
        if shape.enrolled and not self.takes_enrolled:
            raise InputError(
                "This model does not ask how studies enrolled people. Leave out enrolled "
                "(--enrolled)."
            )

    def select(self, studies: Studies) -> Studies:
        """The rows that the model is fitted to."""
        return studies

    def can_pool(self, studies: Studies) -> bool:
        """False where a report should show each study alone, and fit nothing."""
        return True

    @abstractmethod
    def bind(self, studies: Studies, shape: Shape) -> "KindModel": ...

    def template(self, plain: Studies, parameters: Mapping[Any, Any]) -> Studies:
        """A design to simulate, from studies that have one row each and only their sizes.

        The true `parameters` are as the user gave them: by name, or by position.
        """
        return plain

    def truth(
        self, shape: Shape, parameters: Any, layout: Layout, random: np.random.Generator
    ) -> Truth:
        """The model, its true values and the design of a simulated review."""
        if layout.like is not None:
            refuse("like gives the design", layout._replace(like=None))
            studies = self.select(layout.like)
        else:
            by_name = hasattr(parameters, "items")
            given = dict(parameters.items() if by_name else enumerate(np.ravel(parameters)))
            studies = self.template(plain_studies(layout, random), given)
        model = self.bind(studies, shape)
        return Truth(model, model.true_values(parameters), studies)

    def simulate(
        self, shape: Shape, parameters: Any, layout: Layout, random: np.random.Generator
    ) -> Studies:
        model, working, studies = self.truth(shape, parameters, layout, random)
        return model.draw(studies, working, random)

    def to_dict(self) -> dict[str, Any]:
        """What `model=` also takes, and what files and study designs hold."""
        return {"kind": self.name, **{f.name: getattr(self, f.name) for f in fields(self)}}


@dataclass(frozen=True)
class KindModel(MixedModel):
    kind: Kind
    _: KW_ONLY
    terms: tuple[Term, ...] = ()
    #: The subgroups that have dispersions and taus of their own.
    groups: Groups | None = None
    #: The parameters that the user holds, each with its natural value.
    held: tuple[tuple[str, float], ...] = ()

    #: The analyses and sections of a report that only some kinds have, and this one does.
    offers: ClassVar[frozenset[str]] = frozenset()
    #: What tells the summaries apart, and what each row of `Fit.study_loglik` is.
    subject_title: ClassVar[str] = "summary"
    units: ClassVar[str] = "studies"
    #: Whether the rows that share a name are one study.
    several_rows: ClassVar[bool] = False
    #: Whether the summaries say more than the parameters do, and are printed with them.
    derived: ClassVar[bool] = False
    #: Whether each of the `observed` tables is a binomial sample of its study's true summary.
    tables_are_binomial: ClassVar[bool] = True
    #: Whether non-evaluable results are taken as missing at random.
    missing_at_random: ClassVar[bool] = True
    #: Whether a review's answer is the summary ROC curve, and not a point on it.
    curve_is_the_answer: ClassVar[bool] = False
    #: Whether the cells hold the covariates' values, so that the terms need no design matrix.
    terms_in_cells: ClassVar[bool] = False
    #: True values for `simulate`.
    typical: ClassVar[Mapping[str, float]] = {}

    # What each kind must declare.

    @property
    @abstractmethod
    def title(self) -> str: ...

    @property
    @abstractmethod
    def citation(self) -> Citation: ...

    @abstractmethod
    def declare_own(self) -> Sequence[Parameter]:
        """The own parameters, those that are not estimated included."""

    @property
    @abstractmethod
    def own_structure(self) -> Structure: ...

    @abstractmethod
    def cells_of(self, studies: Studies) -> Arranged:
        """Or an error that says what the model needs of its data."""

    @abstractmethod
    def own_start(self, arranged: Arranged) -> np.ndarray:
        """Working values of the own parameters, for the optimiser to start from."""

    @abstractmethod
    def all_summaries(self) -> list[Summary]:
        """One for each test or the like, before any covariates."""

    @abstractmethod
    def latent(self, own: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
        """Shape (count, means): the true values of new studies, with proportions as logits."""

    @abstractmethod
    def draw(self, studies: Studies, working: np.ndarray, random: np.random.Generator) -> Studies:
        """New counts for the same design and sizes."""

    # Its parameters, where a kind differs from the usual.

    @property
    def truncated(self) -> bool:
        return False

    @property
    def roots(self) -> tuple[int, ...]:
        """The dispersions of variables that tie others together, even when they do not vary."""
        return ()

    @property
    def anchor(self) -> int | None:
        """The tau that is kept positive, where reversing all the taus would change nothing."""
        return None

    @property
    def saturated(self) -> int:
        """With so many taus, normal copulas would leave the random effects' covariance free."""
        return len(self.copulas)

    def contains(self, other: "KindModel") -> bool:
        """False if the means of the `other` model are not on the scales that this one can have."""
        return self.margins == other.margins and self.units == other.units

    def support(self, count: int) -> tuple[int, ...]:
        """How many studies' worth of evidence each mean has, of `count` in all."""
        return (count,) * self.size

    @property
    def weakly_identified(self) -> tuple[int, ...]:
        """The means that others trade off against. With any, intervals follow the profiles."""
        return ()

    @property
    def terms_by_position(self) -> dict[int, Term]:
        """Each covariate term, by the position of its effect among the parameters."""
        return dict(enumerate(self.terms, self.predictors.first_term))

    @property
    def pooled_means(self) -> set[int]:
        """The means of groups that are compared, and that the model takes to vary alike."""
        if self.groups:
            return set()
        return {j for term in self.terms for j in term.means}

    def own_other_starts(self, arranged: Arranged, start: np.ndarray) -> list[np.ndarray]:
        """For a model that is known to have several maxima."""
        return []

    def correlation(self, own: np.ndarray) -> np.ndarray | None:
        """Of the variables that vary, if they are jointly normal."""
        return None

    @property
    def targets(self) -> dict[str, tuple[int, ...]]:
        """What covariates can act on: each name, and the means that it stands for."""
        return {name: (j,) for j, name in enumerate(self.variables)}

    @property
    def plain_targets(self) -> tuple[str, ...]:
        """What a covariate acts on if the user does not say.

        Random effects are correlated, so a covariate that was left off one of them, such as
        prevalence, would be adjusted for it. That is not what a reviewer means by a subgroup.
        """
        return self.variables

    def candidates(self, margins: Sequence[str], taus: np.ndarray) -> Iterator[tuple[Kind, Shape]]:
        """The models that `compare` fits, given this one's `taus` with normal copulas."""
        for margin in margins:
            for copula in ("normal", "frank", *clayton_tails(taus)):
                yield self.kind, Shape(margin, copula)

    # Its rows.

    def study_of_row(self, studies: Studies) -> np.ndarray:
        """Each row's study, by number from 0."""
        return study_numbers(studies) if self.several_rows else np.arange(len(studies))

    def unit_of_row(self, studies: Studies) -> np.ndarray:
        """Each row's place in `cells_of`."""
        return self.study_of_row(studies)

    def counts_of(self, studies: Studies) -> np.ndarray:
        """All the counts that the model reads, as one table."""
        return studies.counts

    def recounted(self, studies: Studies, counts: Any) -> Recounted:
        """The cells of this design, with a JAX array of other `counts` in place of `counts_of`."""
        return by_sums(self.cells_of, self.unit_of_row(studies), studies, counts)

    def concerns(self, studies: Studies) -> np.ndarray:
        """Shape (rows, means): whether each row is about each mean."""
        return np.ones((len(studies), self.size), bool)

    def outcomes(self, studies: Studies) -> np.ndarray:
        """Shape (2, rows, means): the successes and the failures that bear on each mean."""
        arranged, found = self.cells_of(studies), np.zeros((2, len(studies), self.size))
        found[:, first_rows(self.unit_of_row(studies))] = arranged.yes, arranged.no
        return found

    def cohorts(self, studies: Studies) -> np.ndarray:
        """The rows, one a study, whose share of diseased people is a prevalence."""
        return first_rows(self.study_of_row(studies))

    @property
    def likelihood_of(self) -> str:
        """What its likelihood is of. Only models that agree in this can be compared."""
        return self.kind.name

    def data_key(self, studies: Studies) -> Any:
        """Equal for such models if they were fitted to the same data."""
        return studies.counts.tobytes()

    @property
    def row_columns(self) -> tuple[str, ...]:
        """The columns that tell a study's rows apart."""
        return ()

    def findings(self, studies: Studies) -> tuple[Finding, ...]:
        """What makes any result from these studies and this model doubtful."""
        return data_findings(studies, prevalence=False, covariates=self.covariate_columns)

    # Its summaries.

    def summaries(self, subjects: Any = None) -> list[Summary]:
        """Those of the tests or the like that a user names, or by default the usual ones."""
        known = {summary.subject: summary for summary in self.all_summaries()}
        wanted = known if subjects is None else map(str, np.atleast_1d(subjects))
        return [known[check_choice(self.subject_title, name, known)] for name in wanted]

    @property
    def main_subjects(self) -> list[Any]:
        """The summaries whose tables are different results, and not the same ones again."""
        return [summary.subject for summary in self.summaries()]

    def observed(self, studies: Studies, subject: Any) -> Studies | None:
        """The 2x2 tables that are shown beside a summary, if there are any."""
        return studies

    def evidence(self, studies: Studies, subject: Any) -> Studies | None:
        """One table for each study that informs a summary."""
        return self.observed(studies, subject)

    def random_effects(self, own: np.ndarray, subject: Any) -> tuple[Any, np.ndarray] | None:
        """A `OneTestModel` and its working values, if a summary's effects follow one exactly."""
        return None

    @property
    def without_prevalence(self) -> dict[str, Any] | None:
        """The options of `fit` that give the same model with no prevalence, if there is one."""
        return None

    def with_dependence(self, dependence: str) -> dict[str, Any] | None:
        """If its tests share their variances, the options of `fit` for another `dependence`."""
        return None

    # How it is described.

    @property
    def notes(self) -> tuple[str, ...]:
        """How to read the parameters."""
        return ()

    @property
    def meaning(self) -> str:
        """A sentence that says what a summary is."""
        meanings = {
            "mean": "the mean of the studies' true values",
            "median": "the median across studies: half of all studies would truly lie above it",
        }
        centres = sorted({MARGINS[name].centre for name in self.margins})
        return f"A summary is {', or '.join(meanings[name] for name in centres)}."

    def introduce(self, subject: Any) -> str:
        """The words that open a sentence on a summary, such as "For CT". There may be none."""
        return ""

    @property
    def labels(self) -> dict[str, str]:
        """What tells it from the other candidates of a comparison, besides margins and copulas."""
        return {"model": f"{self.title}; truncated" if self.truncated else self.title}

    @property
    def in_words(self) -> str:
        """For a report: what follows "The model has"."""
        return f"{self.title}, with {self.shape_in_words}"

    @property
    def shape_in_words(self) -> str:
        copulas = words.copulas(",".join(self.copulas) or "none").removesuffix(", truncated")
        text = f"{one_or_all(self.margins)} margins"
        if self.copulas:
            text += f" and {copulas} copulas"
        return f"{text}, truncated" if self.truncated else text

    def __str__(self) -> str:
        parts = [self.title, f"{one_or_all(self.margins)} margins"]
        if self.copulas:
            noun = "copulas" if len(self.copulas) > 1 else "copula"
            parts.append(f"{one_or_all(self.copulas)} {noun}")
        if self.truncated:
            parts.append("truncated")
        return "; ".join(parts)

    @property
    def own_options(self) -> dict[str, Any]:
        """The arguments of `fit` that name the kind and its shape."""
        names = {"margin": self.margins, "copula": self.copulas or ("independence",)}
        return {"model": self.kind, **names, "truncated": self.truncated}

    # What follows is the same for every kind.

    @property
    def options(self) -> dict[str, Any]:
        """The arguments of `fit` that name this model."""
        covariates: dict[str, tuple[str, ...]] = {}
        for term in self.terms:
            columns = (*covariates.get(term.target, ()), term.column)
            covariates[term.target] = tuple(dict.fromkeys(columns))
        options = {**self.own_options, "covariates": covariates}
        if self.groups:
            options["variances"] = "separate"
        if self.held:
            options["hold"] = dict(self.held)
        return options

    @property
    def covariate_columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(term.column for term in self.terms))

    @property
    def predictors(self) -> Predictors:
        return Predictors(self.own_count, self.copied, self.terms, self.groups)

    @cached_property
    def own_count(self) -> int:
        return len(self.declare_own())

    @cached_property
    def copied(self) -> tuple[int, ...]:
        """The own parameters of which each subgroup after the first has a copy."""
        if not self.groups:
            return ()
        own = self.declare_own()
        return tuple(i for i, p in enumerate(own) if p.kind in ("dispersion", "tau"))

    def declare(self) -> Sequence[Parameter]:
        return self.predictors.declare(self.declare_own(), dict(self.held))

    def own_positions(self, kind: str) -> list[int]:
        return [i for i in self.positions(kind) if i < self.own_count]

    @property
    def edges(self) -> dict[int, str]:
        """Each tau's position, and its copula."""
        own = dict(zip(self.own_positions("tau"), self.copulas, strict=True))
        originals = self.predictors.originals
        return {i: own[originals[i]] for i in self.positions("tau")}

    @property
    def signs(self) -> np.ndarray:
        edges = self.edges
        signs = [COPULAS[edges[i]].signs for i in self.parameter_order if i in edges]
        return np.array(signs or [(1.0, 1.0)])

    @cached_property
    def structure(self) -> Structure:
        return (
            replace(self.own_structure, taus_by_study=True) if self.groups else self.own_structure
        )

    def arrange(self, studies: Studies) -> Arranged:
        arranged = self.cells_of(studies)
        if not self.terms:
            return arranged
        sources = self.parameter_order if arranged.sources is None else arranged.sources
        sources = np.broadcast_to(sources, (len(arranged.cells), sources.shape[-1]))
        values = self._covariates_by(studies, self.unit_of_row(studies))
        return arranged._replace(
            sources=self.predictors.sources(sources, values) if self.groups else arranged.sources,
            design=None if self.terms_in_cells else self.predictors.design(sources, values),
        )

    def _covariates_by(self, studies: Studies, unit: np.ndarray) -> Any:
        own = self.parameters[: self.own_count]
        with_terms = not self.terms_in_cells
        return self.predictors.by_unit(studies, unit, self.concerns(studies), own, with_terms)

    def start(self, arranged: Arranged) -> np.ndarray:
        return self.predictors.extended(self.own_start(arranged))

    def other_starts(self, arranged: Arranged, start: np.ndarray) -> list[np.ndarray]:
        own = self.own_other_starts(arranged, start[: self.own_count])
        return list(map(self.predictors.extended, own))

    def own_by_study(self, studies: Studies, working: np.ndarray) -> np.ndarray:
        """Shape (studies, own parameters): each study's working values, given its covariates."""
        study = self.study_of_row(studies)
        if not self.terms:
            return np.tile(working, (study.max() + 1, 1))
        return self.predictors.own_values(working, self._covariates_by(studies, study))

    def new_studies(
        self, studies: Studies, working: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """`latent` for each of these studies, at its own covariates."""
        distinct, which = np.unique(
            self.own_by_study(studies, working), axis=0, return_inverse=True
        )
        values = np.zeros((len(which), self.size))
        for k, own in enumerate(distinct):
            values[which == k] = self.latent(own, int((which == k).sum()), random)
        return values

    def simulate(
        self, studies: Studies, working: np.ndarray, layout: Layout, random: np.random.Generator
    ) -> Studies:
        """A new review like the `studies` that were fitted."""
        refuse("A fit of this model simulates its own studies", layout)
        return self.draw(studies, working, random)

    def true_values(self, given: Any) -> np.ndarray:
        """Working parameters from natural ones, with typical values for those left out."""
        values = check_values(self.parameters, {} if given is None else given, "parameters")
        typical, working = _TYPICAL | dict(self.typical), []
        for i, p in enumerate(self.parameters):
            value = values.get(p.name, typical.get(p.name.split("[")[0]))
            if not p.estimated:
                working.append(p.held)
            elif value is not None:
                working.append(np.clip(p.working(np.float64(value)), *p.bounds))
            elif p.kind == "tau":
                working.append(_TYPICAL_TAU * np.prod(COPULAS[self.edges[i]].signs))
            else:
                working.append(_TYPICAL_SPREAD * p.unit)
        self.check(np.array(working))
        return np.array(working)


def clayton_tails(taus: np.ndarray) -> list[Any]:
    """Two lists of Clayton copulas that suit the signs of the `taus`, one for each tail."""
    tails = (("clayton", "clayton90"), ("clayton180", "clayton270"))
    return [tuple(pair[int(tau < 0)] for tau in taus) or "normal" for pair in tails]


def missing_at_random(studies: Studies) -> tuple[str, ...]:
    if not studies.has_non_evaluable:
        return ()
    return (
        "Non-evaluable results are taken as missing at random, so these accuracies are among "
        "evaluable results.",
    )


def check_informed(names: Sequence[str], yes: np.ndarray, no: np.ndarray) -> None:
    for name, trials in zip(names, (yes + no).T, strict=True):
        if not trials.any():
            raise InputError(
                f"No study has an evaluable result that bears on {name}, so there is nothing to "
                "pool. Check the columns."
            )
