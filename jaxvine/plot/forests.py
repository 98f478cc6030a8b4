"""The forest plot: a row for each study, and each summary beneath its studies."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxvine.analysis.availability import why_not
from jaxvine.analysis.glmm import i_squared_of
from jaxvine.analysis.prediction import predictions
from jaxvine.analysis.proportions import observed
from jaxvine.analysis.quality import risks
from jaxvine.analysis.results import Result, fit_of, summaries_of
from jaxvine.analysis.unpooled import FIXED_EFFECT
from jaxvine.analysis.weights import weights_of
from jaxvine.data import Studies
from jaxvine.errors import InputError
from jaxvine.files import PathLike
from jaxvine.fitting.summaries import Summaries
from jaxvine.kinds.drawing import group_sizes
from jaxvine.kinds.enrolment import designs_of, shows_prevalence
from jaxvine.kinds.summary import WHOLE, Summary
from jaxvine.model.base import MIN_STUDIES
from jaxvine.model.cells import SIDES, VARIABLES, successes_and_failures
from jaxvine.plot.rows import Cell, Row, Sheet, draw_sheet
from jaxvine.plot.style import finish, tip
from jaxvine.presentation import words

_COUNTS = {
    "sensitivity": "TP / evaluable",
    "specificity": "TN / evaluable",
    "prevalence": "Diseased / all",
}
#: For a model in which a non-evaluable result can count as an error.
_COUNTS_OF_ALL = _COUNTS | {"sensitivity": "TP / diseased", "specificity": "TN / non-diseased"}


def forest(
    result: Result | Studies,
    figure: Figure | None = None,
    *,
    at: Any = None,
    prevalence: bool = False,
    weights: bool = False,
    quality: Any = None,
    codes: Any = None,
    fixed_effect: bool = False,
    save: PathLike | None = None,
) -> Figure:
    """Each study's counts and exact intervals, the summary, and its prediction interval.

    Args:
        result: A fit or a posterior, grouped by test or by level. `Studies` are not pooled.
        at: As for `accuracy`.
        prevalence: Add a panel for it. Only cohorts have one.
        weights: Add each study's weight in per cent, and I² beneath each summary that has one.
        quality, codes: True, or columns and codes as for `quality`, adds each study's risk of bias.
        fixed_effect: For `Studies`, add the estimate of `fixed_effect`.
    """
    sheet = forest_sheet(
        result,
        at=at,
        prevalence=prevalence,
        weights=weights,
        quality=quality,
        codes=codes,
        fixed_effect=fixed_effect,
    )
    return finish(draw_sheet(figure, sheet), save)


def forest_sheet(
    result: Result | Studies,
    *,
    at: Any = None,
    prevalence: bool = False,
    weights: bool = False,
    quality: Any = None,
    codes: Any = None,
    fixed_effect: bool = False,
) -> Sheet:
    """What `forest` draws."""
    marks = (quality, codes) if quality or codes else None
    if isinstance(result, Studies):
        if weights:
            raise InputError("Studies that are not pooled have no weights. Leave out weights.")
        return _unpooled_sheet(result, prevalence, marks, fixed_effect)
    summaries, level = summaries_of(result, "forest", at), result.level
    model = summaries.model
    if weights:
        fit_of(result, "study_weights")  # Refuses a model that has none.
    panels = summaries[0].sides
    if prevalence:
        if not (model.tables_are_binomial and any("prevalence" in s.measures for s in summaries)):
            raise InputError(
                "Only the trivariate and the hybrid model have a prevalence to plot. Fit one of "
                "those."
            )
        panels = (*panels, "prevalence")

    is_cohort = np.zeros(len(summaries.studies), bool)
    is_cohort[model.cohorts(summaries.studies)] = True
    new_studies, rows = predictions(summaries, level), []
    for summary, estimates in zip(summaries, summaries.proportions(level), strict=True):
        if (tables := summaries.observed(summary)) is None:
            continue
        study = model.study_of_row(tables)
        if summary.name != WHOLE:
            count = words.counted(len(set(study)))
            rows.append(Row(f"{words.summary_name(summary.name)} ({count})", "heading"))
        study_rows = _study_rows(
            tables,
            panels,
            level,
            marks,
            is_cohort[summaries.rows(summary)] if prevalence else None,
            weights_of(summaries, summary) if weights else None,
        )
        rows += _numbered_within_studies(study_rows, study)
        new = new_studies[summary.name]
        rows += [
            Row("Summary", "pooled", [Cell(estimates[VARIABLES.index(name)]) for name in panels]),
            Row(
                "Prediction for a new study",
                "new",
                [Cell(new.loc[x].to_numpy()) if x in new.index else Cell.blank() for x in panels],
            ),
        ]
        if weights and (shares := i_squared_by_side(summaries, summary)):
            texts = (f"I² = {shares[name]:.0%}" if name in shares else "" for name in panels)
            rows.append(Row("Heterogeneity", "note", list(map(Cell.blank, texts))))
    if not rows:
        raise InputError(
            "No study reports that threshold. Give at (--at-threshold) one that some do."
        )
    titles = _COUNTS if model.missing_at_random else _COUNTS_OF_ALL
    return Sheet("Study", panels, [titles[name] for name in panels], level, rows)


def i_squared_by_side(summaries: Summaries, summary: Summary) -> dict[str, float]:
    """Empty for a posterior, logits that are not normal, a mean at its limit, or few studies."""
    if len(summaries.study_numbers(summary)) < MIN_STUDIES:
        return {}
    if summaries.draws is not None or why_not(summaries.model, "i_squared"):
        return {}
    try:
        shares = i_squared_of(summaries, summary).i_squared
    except InputError:
        return {}
    return {side: float(shares[side]) for side in summary.sides}


def observed_sides(studies: Studies) -> tuple[str, ...]:
    """Those of sensitivity and specificity on which any study has a result."""
    has_results = group_sizes(studies).sum(0) > 0
    return tuple(side for side, has in zip(SIDES, has_results, strict=True) if has) or SIDES


def _unpooled_sheet(studies: Studies, prevalence: bool, marks: Any, fixed_effect: bool) -> Sheet:
    panels, level = observed_sides(studies), 0.95
    if prevalence:
        panels = (*panels, "prevalence")
    is_cohort = shows_prevalence(studies, designs_of(studies, ()))
    rows = _study_rows(studies, panels, level, marks, is_cohort)
    if fixed_effect:
        total = Studies.from_counts(studies.counts.sum(0, keepdims=True), [FIXED_EFFECT])
        (row,) = _study_rows(total, panels, level, None, is_cohort.all(keepdims=True))
        rows.append(row._replace(style="pooled"))
    return Sheet("Study", panels, [_COUNTS[name] for name in panels], level, rows)


def _study_rows(
    tables: Studies,
    panels: Sequence[str],
    level: float,
    marks: Any,
    is_cohort: Any,
    weights: Any = None,
) -> list[Row]:
    """A row for each table.

    Args:
        marks: The arguments `quality` and `codes`, or None to show no risk of bias.
        is_cohort: For a panel of prevalence, whether each table shows one.
        weights: A data frame with a column for each side, or None.
    """
    shares, (yes, no) = observed(tables, level), successes_and_failures(tables.counts)
    risk = risks(tables, *marks) if marks else [""] * len(tables)

    def cell(row: int, name: str) -> Cell:
        j = VARIABLES.index(name)
        counts = f"{yes[row, j]:,.0f} / {yes[row, j] + no[row, j]:,.0f}"
        if name == "prevalence" and not is_cohort[row]:
            return Cell.blank("not a cohort")._replace(counts=counts)
        if weights is None or name not in weights:
            return Cell(shares[row, j], counts)
        return Cell(shares[row, j], counts, f"{weights[name].iloc[row]:.1f}%")

    return [
        Row(
            label,
            "study",
            [cell(i, name) for name in panels],
            str(risk[i]).capitalize(),
            tip(tables, i),
        )
        for i, label in enumerate(tables.labels)
    ]


def _numbered_within_studies(rows: list[Row], study: np.ndarray) -> list[Row]:
    """A study that has several of these rows gets "(1 of 3)" and so on after its name."""
    numbered = []
    for i, row in enumerate(rows):
        own = study == study[i]
        if own.sum() > 1:
            row = row._replace(label=f"{row.label} ({own[: i + 1].sum()} of {own.sum()})")
        numbered.append(row)
    return numbered
