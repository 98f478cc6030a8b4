"""The appendix: the counts, the parameters, and the comparison of models."""

from contextlib import suppress
from functools import partial

import numpy as np

from jaxvine import plot
from jaxvine.analysis import glmm
from jaxvine.data import CELLS
from jaxvine.data.groups import column_of
from jaxvine.data.studies import describe_columns
from jaxvine.data.table import as_text
from jaxvine.errors import InputError
from jaxvine.fitting.result import solution_of
from jaxvine.presentation import words
from jaxvine.report.document import Section
from jaxvine.report.methods import model_in_words
from jaxvine.report.subject import Subject


def data(section: Section, subject: Subject) -> None:
    studies, kind = subject.studies, getattr(subject.model, "kind", None)
    section.say(*[describe_columns(studies) + "."] * bool(studies.columns))
    # Warnings are on the first page. A model of several rows a study needs no notice of them.
    shown = subject.pooled.warnings if subject.pooled else ()
    section.say(
        *(x for x in studies.notices if x not in shown and not (kind and "separate study" in x))
    )
    name = getattr(kind, "column", "test" if hasattr(subject.model, "tests") else None)
    settings = dict([column_of(studies, name)] if name else [])
    cells = CELLS[: 6 if studies.has_non_evaluable else 4]
    rows = [
        [
            label,
            *(as_text(values[i] or 0) for values in settings.values()),
            *(f"{n:,}" for n in counts[: len(cells)]),
        ]
        for i, (label, counts) in enumerate(zip(studies.labels, studies.counts, strict=True))
    ]
    note = "True and false positives and negatives."
    note += (
        " NEP and NEN are non-evaluable, in the diseased and the non-diseased."
        * studies.has_non_evaluable
    )
    section.table("The counts", [["Study", *settings, *cells], *rows], note, 1 + len(settings))


def parameters(section: Section, subject: Subject) -> None:
    fit = subject.fit
    section.say(
        f"The model has {model_in_words(subject.model)}. Its log-likelihood is "
        f"{words.numbers([fit.loglik, np.nan, np.nan], 2)}, integrated to about "
        f"{max(fit.integration_error, 1e-4):.1g}, and its AIC is {fit.aic:.1f}.",
        *fit.notices,
    )
    rows = []
    for p in solution_of(fit).parameters:
        if p.estimated:
            row, status = fit.estimates.loc[p.name].drop("se"), fit.status[p.name]
            text = (
                words.percents(row)
                if p.kind == "mean"
                else words.numbers(row, 2 if p.kind == "tau" else 3)
            )
            rows.append([words.measure(p.name), text + f", {status}" * (status != "estimated")])
    note = (
        "A dispersion is how much true values differ between studies. Kendall's tau, from −1 to 1, "
        "is how strongly two of them move together."
    )
    section.table(
        "The model's parameters", [["Parameter", f"Estimate ({subject.level} CI)"], *rows], note
    )
    if subject.plain:
        # These exist for the logit-normal model alone, away from its limits.
        with suppress(InputError):
            rows = [
                [name, f"{x:.0f}" if name == "Studies" else f"{x:.6f}"]
                for name, x in glmm.revman(fit).value.items()
            ]
            section.table(
                "Parameters for RevMan",
                [["Parameter", "Value"], *rows],
                "RevMan draws its SROC plot from these.",
            )
            rows = [
                [
                    words.measure(name).replace("Var", "Variance of"),
                    words.numbers(row.drop("se"), 3),
                ]
                for name, row in glmm.hsroc(fit).iterrows()
            ]
            note = (
                "The same model in Rutter and Gatsonis's terms: accuracy, threshold, shape, "
                "and two variances."
            )
            section.table(
                "HSROC parameters", [["Parameter", f"Estimate ({subject.level} CI)"], *rows], note
            )


def comparison(section: Section, subject: Subject) -> None:
    result = subject.comparison.result()
    best = str(solution_of(result.best).model)
    notes = (
        note
        for note in result.notes
        if note not in subject.fit.warnings and not note.startswith("Across")
    )
    section.say(
        f"{len(result)} models were compared.",
        *(note.replace(best, model_in_words(solution_of(result.best).model)) for note in notes),
        "The report's estimates are those of the model that was asked for, whatever its rank.",
    )
    ranges = result.ranges[~result.ranges.index.str.startswith("mean_")]
    rows = [
        [words.measure(name), *(words.percent(x, words.percent_decimals(row)) for x in row)]
        for name, row in zip(ranges.index, ranges.to_numpy(), strict=True)
    ]
    note = "A narrow range means that the choice of model hardly matters."
    section.table(
        "Estimates across the models", [["Measure", "Best model", "Lowest", "Highest"], *rows], note
    )
    size = 6.4, 0.2 * min(len(result), 21) + 1.3
    section.plot(
        "The best models by AIC",
        partial(plot.ranking, result),
        "Further left is better.",
        size=size,
    )
    varied = [
        name
        for name in ("model", "root")
        if name in result.table and result.table[name].nunique() > 1
    ]
    rows = [
        [
            *(words.capital(row[name]) for name in varied),
            words.capital(row.margin),
            words.capital(words.copulas(row.copula)),
            f"{row.aic:.1f}" + ", not converged" * (not row.converged),
            f"{row.delta_aic:.1f}",
            words.p_value(row.vuong_p_adjusted),
        ]
        for _, row in result.table.iterrows()
    ]
    header = [*map(str.capitalize, varied), "Margins", "Copulas", "AIC", "Above the best", "p"]
    note = (
        "Models within 2 of the best fit about as well. A small p says that one beats the "
        "normal model."
    )
    section.table(f"All {len(result)} models", [header, *rows], note, 2 + len(varied))
