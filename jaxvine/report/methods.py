"""The methods, under PRISMA-DTA's headings, with their references.

A section records each `Method` once it has used it, so they say only what was done.
"""

from collections.abc import Sequence
from functools import cache
from importlib.metadata import version

import jaxvine
from jaxvine.data import quality_tools
from jaxvine.data.model_advice import settings_of
from jaxvine.data.names import THRESHOLD
from jaxvine.fitting.result import solution_of
from jaxvine.kinds import KindModel
from jaxvine.plot.forests import observed_sides
from jaxvine.plot.units import unit_in
from jaxvine.presentation import references, words
from jaxvine.presentation.quoting import listed
from jaxvine.presentation.references import Reference
from jaxvine.report import choices
from jaxvine.report.document import ADDITIONAL, MEASURES, META_ANALYSIS, SYNTHESIS, Method, Section
from jaxvine.report.review import Review

#: Each heading's item of PRISMA-DTA.
ITEMS = {MEASURES: "13", SYNTHESIS: "14", META_ANALYSIS: "D2", ADDITIONAL: "16"}
_QUESTION, _QUALITY, _SOFTWARE = "Tests and studies", "Risk of bias and applicability", "Software"
SOFTWARE = f"jaxvine {jaxvine.__version__}"
_TOOLS = {
    quality_tools.QUADAS: references.QUADAS,
    quality_tools.QUADAS_2: references.QUADAS_2,
    quality_tools.QUADAS_3: references.QUADAS_3,
    quality_tools.QUADAS_C: references.QUADAS_C,
}


def _citing(text: str, reference: Reference, heading: str = ADDITIONAL) -> Method:
    """The reference is named where the `text` has {}."""
    return Method(text.format(reference.in_text), (reference,), heading)


FIXED_EFFECT = Method(
    "For a fixed-effect estimate, we added the tables for sensitivity and specificity, and pooled "
    "ratios by the method of Mantel and Haenszel.",
    heading=META_ANALYSIS,
)
WEIGHTS = _citing("We give each study's percentage weight ({}).", references.WEIGHTS, META_ANALYSIS)
I_SQUARED = _citing("We describe heterogeneity by I² ({}).", references.I_SQUARED, META_ANALYSIS)
EXACT = Method("Single studies have exact intervals.", heading=META_ANALYSIS)
PREDICTION = Method(
    "Prediction intervals allow for the uncertainty of the estimates.", heading=META_ANALYSIS
)
HSROC_CURVE = _citing(
    "The summary ROC curve is the hierarchical one ({}).", references.HSROC, META_ANALYSIS
)
AREAS = Method(
    "Areas under a summary curve cover all specificities, with delta-method intervals.",
    heading=MEASURES,
)
TEST_DIFFERENCES = Method(
    "We compared tests by the differences and ratios of their summaries, with intervals that "
    "are their range over a Wald region of the two logits.",
    heading=SYNTHESIS,
)
RANKS = Method("We ranked the tests by simulation from those comparisons.", heading=SYNTHESIS)
DIRECT_AND_INDIRECT = Method(
    "We set the difference in the studies that gave both tests against that in the others, each "
    "with the variances of all studies.",
    heading=SYNTHESIS,
)
_TESTS = "Wald tests with small-sample distributions, beside likelihood-ratio tests"
TESTS_ALIKE = Method(f"We tested whether they were alike by {_TESTS}.", heading=SYNTHESIS)
SANDWICH = _citing(
    "For groups and their differences, we used the bias-reduced sandwich variance where it was "
    "larger, and its degrees of freedom where they were fewer ({}).",
    references.SANDWICH,
    META_ANALYSIS,
)
EQUAL_VARIANCES = Method(
    "We tested for equal variances by likelihood ratio, with Box's correction.",
    heading=META_ANALYSIS,
)
BEST_THRESHOLD = Method(
    "The best threshold is the usable cut-off in the observed range with the highest Youden index.",
    heading=SYNTHESIS,
)
CURVE_CHECK = Method(
    "We checked the curve by a score test for a cubic bend, and against the bivariate model at "
    "each commonly reported cut-off.",
    heading=META_ANALYSIS,
)
COHORTS_ALONE = Method("We also fitted the cohort studies alone.")
TRUSTED_REFERENCE = Method("We also fitted a model that takes the reference as perfect.")
COVARIATE_TESTS = Method(f"We tested each covariate by {_TESTS}.")
ODDS_RATIOS = Method("We give effects on accuracy as relative diagnostic odds ratios.")
GRADE = _citing(
    "We give the expected results per 1,000 tested as GRADE does ({}).", references.GRADE, MEASURES
)
EXTRA_ERRORS = Method(
    "One test's extra false results per 1,000 follow from the differences in sensitivity and "
    "specificity, with the prevalence taken as known.",
    heading=MEASURES,
)
WITHOUT_HIGH_RISK = Method("We refitted the model without the studies at high risk of bias.")
NON_EVALUABLE = _citing(
    "We compared taking non-evaluable results as missing at random with excluding them, counting "
    "them as positive or as negative, intention to diagnose ({}) and a joint model, and varied the "
    "odds that they would have been wrong.",
    references.INTENTION_TO_DIAGNOSE,
)
CUMULATIVE = Method("We refitted the model to the studies up to each year.")
LEAVE_ONE_OUT = Method("We refitted the model without each study in turn.")
DEEKS = _citing("We tested for asymmetry of the funnel plot ({}).", references.DEEKS)
COMPARISON = Method("We compared other models by AIC.")
VUONG = _citing(
    "We tested whether each was better than the normal one by a one-sided test ({}), with its "
    "variance raised so that it holds for overlapping models, and with Bonferroni's adjustment.",
    references.VUONG,
)


