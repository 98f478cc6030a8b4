"""The report's sections. Each adds blocks to a `Section`, so a failure keeps earlier ones."""

import base64
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from jaxvine import plot
from jaxvine.analysis import geometry, glmm, influence
from jaxvine.analysis.accuracy import accuracy
from jaxvine.analysis.comparison import compare
from jaxvine.analysis.prediction import predict
from jaxvine.analysis.unevaluable import non_evaluable
from jaxvine.data.studies import describe_columns
from jaxvine.errors import InputError
from jaxvine.fitting import display
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.plot.style import render
from jaxvine.report.prose import percent
from jaxvine.tables import cells
from jaxvine.text import printable

#: Past this many studies, whatever has a row or a refit for each study is left out.
MANY = 300
_WORDS = {
    "lr_positive": "positive likelihood ratio",
    "lr_negative": "negative likelihood ratio",
    "ppv": "positive predictive value",
    "npv": "negative predictive value",
    **{f"{cell}_per_1000": f"{cell.upper()} per 1,000" for cell in ("tp", "fn", "fp", "tn")},
    "i_squared": "I²",
    "se": "SE",
    "aic": "AIC",
    "delta_aic": "ΔAIC",
    "vuong_p_adjusted": "Vuong's p, adjusted",
}


@dataclass
class Section:
    key: str
    title: str
    blocks: list[dict[str, Any]] = field(default_factory=list)
    #: Sentences for the top of the page.
    findings: list[str] = field(default_factory=list)
    error: str | None = None

    def say(self, *sentences: str) -> None:
        self.blocks += [{"kind": "text", "text": printable(text)} for text in sentences]

    def table(self, caption: str, table: pd.DataFrame, folded: bool = False) -> None:
        self.rows(caption, *cells(table), folded)

    def rows(self, caption: str, rows: Any, numeric: Any, folded: bool = False) -> None:
        header, *body = rows
        if header[0] != "study":
            body = [[_in_words(first), *rest] for first, *rest in body]
        rows = [list(map(_in_words, header)), *body]
        block = {"caption": caption, "rows": rows, "numeric": numeric, "folded": folded}
        self.blocks.append({"kind": "table", **block})

    def figure(self, caption: str, draw: Callable[[Figure], Any], size: Any = (5.2, 3.9)) -> None:
        figure = Figure(size, layout="constrained")
        with warnings.catch_warnings():
            # The text stays text, so the browser's fonts draw the scripts that matplotlib's lack.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            draw(figure)
            image = render(figure, "svg", **{"svg.fonttype": "none"})
        block = {"caption": caption, "image": base64.b64encode(image).decode()}
        self.blocks.append({"kind": "figure", "inches": figure.get_figwidth(), **block})


def _in_words(name: str) -> str:
    """The columns "x_lower" and "x_upper" follow "x", so they need not repeat it."""
    if name.endswith(("_lower", "_upper")):
        return name.rpartition("_")[2]
    return _WORDS.get(name, name.replace("_", " "))


def data(section: Section, fit: Fit, device: Any) -> None:
    studies = fit.studies
    section.say(*[describe_columns(studies) + "."] * bool(studies.columns))
    table = studies.to_frame().iloc[:, : 7 if studies.has_non_evaluable else 5]
    caption = "Counts as read. NEP and NEN are non-evaluable, in the diseased and the non-diseased."
    section.table(
        caption if studies.has_non_evaluable else "Counts as read.", table, len(table) > 40
    )


def estimates(section: Section, fit: Fit, device: Any) -> None:
    heading, rows, footer = display.parts(fit)
    section.say(". ".join(line[0].upper() + line[1:] for line in heading) + ".")
    section.rows("The model's parameters.", rows, display.NUMERIC)
    section.say(*footer)
    section.table(
        "Accuracy at the summary point, and the mean and median across studies.", accuracy(fit)
    )
    section.table("Prediction intervals for a new study.", predict(fit))
    if glmm.is_logit_normal(solution_of(fit).model):
        try:
            section.table("Zhou and Dendukuri's I².", glmm.i_squared(fit))
            section.table(
                "Parameters for RevMan.", glmm.revman(fit).map(lambda x: f"{x:.6g}"), True
            )
            section.table("HSROC parameters.", glmm.hsroc(fit))
        except InputError as error:
            section.say(str(error))


