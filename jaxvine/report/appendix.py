"""The appendix: the counts, the parameters, and the comparison of models."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from jaxvine import plot
from jaxvine.analysis import glmm
from jaxvine.data import CELLS
from jaxvine.data.checks import REPEATED_STUDIES, SHARED_NAMES
from jaxvine.data.groups import column_of, covariate_names
from jaxvine.data.model_advice import settings_of
from jaxvine.data.studies import describe_columns, describe_roles
from jaxvine.data.table import as_text
from jaxvine.errors import InputError
from jaxvine.fitting.result import solution_of
from jaxvine.kinds.summary import WHOLE
from jaxvine.presentation import words
from jaxvine.report import methods, prose, tables
from jaxvine.report.document import Section
from jaxvine.report.figures import FEW
from jaxvine.report.review import Review

_HSROC_NAMES = {
    "Lambda": "Accuracy (Λ)",
    "Theta": "Threshold (Θ)",
    "beta": "Shape (β)",
    "var_accuracy": "Variance of accuracy",
    "var_threshold": "Variance of threshold",
}


def data(section: Section, review: Review) -> None:
    studies, names = review.studies, []
    if studies.columns:
        section.say(*(f"{line}." for line in (describe_columns(studies), *describe_roles(studies))))
    section.say(*_routine_findings_of_data(review))
    if review.pooled:
        names += [*review.model.row_columns, *review.model.covariate_columns]
    names += [one.name for one in settings_of(studies)]
    # A reader must be able to tell which studies each subgroup had.
    if review.by is not None:
        names.append(review.by)
    grouping = {str(job.options.get("by")).casefold() for job in review.further}
    names += [name for name in covariate_names(studies) if name.casefold() in grouping]
    columns = dict(column_of(studies, name) for name in names)
    cells = CELLS if studies.has_non_evaluable else CELLS[:4]
    note = "True and false positives and negatives."
    if studies.has_non_evaluable:
        note += " NEP and NEN are non-evaluable, in the diseased and the non-diseased."
    rows = [["Study", *columns, *cells]]
    for i, label in enumerate(studies.labels):
        values = (own[i] for own in columns.values())
        texts = ("" if value is None else as_text(value) for value in values)
        rows.append([label, *texts, *(f"{n:,}" for n in studies.counts[i, : len(cells)])])
    section.table("The counts", rows, note, labels=1 + len(columns))


def _routine_findings_of_data(review: Review) -> list[str]:
    """What the reader of the file noted, unless the report says it elsewhere or it is answered."""
    answered = {REPEATED_STUDIES}  # If it still holds, it is among the fit's findings.
    if review.pooled and review.model.several_rows:
        answered.add(SHARED_NAMES)
    findings = [
        finding
        for finding in review.studies.findings
        if not finding.bears_on_conclusion and finding.code not in answered
    ]
    if review.assessment is not None and not review.assessment.judged:
        findings += review.assessment.findings  # They say why there is no section on quality.
    return list(dict.fromkeys(finding.text for finding in findings))


def parameters(section: Section, review: Review) -> None:
    fit, model = review.fit, review.model
    section.say(
        f"The model has {model.in_words}. Its log-likelihood is "
        f"{words.numbers([fit.loglik, np.nan, np.nan], 2)}, integrated to about "
        f"{max(fit.integration_error, 1e-4):.1g}, and its AIC is {fit.aic:.1f}.",
        *(prose.plain(review, notice) for notice in fit.notices),
    )
    for finding in fit.findings:
        is_technical = not finding.bears_on_conclusion or finding.code in prose.IN_PLAIN_WORDS
        if is_technical and finding.code != prose.ONE_GROUP:
            section.say(words.capital(prose.plain(review, finding.text)))

    estimates, status = fit.estimates.drop(columns="se"), fit.status
    rows = [["Parameter", f"Estimate ({review.level} CI)"]]
    for parameter in model.parameters:
        if not parameter.reported:
            continue
        values = estimates.loc[parameter.name]
        if parameter.kind == "mean":
            text = words.percents(values)
        else:
            text = words.numbers(values, 2 if parameter.kind == "tau" else 3)
        rows.append(
            [words.measure(parameter.name), words.with_status(text, status[parameter.name])]
        )
    note = "A dispersion is how much true values differ between studies."
    if any(parameter.kind == "tau" and parameter.reported for parameter in model.parameters):
        note += " Kendall's tau, from −1 to 1, is how strongly two of them move together."
    if model.terms:
        note += " The first rows hold at the first level of a covariate, or at its average."
    section.table("The model's parameters", rows, note)

    if review.has("revman") and len(review.summaries) <= FEW:
        _for_revman(section, review)


def _for_revman(section: Section, review: Review) -> None:
    """The same model in the two forms that RevMan takes, with a column for each summary."""
    if rows := _side_by_side(review, glmm.revman, "Value", _revman_value):
        section.table("Parameters for RevMan", rows, "RevMan draws its SROC plot from these.")
    title = f"Estimate ({review.level} CI)"
    if rows := _side_by_side(
        review, glmm.hsroc, title, lambda row: words.numbers(row.drop("se"), 3)
    ):
        rows = [[_HSROC_NAMES.get(name, name), *values] for name, *values in rows]
        section.table("HSROC parameters", rows, "The same model in Rutter and Gatsonis's terms.")


def _revman_value(row: Any) -> str:
    if np.isnan(row.value):
        return "–"
    return f"{row.value:.0f}" if row.name == "Studies" else f"{row.value:.6f}"


def _side_by_side(
    review: Review, analysis: Callable[..., Any], title: str, in_words: Callable[[Any], str]
) -> list[list[str]]:
    """A row for each parameter, or none where a mean or a dispersion is at its limit."""
    try:
        parts = tables.by_name(analysis(review.fit), review.summaries.names)
    except InputError:
        return []
    rows = [["Parameter", *(title if x == WHOLE else words.summary_name(x) for x in parts)]]
    for name in next(iter(parts.values())).index:
        rows.append([name, *(in_words(table.loc[name]) for table in parts.values())])
    return rows


def comparison(section: Section, review: Review) -> None:
    result = review.comparison.result()
    if len(result) == 1:
        section.say("This model has no other margins or copulas to be compared with.")
        return
    best = solution_of(result.best).model
    # The table below gives what the note on the range across the models does.
    notes = (note for note in result.notes if not note.startswith("Across"))
    section.say(
        f"{len(result)} models were compared.",
        *(
            note.replace(str(best), best.in_words)
            for note in prose.new_notes(review, notes, result.best.findings)
        ),
        "The report's estimates are those of the model that was asked for, whatever its rank.",
    )
    section.used(methods.COMPARISON)
    if result.table.vuong_p_adjusted.notna().any():
        section.used(methods.VUONG)

    ranges = result.ranges[~result.ranges.index.str.startswith("mean_")]
    rows = [["Measure", "Best model", "Lowest", "Highest"]]
    for name, values in zip(ranges.index, ranges.to_numpy(), strict=True):
        decimals = words.percent_decimals(values)
        rows.append([words.measure(name), *(words.percent(x, decimals) for x in values)])
    note = "A narrow range means that the choice of model hardly matters."
    section.table("Estimates across the models", rows, note)
    section.plot(
        "The best models by AIC",
        partial(plot.ranking, result),
        "Further left is better.",
        size=(6.4, 0.2 * min(len(result), 21) + 1.3),
    )

    table = result.table
    varied = [name for name in ("model", "root") if name in table and table[name].nunique() > 1]
    rows = [[*map(str.capitalize, varied), "Margins", "Copulas", "AIC", "Above the best", "p"]]
    rows += [
        [
            *(words.capital(row[name]) for name in varied),
            words.capital(row.margin),
            words.capital(words.copulas(row.copula)),
            f"{row.aic:.1f}" if row.converged else f"{row.aic:.1f}, not converged",
            f"{row.delta_aic:.1f}",
            words.p_value(row.vuong_p_adjusted),
        ]
        for _, row in table.iterrows()
    ]
    note = (
        "Models within 2 of the best fit about as well. A small p says that one beats the "
        "normal model."
    )
    section.table(f"All {len(result)} models", rows, note, labels=2 + len(varied))
