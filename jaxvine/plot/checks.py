"""Single-panel figures: model ranking, Deeks' funnel, non-evaluable results."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from jaxvine.analysis import unevaluable
from jaxvine.analysis.comparison import CLOSE, Comparison
from jaxvine.analysis.funnel import Deeks, deeks
from jaxvine.errors import InputError
from jaxvine.files import PathLike
from jaxvine.fitting.result import Fit
from jaxvine.plot.style import (
    COLOURS,
    FAINT,
    GREY,
    INK,
    MARKERS,
    SIZE,
    Tip,
    describe,
    finish,
    grid,
    legend_below,
    look,
    prepare,
    shortened,
)
from jaxvine.presentation import words
from jaxvine.presentation.quoting import printable

_DASHES = ("-", "--")


def band(ax: Axes, x: Any, values: np.ndarray, number: int, label: str) -> None:
    """A line with its interval, from rows of estimate, lower and upper."""
    ax.fill_between(x, values[1], values[2], color=COLOURS[number], alpha=0.2, linewidth=0)
    ax.plot(x, values[0], _DASHES[number], color=COLOURS[number], label=label)
    grid(ax)


def ranking(
    comparison: Comparison, ax: Axes | None = None, *, top: int = 20, save: PathLike | None = None
) -> Axes:
    """How far the `top` models, and the GLMM, lie above the lowest AIC."""
    if not isinstance(comparison, Comparison):
        raise InputError(f"ranking takes the result of compare; got {type(comparison).__name__}.")
    table = comparison.table[comparison.table.converged]
    glmm = (table.margin == "logit") & (table.copula == "normal")
    shown = table[(table.index <= top) | glmm]
    ax = prepare(ax, 6.4, 0.2 * len(shown) + 1.3)
    rows, varied = (
        np.arange(len(shown)),
        [c for c in ("root", "model") if c in table and table[c].nunique() > 1],
    )
    ax.axvspan(0, CLOSE, color=FAINT, linewidth=0, label=f"Within {CLOSE:g} of the best")
    ax.hlines(rows, 0, shown.delta_aic, color=GREY, linewidth=0.6)
    for i, margin in enumerate(dict.fromkeys(shown.margin)):
        own, style = (shown.margin == margin).to_numpy(), i % len(COLOURS)
        ax.plot(
            shown.delta_aic[own],
            rows[own],
            MARKERS[style],
            color=COLOURS[style],
            markersize=5,
            markerfacecolor="white" if i % 2 else None,
            clip_on=False,
            label=f"{margin} margins",
        )
    names = []
    for rank, row in shown.iterrows():
        name = words.copulas(row.copula)
        if "root" in varied:
            name += f" (root {row.root})"
        if "model" in varied:
            name += f" ({row.model})"
        if glmm[rank] and "root" in table:
            name += " (GLMM)"
        names.append(name)
    ax.set_yticks(rows, names, size=SIZE - 1)
    ax.tick_params(axis="y", length=0, pad=7)
    ax.set(xlabel="AIC above the lowest", ylim=(len(shown) - 0.4, -0.6), xlim=(0, None))
    legend_below(ax)
    return finish(ax, save)


def funnel(studies: Any, ax: Axes | None = None, *, save: PathLike | None = None) -> Axes:
    """Deeks' funnel plot, of studies, a fit, or the result of `deeks`. Each test has its line."""
    found = studies if isinstance(studies, Deeks) else deeks(studies)
    tests, ax = found.each or {"": found}, prepare(ax)
    for number, (name, test) in enumerate(tests.items()):
        colour, marker = look(number) if found.each else (INK, "o")
        places = np.c_[np.exp(test.points.log_odds_ratio), test.points.effective_size**-0.5]
        label = shortened(words.summary_name(name), 24) if found.each else "Study"
        ax.plot(*places.T, marker, color=colour, fillstyle="none", markersize=5, label=label)
        describe(ax, places, [Tip(label, printable(label)) for label in test.points.index])

    # The studies set the limits, however steep a line is.
    span = np.array([0, 1.06 * found.points.effective_size.min() ** -0.5])
    ax.set(xscale="log", xlabel="Diagnostic odds ratio", ylabel="1 / √(effective sample size)")
    ax.margins(x=0.12)
    ax.set(xlim=ax.get_xlim(), ylim=span[::-1])
    for number, (name, test) in enumerate(tests.items()):
        label = "Regression line"
        if found.each:
            label = f"Line for {shortened(words.summary_name(name), 24)}"
        ax.plot(
            np.exp((test.intercept + test.slope * span).clip(-300, 300)),
            span,
            _DASHES[number % len(_DASHES)],
            color=look(number)[0],
            label=f"{label} ({words.p_equals(test.p_value)})",
        )
    decades = np.ptp(np.log10(ax.get_xlim()))
    ax.xaxis.set_major_locator(LogLocator(subs=(1,) if decades > 2.5 else (1, 2, 5)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,g}"))
    ax.xaxis.set_minor_locator(NullLocator())
    legend_below(ax)
    return finish(ax, save)


def non_evaluable(
    result: Fit | unevaluable.NonEvaluable, ax: Axes | None = None, *, save: PathLike | None = None
) -> Axes:
    """The estimates as missing at random fails, from a fit or the result of `non_evaluable`."""
    if not isinstance(result, unevaluable.NonEvaluable):
        result = unevaluable.non_evaluable(result, joint=False)
    table, ax = result.departures.sort_index(), prepare(ax)
    for i, name in enumerate(("sensitivity", "specificity")):
        band(ax, table.index, table.filter(like=name).to_numpy().T, i, name.capitalize())
    ax.axvline(1, color=GREY, linestyle=":", label="Missing at random")
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}" if x >= 1 else f"1/{1 / x:g}"))
    ax.set(
        xlabel="Odds ratio of a wrong result, non-evaluable to evaluable",
        ylabel="Accuracy in all participants",
    )
    ax.margins(x=0)
    ax.set_ylim(top=min(ax.get_ylim()[1], 1.005))
    legend_below(ax, 3)
    return finish(ax, save)
