"""A methods paragraph for an author to adapt, with its references."""

from importlib.metadata import version
from typing import Any

import jaxvine
from jaxvine.fitting.intervals import degrees_of_freedom
from jaxvine.fitting.result import solution_of
from jaxvine.kinds import KindModel
from jaxvine.kinds.factor import FactorModel, VineModel
from jaxvine.kinds.hybrid import HybridModel
from jaxvine.kinds.imperfect import ImperfectModel
from jaxvine.kinds.joint import JointModel
from jaxvine.kinds.options import Model
from jaxvine.kinds.paired import PairedModel
from jaxvine.kinds.shared import SeparateModel, SharedModel
from jaxvine.kinds.thresholds import ThresholdModel
from jaxvine.model.base import one_or_all
from jaxvine.presentation import words
from jaxvine.presentation.quoting import listed
from jaxvine.report.subject import Subject

_SMMR = "Statistical Methods in Medical Research"
#: For each model: what it is, how it is cited, and the reference.
_MODELS: dict[type, tuple[str, str, str]] = {
    Model: (
        "a copula mixed model",
        "Nikoloulopoulos 2020",
        "Nikoloulopoulos AK (2020). International Journal of Biostatistics 16(2). "
        "doi:10.1515/ijb-2019-0107.",
    ),
    SharedModel: (
        "a mixed model in which a study's tests share its random effects",
        "Nyaga and others 2018",
        f"Nyaga VN, Aerts M, Arbyn M (2018). {_SMMR} 27:1766.",
    ),
    SeparateModel: (
        "a bivariate mixed model with a mean for each test, taking each table as independent",
        "Nikoloulopoulos 2020",
        "Nikoloulopoulos AK (2020). International Journal of Biostatistics 16(2). "
        "doi:10.1515/ijb-2019-0107.",
    ),
    VineModel: (
        "a D-vine copula mixed model for two tests",
        "Nikoloulopoulos 2019",
        f"Nikoloulopoulos AK (2019). {_SMMR} 28:3286.",
    ),
    FactorModel: (
        "a one-factor copula mixed model for several tests",
        "Nikoloulopoulos 2022",
        "Nikoloulopoulos AK (2022). Journal of the Royal Statistical Society A 185:1398.",
    ),
    ThresholdModel: (
        "a multinomial model of all thresholds, with a logistic marker whose location "
        "and scale vary between studies",
        "Jones and others 2019",
        "Jones HE and others (2019). Statistics in Medicine 38:4789.",
    ),
    JointModel: (
        "a multinomial D-vine copula mixed model that includes the non-evaluable results",
        "Nikoloulopoulos 2020",
        f"Nikoloulopoulos AK (2020). {_SMMR} 29:2988.",
    ),
    PairedModel: (
        "a multinomial D-vine copula mixed model of the two tests' joint results",
        "Nikoloulopoulos 2024",
        f"Nikoloulopoulos AK (2024). {_SMMR} 33:1800.",
    ),
    HybridModel: (
        "a hybrid copula mixed model, in which only cohort studies inform prevalence",
        "Nikoloulopoulos 2018",
        f"Nikoloulopoulos AK (2018). {_SMMR} 27:2540.",
    ),
    ImperfectModel: (
        "a latent class copula mixed model, with the index test and the reference "
        "independent given disease",
        "Nikoloulopoulos 2025",
        "Nikoloulopoulos AK (2025). Biometrics 81:ujaf037.",
    ),
}
#: For each section: its method, and any reference.
_METHODS = {
    "tests": (
        "We compared tests by the differences and ratios of their summaries, with delta-method "
        "intervals, and by likelihood-ratio tests.",
        "",
    ),
    "findings": (
        "We give the expected results per 1,000 people as GRADE does (Schünemann and others 2008).",
        "Schünemann HJ and others (2008). BMJ 336:1106.",
    ),
    "subgroups": (
        "We tested for differences between studies by adding a covariate to sensitivity and "
        "specificity, with common dispersions, in a likelihood-ratio test.",
        "",
    ),
    "quality": (
        "We show the QUADAS judgements (Whiting and others 2011), and refitted the model without "
        "the studies at high risk of bias.",
        "Whiting PF and others (2011). Annals of Internal Medicine 155:529.",
    ),
    "non-evaluable": (
        "We compared taking non-evaluable results as missing at random with excluding them, "
        "counting them as positive or as negative, intention to diagnose (Schuetz and others "
        "2012) and a joint model, and varied the odds that they would have been wrong.",
        "Schuetz GM, Schlattmann P, Dewey M (2012). BMJ 345:e6717.",
    ),
    "cumulative": ("We refitted the model to the studies up to each year.", ""),
    "influence": ("We refitted the model without each study in turn.", ""),
    "funnel": (
        "We tested for funnel asymmetry as Deeks and others (2005) propose.",
        "Deeks JJ, Macaskill P, Irwig L (2005). Journal of Clinical Epidemiology 58:882.",
    ),
    "comparison": (
        "We compared other models by AIC, and tested whether each was better than the normal one "
        "by a one-sided test of Vuong (1989), with its variance raised so that it holds for "
        "overlapping models, and with Bonferroni's adjustment.",
        "Vuong QH (1989). Econometrica 57:307.",
    ),
    "curve": (
        "The summary ROC curve is that of Rutter and Gatsonis (2001).",
        "Rutter CM, Gatsonis CA (2001). Statistics in Medicine 20:2865.",
    ),
}


