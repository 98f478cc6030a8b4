"""Figures with a row a study: the paired forest plot, leave-one-out, and cumulative analysis."""

from typing import Any

from matplotlib.figure import Figure

from jaxvine.analysis import cumulative as accumulation
from jaxvine.analysis import influence
from jaxvine.analysis.accuracy import accuracies
from jaxvine.analysis.prediction import observed, predictions
from jaxvine.analysis.quality import risks
from jaxvine.analysis.results import ACCURACIES, Result, fit_of
from jaxvine.analysis.unpooled import FIXED_EFFECT
from jaxvine.analysis.views import WHOLE, kind_of, observed_groups
from jaxvine.data import Studies
from jaxvine.errors import InputError
from jaxvine.files import PathLike
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.model.cells import VARIABLES, successes_and_failures
from jaxvine.plot.rows import Row, Sheet, draw_sheet
from jaxvine.plot.style import finish, tip
from jaxvine.presentation import words

_COUNTS = ("TP / evaluable", "TN / evaluable", "Diseased / all")


def forest(
    result: Result | Studies,
    figure: Figure | None = None,
    *,
    at: Any = None,
    prevalence: bool = False,
    quality: Any = None,
    codes: Any = None,
    fixed_effect: bool = False,
    save: PathLike | None = None,
) -> Figure:
    """Each study's counts and exact intervals, the summary, and its prediction interval.

    Args:
        result: A fit or a posterior, grouped by test or by level. `Studies` are not pooled.
        at: As for `accuracy`.
        prevalence: Add a panel for it.
        quality, codes: True, or columns and codes as for `quality`, adds each study's risk of bias.
        fixed_effect: For `Studies`, add the estimate of `fixed_effect`.
    """
    sheet = forest_sheet(
        result, at, prevalence, (quality, codes) if quality or codes else None, fixed_effect
    )
    return finish(draw_sheet(figure, sheet), save)


def forest_sheet(
    result: Any, at: Any = None, prevalence: bool = False, quality: Any = None, fixed: bool = False
) -> Sheet:
    names = VARIABLES[: 2 + prevalence]
    level = getattr(result, "level", 0.95)

    def study_rows(studies: Studies, style: str = "study") -> list[Row]:
        seen, (yes, no) = observed(studies, level), successes_and_failures(studies.counts)
        marks = risks(studies, *quality) if quality and style == "study" else [""] * len(studies)
        return [
            Row(
                label,
                style,
                seen[i, : len(names)],
                [f"{a:,.0f} / {a + b:,.0f}" for a, b in zip(yes[i], no[i], strict=True)],
                str(marks[i]).capitalize(),
                tip(studies, i),
            )
            for i, label in enumerate(studies.labels)
        ]

    if isinstance(result, Studies):
        whole = Studies.from_counts(result.counts.sum(0, keepdims=True), [FIXED_EFFECT])
        return Sheet(
            "Study", names, _COUNTS, level, study_rows(result) + study_rows(whole, "pooled") * fixed
        )
    model = solution_of(fit_of(result, "forest")).model
    if prevalence and (kind_of(result, "forest") or "prevalence" not in model.variables):
        raise InputError("Only the trivariate model has a prevalence to plot. Fit that model.")
    groups, pooled = observed_groups(result, "forest", at), accuracies(result, at=at)
    if not groups:
        raise InputError(
            "No study reports that threshold. Give at (--at-threshold) one that some do."
        )
    new, rows = predictions(result, None, at), []
    for name, studies in groups.items():
        if len(groups) > 1 or name != WHOLE:
            rows.append(
                Row(f"{words.summary_name(name)} ({words.counted(len(studies))})", "heading")
            )
        rows += study_rows(studies)
        rows.append(Row("Summary", "pooled", pooled[name].loc[[*names]].to_numpy()))
        rows.append(Row("Prediction for a new study", "new", new[name].loc[[*names]].to_numpy()))
    titles = _COUNTS if "all results" not in groups else ("TP / diseased", "TN / non-diseased")
    return Sheet("Study", names, titles, level, rows)


def _estimates(heading: str, labels: Any, table: Any, level: float, last: list[Row]) -> Sheet:
    values = table[ACCURACIES].to_numpy().reshape(-1, 2, 3)
    rows = [Row(str(label), "study", own) for label, own in zip(labels, values, strict=True)]
    return Sheet(heading, VARIABLES[:2], (), level, rows + last)


def leave_one_out_sheet(fit: Fit, table: Any) -> Sheet:
    whole = Row("All studies", "pooled", fit.estimates.iloc[:2, [0, 2, 3]].to_numpy())
    return _estimates("Study left out", table.index, table, fit.level, [whole])


def cumulative_sheet(fit: Fit, table: Any) -> Sheet:
    labels = (f"{x:g} ({words.counted(n)})" for x, n in table.studies.items())
    return _estimates("Studies up to", labels, table, fit.level, [])


def leave_one_out(
    fit: Fit, figure: Figure | None = None, *, table: Any = None, save: PathLike | None = None
) -> Figure:
    """The estimates without each study. `table` is `leave_one_out(fit)`, if it is at hand."""
    fit_of(fit, "The leave-one-out plot", draws=False)
    table = influence.leave_one_out(fit) if table is None else table
    return finish(draw_sheet(figure, leave_one_out_sheet(fit, table)), save)


def cumulative(
    fit: Fit, figure: Figure | None = None, *, by: str | None = None, save: PathLike | None = None
) -> Figure:
    """The estimates from all studies up to each year. `by` is as for `cumulative`."""
    sheet = cumulative_sheet(fit, accumulation.cumulative(fit, by))
    return finish(draw_sheet(figure, sheet), save)
