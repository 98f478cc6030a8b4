"""A methods paragraph for an author to adapt, with its references.

A section records each `Method` once it has used it, so the paragraph says only what was done.
"""

from collections.abc import Sequence
from importlib.metadata import version

import jaxvine
from jaxvine.data.quality_tools import CITATIONS, QUADAS, QUADAS_2, QUADAS_3, QUADAS_C
from jaxvine.fitting.result import solution_of
from jaxvine.kinds import KindModel
from jaxvine.presentation import words
from jaxvine.presentation.quoting import listed
from jaxvine.report.document import Method
from jaxvine.report.review import Review

_QUALITY_REFERENCES = {
    QUADAS: "Whiting P and others (2003). BMC Medical Research Methodology 3:25.",
    QUADAS_2: "Whiting PF and others (2011). Annals of Internal Medicine 155:529.",
    QUADAS_3: "Whiting PF and others (2026). QUADAS-3. Annals of Internal Medicine.",
    QUADAS_C: "Yang B and others (2021). Annals of Internal Medicine 174:1592.",
}

FIXED_EFFECT = Method(
    "For a fixed-effect estimate, we added the tables for sensitivity and specificity, and pooled "
    "ratios by the method of Mantel and Haenszel."
)
WEIGHTS = Method(
    "Study weights are those of Burke and others (2018).",
    ("Burke DL and others (2018). Research Synthesis Methods 9:163.",),
)
I_SQUARED = Method(
    "I² is that of Zhou and Dendukuri (2014).",
    ("Zhou Y, Dendukuri N (2014). Statistics in Medicine 33:2701.",),
)
PREDICTION = Method("Prediction intervals allow for the uncertainty of the estimates.")
HSROC_CURVE = Method(
    "The summary ROC curve is that of Rutter and Gatsonis (2001).",
    ("Rutter CM, Gatsonis CA (2001). Statistics in Medicine 20:2865.",),
)
AREAS = Method("Areas under a summary curve cover all specificities, with delta-method intervals.")
TEST_DIFFERENCES = Method(
    "We compared tests by the differences and ratios of their summaries, with intervals that "
    "are their range over a Wald region of the two logits."
)
_TESTS = "Wald tests on the same small-sample distributions, beside likelihood-ratio tests"
TESTS_ALIKE = Method(f"We tested whether they were alike by {_TESTS}.")
SANDWICH = Method(
    "For groups and their differences, we used the bias-reduced sandwich variance where it was "
    "larger, and the degrees of freedom of Bell and McCaffrey (2002) where they were fewer.",
    ("Bell RM, McCaffrey DF (2002). Survey Methodology 28:169.",),
)
EQUAL_VARIANCES = Method(
    "We tested for equal variances by likelihood ratio, with Box's correction."
)
BEST_THRESHOLD = Method(
    "The best threshold is the usable cut-off in the observed range with the highest Youden index."
)
CURVE_CHECK = Method(
    "We checked the curve by a score test for a cubic bend, and against the bivariate model at "
    "each commonly reported cut-off."
)
COHORTS_ALONE = Method("We also fitted the cohort studies alone.")
TRUSTED_REFERENCE = Method("We also fitted a model that takes the reference as perfect.")
COVARIATE_TESTS = Method(f"We tested each covariate by {_TESTS}.")
ODDS_RATIOS = Method("We give effects on accuracy as relative diagnostic odds ratios.")
GRADE = Method(
    "We give the expected results per 1,000 people as GRADE does (Schünemann and others 2008).",
    ("Schünemann HJ and others (2008). BMJ 336:1106.",),
)
WITHOUT_HIGH_RISK = Method("We refitted the model without the studies at high risk of bias.")
NON_EVALUABLE = Method(
    "We compared taking non-evaluable results as missing at random with excluding them, counting "
    "them as positive or as negative, intention to diagnose (Schuetz and others 2012) and a joint "
    "model, and varied the odds that they would have been wrong.",
    ("Schuetz GM, Schlattmann P, Dewey M (2012). BMJ 345:e6717.",),
)
CUMULATIVE = Method("We refitted the model to the studies up to each year.")
LEAVE_ONE_OUT = Method("We refitted the model without each study in turn.")
DEEKS = Method(
    "We tested for funnel asymmetry as Deeks and others (2005) propose.",
    ("Deeks JJ, Macaskill P, Irwig L (2005). Journal of Clinical Epidemiology 58:882.",),
)
COMPARISON = Method("We compared other models by AIC.")
VUONG = Method(
    "We tested whether each was better than the normal one by a one-sided test of Vuong (1989), "
    "with its variance raised so that it holds for overlapping models, and with Bonferroni's "
    "adjustment.",
    ("Vuong QH (1989). Econometrica 57:307.",),
)


def quality(tools: Sequence[str]) -> Method:
    cited = listed(f"{tool} ({CITATIONS[tool]})" for tool in tools)
    references = tuple(_QUALITY_REFERENCES[tool] for tool in tools)
    return Method(f"We show the judgements made with {cited}.", references)


def subgroups(model: KindModel, column: str, were_tested: bool) -> Method:
    """`model` is the one that has the `column` as a covariate."""
    variances = "separate" if model.groups else "common"
    text = (
        f"To explore differences between studies, we added {_acting_on(model, column)}, with "
        f"{variances} variances"
    )
    if were_tested:
        text += f", and used {_TESTS}"
    return Method(f"{text}.")


def _acting_on(model: KindModel, column: str) -> str:
    targets = dict.fromkeys(term.target for term in model.terms if term.column == column)
    return f"{column} as a covariate of {listed(map(words.measure_in_sentence, targets), 40)}"


def methods_of(review: Review, used: Sequence[Method]) -> tuple[str, list[str]]:
    """The paragraph and its references, given the methods that the sections `used`."""
    if review.pooled is None:
        first = Method(
            "There were too few studies for a random-effects model. Proportions have exact "
            "intervals, and ratios have intervals on the log scale."
        )
    else:
        first = _model(review)
    libraries = ", ".join(f"{name} {version(name.lower())}" for name in ("JAX", "NumPy", "SciPy"))
    every = dict.fromkeys(
        [first, *used, Method(f"We used jaxvine {jaxvine.__version__} ({libraries}).")]
    )
    references = {reference for method in every for reference in method.references}
    return " ".join(method.text for method in every), sorted(references)


def _freedom(review: Review) -> str:
    """The means' degrees of freedom, or their range if some rest on more studies than others."""
    uncertainty = review.summaries.uncertainty
    of_means = uncertainty.freedom[uncertainty.basis[:, : review.model.size].any(1)]
    least, most = of_means.min(), of_means.max()
    return f"{least:g}" if least == most else f"{least:g} to {most:g}"


def _model(review: Review) -> Method:
    solution = solution_of(review.fit)
    model, citation = solution.model, solution.model.citation
    sentences = [f"We fitted {citation.description} ({citation.authors}). It has {model.in_words}."]
    for column in model.covariate_columns:
        sentences.append(f"It has {_acting_on(model, column)}.")
    if model.groups:
        sentences.append(f"Each level of {model.groups.column} has its own variances.")
    if model.held:
        held = (f"“{words.measure(name)}” at {value:g}" for name, value in model.held)
        sentences.append(f"We held {listed(held, 40)}.")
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
        "small-sample correction of the variance. Single studies have exact intervals.",
    ]
    if solution.scores:
        text = " ".join([*sentences, SANDWICH.text])
        return Method(text, (citation.reference, *SANDWICH.references))
    return Method(" ".join(sentences), (citation.reference,))