def model_in_words(model: Any) -> str:
    parts = [
        f"{one_or_all(model.margins)} margins",
        f"{words.copulas(','.join(model.copulas) or 'none')} copulas",
    ]
    text = " and ".join(parts).replace(", truncated copulas", " copulas, truncated")
    if isinstance(model, KindModel):
        return (
            str(model).replace("; ", ", with ")
            if isinstance(model, ThresholdModel)
            else f"{model.title}, with {text}" + ", truncated" * model.truncated
        )
    return text + f", rooted at {model.root}" * (model.root != "sensitivity")


def methods_of(subject: Subject, done: list[str]) -> tuple[str, list[str]]:
    """The paragraph and its references, for the sections that are `done`."""
    libraries = ", ".join(f"{name} {version(name.lower())}" for name in ("JAX", "NumPy", "SciPy"))
    used = [parts for key, parts in _METHODS.items() if key in done]
    if subject.pooled is None:
        used = [
            (text.partition(", and refitted")[0].rstrip(".") + ".", source) for text, source in used
        ]
        sentences = [
            "There were too few studies for a random-effects model. Proportions have "
            "exact intervals, and ratios have intervals on the log scale."
        ]
        sentences += ["We added the tables for a fixed-effect estimate."] * subject.fixed_effect
    else:
        solution = solution_of(subject.fit)
        model, method = solution.model, solution.method
        (what, cited, reference), rule = _MODELS[type(model)], "adaptive quadrature"
        if method.quadrature == "legendre":
            rule = f"Gauss-Legendre quadrature with {method.nodes} dependent nodes"
        pooled = f" of {listed(model.variables)}" * isinstance(model, Model)
        columns = list(dict.fromkeys(term.column for term in solution.terms))
        freedom = f"{'up to ' * (len(set(model.support or ())) > 1)}{degrees_of_freedom(solution)}"
        sentences = [
            f"We fitted {what}{pooled} ({cited}). It has {model_in_words(model)}.",
            *[f"Its covariates were {listed(columns)}."] * bool(columns),
            f"We maximised the {'penalised ' * solution.has_priors}likelihood, integrating the "
            f"random effects by {rule}, with no continuity correction.",
            f"The {subject.level} confidence intervals use the observed information and a t "
            f"distribution with {freedom} degrees of freedom on the link scale, with a "
            "small-sample correction of the variance. Single studies have exact intervals.",
        ]
        used.insert(0, ("", reference))
    sentences += [text for text, _ in used if text]
    sentences.append(f"We used jaxvine {jaxvine.__version__} ({libraries}).")
    return " ".join(sentences), sorted(source for _, source in used if source)