def quality(tools: Sequence[str]) -> Method:
    cited = listed(f"{tool} ({_TOOLS[tool].in_text})" for tool in tools)
    used = tuple(_TOOLS[tool] for tool in tools)
    return Method(f"We show the judgements made with {cited}.", used, _QUALITY)


def subgroups(model: KindModel, column: str, were_tested: bool) -> Method:
    """`model` is the one that has the `column` as a covariate."""
    variances = "separate" if model.groups else "common"
    text = (
        f"To explore differences between studies, we added {choices.acting_on(model, column)}, "
        f"with {variances} variances"
    )
    if were_tested:
        text += f", and used {_TESTS}"
    return Method(f"{text}.")


@cache
def versions(*libraries: str) -> tuple[str, ...]:
    return tuple(f"{name} {version(name.lower())}" for name in libraries)


def methods(section: Section, review: Review, used: Sequence[Method]) -> None:
    """A paragraph for each heading, given the methods that the sections `used`."""
    software = _citing(
        f"We used {SOFTWARE} ({', '.join(versions('JAX', 'NumPy', 'SciPy'))}). The headings above "
        "follow PRISMA-DTA ({}), and the appendix has the plan and a script that repeats it.",
        references.PRISMA_DTA,
        _SOFTWARE,
    )
    first = [_question(review), _measures(review), *_synthesis(review), *_model(review)]
    every = dict.fromkeys([*first, *used, software])
    for heading in (_QUESTION, _QUALITY, *ITEMS, _SOFTWARE):
        section.say(*(method.text for method in every if method.heading == heading), lead=heading)
    cited = {reference for method in every for reference in method.references}
    section.references = sorted(cited, key=lambda one: (one.authors[0], one.year, one.title))


def _question(review: Review) -> Method:
    about, sentences = review.about, []
    tests = list(about.tests)
    if any(about.full_names.values()):
        tests = list(map(about.test, about.full_names))
    if tests:
        opening = "The index test was" if len(tests) == 1 else "The index tests were"
        sentences.append(f"{opening} {listed(tests, 100)}.")
    if about.target_condition:
        sentences.append(f"The target condition was {about.target_condition}.")
    if about.reference_standard:
        sentences.append(f"The reference standard was {about.reference_standard}.")
    sentences += (f"We {text}." for text in choices.selection(review.job.options))
    if (prespecified := review.job.analysis.prespecified) is not None:
        sentences.append(f"The main analysis was {'' if prespecified else 'not '}prespecified.")
    return Method(" ".join(sentences), heading=_QUESTION)


