"""The report's sentences: the findings, and a methods paragraph for an author to adapt."""

from importlib.metadata import version

import numpy as np
import pandas as pd

import jaxvine
from jaxvine.analysis.accuracy import accuracy
from jaxvine.analysis.prediction import predict
from jaxvine.fitting.intervals import degrees_of_freedom
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.model.margins import MARGINS
from jaxvine.text import listed

REFERENCES = {
    "model": "Nikoloulopoulos AK (2020). An extended trivariate vine copula mixed model for "
    "meta-analysis of diagnostic studies in the presence of non-evaluable outcomes. International "
    "Journal of Biostatistics 16(2). doi:10.1515/ijb-2019-0107.",
    "comparison": "Vuong QH (1989). Likelihood ratio tests for model selection and non-nested "
    "hypotheses. Econometrica 57:307–333.",
    "non-evaluable": "Schuetz GM, Schlattmann P, Dewey M (2012). Use of 3×2 tables with an "
    "intention to diagnose approach to assess clinical performance of diagnostic tests. "
    "BMJ 345:e6717.",
    "funnel": "Deeks JJ, Macaskill P, Irwig L (2005). The performance of tests of publication bias "
    "and other sample size effects in systematic reviews of diagnostic test accuracy was assessed. "
    "Journal of Clinical Epidemiology 58:882–893.",
}
_METHODS = {
    "comparison": "We compared margins and copula families by AIC. We tested whether each was "
    "better than the generalised linear mixed model by a one-sided test of Vuong (1989), with its "
    "variance raised so that it holds for overlapping models, and with Bonferroni's adjustment.",
    "non-evaluable": "We took non-evaluable results to be missing at random given disease "
    "status. We compared this with excluding them, counting them as positive or as negative, and "
    "intention to diagnose (Schuetz and others 2012), and varied the odds that they would have "
    "been wrong.",
    "influence": "We refitted the model without each study in turn.",
    "funnel": "We tested for funnel asymmetry as Deeks and others (2005) propose.",
}


def percent(value: float) -> str:
    """With the decimals that keep it from reading as 0% or 100% when it is not."""
    if not np.isfinite(value):
        return "unknown"
    gap = min(value, 1 - value)
    decimals = 0 if gap == 0 else int(np.clip(np.ceil(-np.log10(gap)) - 2, 1, 4))
    return f"{value:.{decimals}%}"


def findings(fit: Fit) -> list[str]:
    model, level = solution_of(fit).model, f"{100 * fit.level:g}%"
    counts, pooled = fit.studies.counts, fit.estimates
    size = f"The review has {fit.n_studies:,} studies with {counts.sum():,} participants."
    if unread := counts[:, 4:].sum():
        size += f" Results were non-evaluable in {unread:,} ({percent(unread / counts.sum())})."
    if not fit.converged:
        return [size, "The fit did not converge, so no estimate on this page should be reported."]

    def span(row: pd.Series) -> str:
        return f"{percent(row.lower)} to {percent(row.upper)}"

    sentences = [size]
    for name, margin in zip(model.variables, model.margins, strict=True):
        row = pooled.loc[name]
        sentences.append(
            f"The {MARGINS[margin].centre} {name} across studies is {percent(row.estimate)} "
            f"({level} confidence interval {span(row)})."
        )
    new, measures = predict(fit), accuracy(fit).estimate
    sentences.append(
        f"In a new study, sensitivity may lie from {span(new.loc['sensitivity'])}, and specificity "
        f"from {span(new.loc['specificity'])} ({level} prediction intervals)."
    )
    if "prevalence" in measures:
        tp, fn, fp, tn = (
            f"{measures[f'{cell}_per_1000']:.0f}" for cell in ("tp", "fn", "fp", "tn")
        )
        sentences.append(
            f"Of 1,000 people tested at that prevalence, about {tp} would be rightly "
            f"found diseased and {fn} missed; {tn} would be rightly cleared and {fp} would have "
            "a false alarm."
        )
    return sentences


def methods(fit: Fit, done: list[str]) -> tuple[str, list[str]]:
    """The paragraph and its references, for the sections that are `done`."""
    solution = solution_of(fit)
    model, method = solution.model, solution.method
    rule = "adaptive quadrature"
    if method.quadrature == "legendre":
        rule = f"Gauss-Legendre quadrature with {method.nodes} dependent nodes"
    libraries = ", ".join(f"{name} {version(name.lower())}" for name in ("JAX", "NumPy", "SciPy"))
    sentences = [
        f"We pooled {listed(model.variables)} with a {'vine ' * (model.size > 2)}copula mixed "
        f"model (Nikoloulopoulos 2020) with binomial counts ({model}).",
        f"We maximised the {'penalised ' * method.penalised}likelihood, integrating the random "
        f"effects by {rule}, with no continuity correction.",
        f"The {100 * fit.level:g}% confidence intervals use the observed information and a t "
        f"distribution with {degrees_of_freedom(solution)} degrees of freedom on the link scale, "
        "with a small-sample correction of the variance. Single studies have exact intervals.",
        *(sentence for key, sentence in _METHODS.items() if key in done),
        f"We used jaxvine {jaxvine.__version__} ({libraries}).",
    ]
    return " ".join(sentences), sorted(
        text for key, text in REFERENCES.items() if key in ("model", *done)
    )