def figures(section: Section, fit: Fit, device: Any) -> None:
    section.figure("Summary ROC plot.", lambda f: plot.sroc(fit, f.add_subplot()), (5.4, 5.6))
    if fit.estimates.estimate.iloc[:2].max() > 0.95:
        caption = "The same on logit axes. Empty cells are drawn as half a count."
        section.figure(
            caption, lambda f: plot.sroc(fit, f.add_subplot(), scale="logit"), (5.4, 5.6)
        )
    section.say(*geometry.sroc(fit).notes)
    if fit.n_studies <= MANY:
        section.figure("Forest plot, with exact intervals.", lambda f: plot.forest(fit, f))
    section.figure(
        "Predictive values by prevalence.", lambda f: plot.predictive_values(fit, f.add_subplot())
    )


def comparison(section: Section, fit: Fit, device: Any) -> None:
    shared = {name: fit.options[name] for name in ("prevalence", "quadrature", "nodes", "level")}
    result = compare(
        fit.studies, roots=fit.options["root"], device=device, progress=False, **shared
    )
    section.findings.append(" ".join([f"{len(result)} models were compared.", *result.notes[:3]]))
    section.say(
        " ".join(note for note in result.notes if note not in fit.warnings),
        "The estimates above are those of the model that was asked for, whatever its rank.",
    )
    size = 6.4, 0.2 * min(len(result), 21) + 1.3
    section.figure("The best models by AIC.", lambda f: plot.ranking(result, f.add_subplot()), size)
    ranking, ranges = result._tables.values()
    section.table("Estimates across the models.", ranges)
    section.table(f"All {len(result)} models.", ranking)


def unread(section: Section, fit: Fit, device: Any) -> None:
    result = non_evaluable(fit)
    worst = result.conventions.loc["intention to diagnose"]
    section.findings.append(
        "The estimates assume that non-evaluable results are missing at random. If all of them "
        f"count as errors, sensitivity is {percent(worst.sensitivity)} and specificity "
        f"{percent(worst.specificity)}."
    )
    section.say(*result.notes)
    section.table("The probability of a non-evaluable result.", result.probabilities)
    section.table(
        "This fit beside four conventions, each fitted by the bivariate model.", result.conventions
    )
    caption = "The estimates if results are not missing at random, which the data cannot show."
    section.figure(caption, lambda f: plot.non_evaluable(result, f.add_subplot()))


def leave_one_out(section: Section, fit: Fit, device: Any) -> None:
    table = influence.leave_one_out(fit, progress=False)
    if table["shift"].notna().any():
        most = table.iloc[table["shift"].argmax()]
        sentence = (
            f"The most influential study is {printable(most.name)}: leaving it out moves a pooled "
            f"estimate by {most['shift']:.1f} standard errors."
        )
        section.say(sentence)
        section.findings += [sentence] * bool(most["shift"] > 1)
    if failed := (~table.converged).sum():
        section.say(f"{failed} of the refits did not converge.")
    section.figure(
        "The estimates without each study.", lambda f: plot.leave_one_out(fit, f, table=table)
    )


def funnel(section: Section, fit: Fit, device: Any) -> None:
    test = influence.deeks(fit)
    verdict = (
        "suggests that small studies differ from large ones"
        if test.p_value < 0.1
        else "finds no clear asymmetry"
    )
    sentence = f"Deeks' test {verdict} (p = {test.p_value:.2g})."
    section.say(sentence, *(note for note in test.notes if note not in fit.warnings))
    section.findings += [sentence] * (test.p_value < 0.1)
    section.figure("Deeks' funnel plot.", lambda f: plot.funnel(test, f.add_subplot()))


def applicable(fit: Fit, with_comparison: bool) -> list[tuple[Section, Callable[..., None]]]:
    count, sizes = fit.n_studies, fit.studies.counts[:, :4].reshape(-1, 2, 2).sum(2)
    testable = sizes[sizes.all(1)]
    plan = [
        ("data", "Data", data, True),
        ("estimates", "Estimates", estimates, True),
        ("figures", "Figures", figures, True),
        ("comparison", "Model comparison", comparison, with_comparison),
        ("non-evaluable", "Non-evaluable results", unread, fit.studies.has_non_evaluable),
        ("influence", "Influence of single studies", leave_one_out, 3 < count <= MANY),
        (
            "funnel",
            "Small-study effects",
            funnel,
            len(testable) > 3 and (testable != testable[0]).any(),
        ),
    ]
    return [(Section(key, title), fill) for key, title, fill, applies in plan if applies]