def _measures(review: Review) -> Method:
    sides = review.summaries[0].sides if review.pooled else observed_sides(review.studies)
    text = f"The measure was {sides[0]}."
    if len(sides) == 2:
        text = (
            "The main measures were sensitivity and specificity, from which we derived likelihood "
            "ratios and the diagnostic odds ratio."
        )
    if review.pooled and review.leads_with_curve:
        text = (
            "The main measure was the summary ROC curve, with the area under it. At a point on the "
            "curve, we give sensitivity, specificity, likelihood ratios and the diagnostic odds "
            "ratio."
        )
    if review.about.unit:
        text += f" The unit of assessment was the {review.about.unit}."
    return Method(text, heading=MEASURES)


def _synthesis(review: Review) -> list[Method]:
    """How several thresholds, tests or tables of a study, and non-evaluable results, were used."""
    studies, model = review.studies, review.model if review.pooled else None
    cutoffs = [one.name for one in settings_of(studies) if one.key == THRESHOLD]
    if model is None:
        text = "Each table is shown on its own."
    elif review.has("threshold_accuracy"):
        unit = unit_in(model.row_columns[0]) or f"the units of the column {model.row_columns[0]}"
        text = (
            f"We used every threshold that each study reported, in {unit}, allowing for their "
            "being in the same people."
        )
    elif review.has("compare_tests"):
        text = "We fitted the tests together, with one table from each study of each test."
        if model.units == "tables":
            text += " A study's tables were taken as independent."
        elif not model.kind.to_dict().get("direct", True):
            text += " Comparisons rest on all studies, whether they gave one test or several."
    elif model.several_rows:
        text = "A study's several tables, as from readers or sites, were fitted as a cluster."
    else:
        text = "Each table was taken as an independent study."
    if model is not None and cutoffs and not review.has("threshold_accuracy"):
        if model.curve_is_the_answer:
            text += " Thresholds differed between studies, which the curve allows for."
        elif cutoffs[0] not in model.covariate_columns:
            text += " Thresholds differed between studies, and were pooled."
    found = [Method(text, heading=SYNTHESIS)]

    if not studies.has_non_evaluable:
        text = "The tables analysed had no non-evaluable results."
    elif model is None:
        text = "Non-evaluable results were left out of sensitivity and specificity."
    elif not model.missing_at_random:
        text = "Non-evaluable results were modelled as an outcome of their own."
    elif model.citation.reference == references.TRIVARIATE:
        text = "We took non-evaluable results as missing at random ({})."
        return [*found, _citing(text, references.TRIVARIATE_NON_EVALUABLE, SYNTHESIS)]
    else:
        text = "We took non-evaluable results as missing at random."
    return [*found, Method(text, heading=SYNTHESIS)]


def _freedom(review: Review) -> str:
    """The means' degrees of freedom, or their range if some rest on more studies than others."""
    uncertainty = review.summaries.uncertainty
    of_means = uncertainty.freedom[uncertainty.basis[:, : review.model.size].any(1)]
    least, most = of_means.min(), of_means.max()
    return f"{least:g}" if least == most else f"{least:g} to {most:g}"


def _model(review: Review) -> list[Method]:
    if review.pooled is None:
        text = (
            "There were too few studies for a random-effects model. Proportions have exact "
            "intervals, and ratios have intervals on the log scale."
        )
        return [Method(text, heading=META_ANALYSIS)]
    solution = solution_of(review.fit)
    model, sentences = solution.model, [f"We {text}." for text in choices.fitted(review.fit)]
    has_prevalence = "prevalence" in model.variables
    if has_prevalence and (others := len(review.studies) - len(model.cohorts(review.studies))):
        sentences.append(
            f"Only cohorts informed prevalence, which left out {words.counted(others)}."
        )

    likelihood = "penalised likelihood" if solution.has_priors else "likelihood"
    rule = "adaptive quadrature"
    if solution.method.quadrature == "legendre":
        rule = f"Gauss-Legendre quadrature with {solution.method.nodes} dependent nodes"
    basis = "profile likelihood" if solution.ridges else "observed information"
    sentences += [
        f"We maximised the {likelihood}, integrating the random effects by {rule}, with no "
        "continuity correction.",
        f"The {review.level} confidence intervals use the {basis} and a t "
        f"distribution with {_freedom(review)} degrees of freedom on the link scale, with a "
        "small-sample correction of the variance.",
    ]
    method = Method(" ".join(sentences), (model.citation.reference,), META_ANALYSIS)
    return [method, SANDWICH] if solution.scores else [method]
