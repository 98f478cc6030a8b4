"""The default kind of review: one test at one threshold, against a gold standard."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product
from typing import Any, ClassVar

import numpy as np

from jaxvine.data import Studies, data_findings
from jaxvine.errors import InputError, check_choice
from jaxvine.findings import Finding
from jaxvine.kinds import enrolment
from jaxvine.kinds.base import Citation, Kind, KindModel, Truth
from jaxvine.kinds.drawing import (
    PAPER_PREVALENCE,
    Layout,
    check_shares,
    draw_sizes,
    draw_tables,
    enrolled_sizes,
    group_sizes,
    non_evaluable_shares,
    refuse,
)
from jaxvine.kinds.latent import structure_logits
from jaxvine.kinds.one_proportion import OneProportionModel
from jaxvine.kinds.options import Shape, check_names, check_values
from jaxvine.kinds.summary import WHOLE, Summary, of_proportions, with_centres
from jaxvine.model import parameters
from jaxvine.model.base import MIN_STUDIES, Arranged, families_of, one_or_all
from jaxvine.model.cells import SIDES, VARIABLES, successes_and_failures
from jaxvine.model.copulas import COPULAS
from jaxvine.model.dependence import DEPENDENCES
from jaxvine.model.integrand import Structure
from jaxvine.model.margins import MARGINS
from jaxvine.model.moments import moment_estimates
from jaxvine.model.parameters import Parameter
from jaxvine.model.special import AnyArray, namespace
from jaxvine.presentation import references
from jaxvine.presentation.quoting import listed

_VINE = DEPENDENCES["canonical"]
#: The true values in the source paper's simulations.
_PAPER_MEANS, _PAPER_TAUS = (0.7, 0.9, PAPER_PREVALENCE), (-0.5, 0.5, -0.5)
BIVARIATE_GLMM = Citation(
    "a bivariate binomial mixed model",
    references.BIVARIATE,
)


@dataclass(frozen=True)
class OneTest(Kind):
    name: ClassVar[str] = "one-test"
    takes_enrolled: ClassVar[bool] = True

    def check(self, shape: Shape) -> None:
        OneTestModel.of(shape)

    def can_pool(self, studies: Studies) -> bool:
        return len(studies) >= MIN_STUDIES

    def bind(self, studies: Studies, shape: Shape) -> KindModel:
        model, sides = OneTestModel.of(shape), np.flatnonzero(group_sizes(studies).any(0))
        if len(sides) == 0:
            raise InputError(
                "No study has an evaluable result, so there is nothing to pool. Check the columns."
            )
        if len(sides) == 1:
            return OneProportionModel((model.margins[sides[0]],), (), self, SIDES[sides[0]])
        if not (shape.prevalence and (designs := enrolment.designs_of(studies, shape.enrolled))):
            return model
        left_out = int((~enrolment.shows_prevalence(studies, designs)).sum())
        if left_out and len(studies) - left_out < MIN_STUDIES:
            model = OneTestModel.of(Shape(**model.bivariate_options))
        return replace(model, designs=designs, not_cohorts=left_out)

    def truth(
        self, shape: Shape, parameters: Any, layout: Layout, random: np.random.Generator
    ) -> Truth:
        model = OneTestModel.of(shape)
        check_shares(layout.non_evaluable)
        count = len(draw_sizes(layout, not shape.prevalence, random))
        rows = Studies.from_counts(np.ones((count, 4)))
        return Truth(model, _true_values(model, parameters)[0], rows)

    def simulate(
        self, shape: Shape, parameters: Any, layout: Layout, random: np.random.Generator
    ) -> Studies:
        refuse("like needs a model", Layout(layout.like))
        model = OneTestModel.of(shape)
        working, share = _true_values(model, parameters)
        sizes = draw_sizes(layout, not shape.prevalence, random)
        logits, unread = model.latent(working, len(sizes), random), layout.non_evaluable
        return Studies.from_counts(draw_tables(logits, sizes, share, check_shares(unread), random))


@dataclass(frozen=True)
class OneTestModel(KindModel):
    """A vine of sensitivity, specificity and perhaps prevalence, around one `root`."""

    kind: Kind = OneTest()
    root: str = VARIABLES[0]
    #: How studies enrolled people, where that matters, and how many show no prevalence.
    designs: enrolment.Designs = ()
    not_cohorts: int = 0
    offers: ClassVar[frozenset[str]] = frozenset({"shrunken", "non_evaluable", "roots"})

    @staticmethod
    @lru_cache(maxsize=512)
    def of(shape: Shape) -> "OneTestModel":
        """The model that these options name, or an error that says what they accept."""
        variables = VARIABLES if shape.prevalence else SIDES
        if check_choice("root", shape.root, VARIABLES) not in variables:
            raise InputError(
                "A model without prevalence cannot have it as root. Choose another root, or keep "
                "prevalence."
            )
        edges = len(_VINE.vine_edges(len(variables)))
        kept = len(variables) - 1 if shape.truncated else edges
        margins = check_names("margin", shape.margin, MARGINS, "variable", {len(variables)})
        copulas = check_names("copula", shape.copula, COPULAS, "edge", {kept, edges})
        copulas = copulas[:kept] + ("independence",) * (edges - kept)
        return OneTestModel(margins, copulas, root=shape.root)

    @property
    def variables(self) -> tuple[str, ...]:
        return VARIABLES[: self.size]

    @property
    def has_prevalence(self) -> bool:
        return self.size == len(VARIABLES)

    @property
    def truncated(self) -> bool:
        return set(self.copulas[self.size - 1 :]) == {"independence"}

    @cached_property
    def order(self) -> list[int]:
        """The variables in the vine's order: the root, and then the others."""
        return sorted(range(self.size), key=lambda j: VARIABLES[j] != self.root)

    def declare_own(self) -> Sequence[Parameter]:
        members = [(VARIABLES[j], j, MARGINS[name]) for j, name in enumerate(self.margins)]
        edges = zip(_VINE.vine_edges(self.size), self.copulas, strict=True)
        return (
            *(parameters.mean(*member) for member in members),
            *(parameters.dispersion(*member) for member in members),
            *(parameters.edge(VARIABLES, self.order, *edge) for edge in edges),
        )

    @cached_property
    def parameter_order(self) -> np.ndarray:
        order = np.array(self.order)
        return np.r_[order, self.size + order, 2 * self.size + np.arange(len(self.copulas))]

    @cached_property
    def signs(self) -> np.ndarray:
        return np.array([COPULAS[name].signs for name in self.copulas])

    @property
    def roots(self) -> tuple[int, ...]:
        return (self.size + self.order[0],)

    @property
    def own_structure(self) -> Structure:
        return Structure(tuple(self.margins[j] for j in self.order), families_of(self.copulas))

    def support(self, count: int) -> tuple[int, ...]:
        return (count, count, count - self.not_cohorts)[: self.size]

    def cohorts(self, studies: Studies) -> np.ndarray:
        designs = self.designs if self.has_prevalence else enrolment.designs_of(studies, ())
        return np.flatnonzero(enrolment.shows_prevalence(studies, designs))

    @property
    def likelihood_of(self) -> str:
        return "trivariate" if self.has_prevalence else "bivariate"

    def data_key(self, studies: Studies) -> Any:
        if not self.has_prevalence:
            return studies.counts.tobytes()
        return studies.counts.tobytes(), self.cohorts(studies).tobytes()

    def cells_of(self, studies: Studies) -> Arranged:
        yes, no = (part[:, : self.size] for part in successes_and_failures(studies.counts))
        notices: tuple[str, ...] = ()
        if self.designs:
            by_design = ~enrolment.shows_prevalence(studies, self.designs)
            yes[by_design, 2:] = no[by_design, 2:] = 0
            notices = enrolment.design_notes(studies, self.designs)
        return Arranged(studies.labels, self.cells(yes, no), yes, no, notices=notices)

    def cells(self, yes: AnyArray, no: AnyArray) -> AnyArray:
        """From each variable's successes and failures, the columns that the structure reads."""
        pairs = namespace(yes).stack([yes[:, self.order], no[:, self.order]], axis=2)
        return pairs.reshape(len(yes), -1)

    def moment_estimates(self, yes: AnyArray, no: AnyArray) -> AnyArray:
        found = moment_estimates(self.structure, yes[:, self.order], no[:, self.order])
        return found[np.argsort(self.parameter_order)]

    def own_start(self, arranged: Arranged) -> np.ndarray:
        return self.moment_estimates(arranged.yes, arranged.no)

    def findings(self, studies: Studies) -> tuple[Finding, ...]:
        found = enrolment.one_group_findings(studies, self.designs)
        if self.not_cohorts and not self.has_prevalence:
            text = f"Fewer than {MIN_STUDIES} studies show a prevalence, so none is pooled."
            found += (Finding("no-prevalence", text, bears_on_conclusion=False),)
        # Rows that are left out of prevalence cannot mislead it.
        prevalence = (
            self.has_prevalence and enrolment.CASE_CONTROL not in dict(self.designs).values()
        )
        columns = self.covariate_columns
        return *found, *data_findings(studies, prevalence=prevalence, covariates=columns)

    def all_summaries(self) -> list[Summary]:
        taus = None
        if self.structure.linear:
            # With prevalence as the root, all three taus join the two sides.
            taus = self.own_positions("tau")[: 3 if self.root == "prevalence" else 1]
        means, spreads = range(self.size), range(self.size, 2 * self.size)
        summary = of_proportions(WHOLE, self.margins, means, spreads[:2], normal_taus=taus)
        return [with_centres(summary, spreads)]

    def random_effects(self, own: np.ndarray, subject: Any) -> tuple["OneTestModel", np.ndarray]:
        return OneTestModel(self.margins, self.copulas, root=self.root), own

    def correlations(self, taus: np.ndarray) -> np.ndarray:
        """Of the variables' normal scores, in their usual order, if every copula is normal."""
        back = np.argsort(self.order)
        return _VINE.correlations(taus, self.size)[np.ix_(back, back)]

    def correlation(self, own: np.ndarray) -> np.ndarray | None:
        if "beta" in self.margins or not self.structure.linear:
            return None
        return self.correlations(own[self.own_positions("tau")])

    def logits_at(self, own: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Latent logits of shape (points, variables), from independent normal nodes."""
        values = np.asarray(own, float)[self.parameter_order]
        logits = structure_logits(self.own_structure, values, self.signs, nodes)
        return logits[:, np.argsort(self.order)]

    def marginal_logits(self, own: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Shape (scores, variables): each latent proportion's logit at these normal scores."""
        apart = OneTestModel(self.margins, ("independence",) * len(self.copulas))
        values = np.r_[own[: 2 * self.size], np.zeros(len(self.copulas))]
        return apart.logits_at(values, np.tile(scores[:, None], self.size))

    def latent(self, own: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
        return self.logits_at(own, random.standard_normal((count, self.size)))

    def draw(self, studies: Studies, working: np.ndarray, random: np.random.Generator) -> Studies:
        return self.simulate(studies, working, Layout(), random)

    def simulate(
        self, studies: Studies, working: np.ndarray, layout: Layout, random: np.random.Generator
    ) -> Studies:
        refuse("A fit of the default model simulates its own studies", Layout(layout.like))
        sizes, unread = enrolled_sizes(studies), non_evaluable_shares(studies)
        share = sizes[:, 0].sum() / sizes.sum()
        if layout.non_evaluable is not None:
            unread = check_shares(layout.non_evaluable)
        if layout.sizes is None and layout.n_studies in (None, len(studies)):
            logits = self.new_studies(studies, working, random)
            cohort = enrolment.shows_prevalence(studies, self.designs)
            return studies.with_counts(draw_tables(logits, sizes, share, unread, random, cohort))
        if self.terms:
            raise InputError(
                "A fit with covariates simulates its own studies. Leave out the sizes."
            )
        sizes = draw_sizes(layout, not self.has_prevalence, random)
        logits = self.latent(working, len(sizes), random)
        return Studies.from_counts(draw_tables(logits, sizes, share, unread, random))

    def candidates(self, margins: Sequence[str], taus: np.ndarray) -> Iterator[tuple[Kind, Shape]]:
        """Each family on all edges, full and truncated, at this model's root.

        A family that has one sign takes the rotations that suit each of the `taus`.
        """
        dependent = {name: pair for name, pair in COPULAS.items() if name != "independence"}
        families = dict.fromkeys(pair.family for pair in dependent.values())
        for margin, family in product(margins, families):
            suitable = [
                [
                    name
                    for name, pair in dependent.items()
                    if pair.family is family
                    and (not family.one_sided or pair.parameter(tau or 1e-9) > 0)
                ]
                for tau in taus
            ]
            for kept in dict.fromkeys((len(taus), self.size - 1)):
                for copulas in product(*suitable[:kept]):
                    shape = Shape(margin, copulas, kept < len(taus), self.root, self.has_prevalence)
                    yield self.kind, shape

    @property
    def bivariate_options(self) -> dict[str, Any]:
        """Those of the model of sensitivity and specificity alone that is most like this one."""
        if self.root == "prevalence":
            edge = {"copula": ("normal",), "root": VARIABLES[0]}
        else:
            edge = {"copula": self.copulas[:1], "root": self.root}
        return {"margin": self.margins[:2], **edge, "prevalence": False}

    @property
    def without_prevalence(self) -> dict[str, Any] | None:
        return self.bivariate_options if self.has_prevalence else None

    @property
    def own_options(self) -> dict[str, Any]:
        options = {
            "margin": self.margins,
            "copula": self.copulas,
            "root": self.root,
            "prevalence": self.has_prevalence,
        }
        return options | {"enrolled": dict(self.designs)} if self.designs else options

    @property
    def title(self) -> str:
        return "one test at one threshold"

    @property
    def citation(self) -> Citation:
        if self.has_prevalence:
            return Citation(
                f"a copula mixed model of {listed(VARIABLES)}",
                references.TRIVARIATE,
            )
        if set(self.margins) == {"logit"} and self.structure.linear:
            return BIVARIATE_GLMM
        return Citation(
            f"a copula mixed model of {listed(SIDES)}",
            references.BIVARIATE_COPULA,
        )

    @property
    def labels(self) -> dict[str, str]:
        return {"root": self.root}

    @property
    def in_words(self) -> str:
        if self.root == VARIABLES[0]:
            return self.shape_in_words
        return f"{self.shape_in_words}, rooted at {self.root}"

    def __str__(self) -> str:
        copulas = self.copulas[: self.size - 1] if self.truncated else self.copulas
        noun = "copulas" if self.has_prevalence else "copula"
        parts = [f"{one_or_all(self.margins)} margins", f"{one_or_all(copulas)} {noun}"]
        if self.truncated:
            parts.append("truncated")
        if not self.has_prevalence:
            parts.append("bivariate")
        if self.root != VARIABLES[0]:
            parts.append(f"root {self.root}")
        return "; ".join(parts)


def _true_values(model: OneTestModel, given: Any) -> tuple[np.ndarray, float]:
    """The working parameters, and the fixed prevalence that a bivariate model is drawn with.

    Values that are not `given` are the paper's, with the sign of tau that a rotation suits.
    """
    share = PAPER_PREVALENCE
    if hasattr(given, "items") and not model.has_prevalence:
        given = dict(given.items())
        fixed = {"prevalence": given.pop("prevalence", share)}
        share = check_values(OneTestModel.of(Shape()).parameters, fixed, "parameters")["prevalence"]
    values = check_values(model.parameters, {} if given is None else given, "parameters")
    dispersions = [0.1 if MARGINS[name].centre == "mean" else 1.0 for name in model.margins]
    taus = []
    for name, signs, tau in zip(model.copulas, model.signs, _PAPER_TAUS, strict=False):
        if name == "independence":
            tau = 0.0
        elif COPULAS[name].family.one_sided:
            tau = abs(tau) * signs.prod()
        taus.append(tau)
    usual = zip(model.parameters, [*_PAPER_MEANS[: model.size], *dispersions, *taus], strict=True)
    working = [np.clip(p.working(np.float64(values.get(p.name, x))), *p.bounds) for p, x in usual]
    return np.array(working), share
