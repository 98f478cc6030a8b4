"""What a result means for a patient: predictive values, and Fagan's nomogram."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import expit, logit

from jaxvine.analysis.accuracy import accuracies
from jaxvine.analysis.grade import typical_prevalences
from jaxvine.analysis.results import Result, summaries_of
from jaxvine.errors import InputError
from jaxvine.files import PathLike
from jaxvine.fitting.intervals import check_level
from jaxvine.plot.checks import band
from jaxvine.plot.plane import key
from jaxvine.plot.style import (
    GREY,
    INK,
    SIZE,
    finish,
    grid,
    legend_below,
    look,
    prepare,
    shortened,
)
from jaxvine.presentation import words

_RESULTS = (("Positive", "-"), ("Negative", "--"))
_PERCENTS = np.array(
    [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 50, 70, 80, 90, 95, 98, 99, 99.5, 99.8, 99.9]
)
_RATIOS = np.array([0.001, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 1000])


def _log_ratios(measures: Any) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(measures.loc[["lr_positive", "lr_negative"]].to_numpy())


def _measures(result: Result, figure: str, at: Any) -> dict[Any, Any]:
    """Each summary's table of `accuracy`, by name."""
    summaries = summaries_of(result, figure, at)
    if len(summaries[0].sides) < 2:
        raise InputError(
            f"{figure} needs both sensitivity and specificity. This fit has {summaries.model}."
        )
    return accuracies(summaries, result.level)


def predictive_values(
    result: Result, ax: Axes | None = None, *, at: Any = None, save: PathLike | None = None
) -> Axes:
    """Both predictive values against prevalence, with intervals. `at` is as for `accuracy`."""
    found, ax, keys = _measures(result, "predictive_values", at), prepare(ax), []
    several, prevalence = len(found) > 1, expit(np.linspace(-8, 8, 321))
    for number, (name, measures) in enumerate(found.items()):
        colour, marker = look(number)
        # The log odds of disease after each result, at each ratio's estimate and ends.
        positive, negative = logit(prevalence) + _log_ratios(measures)[..., None]
        values = expit(positive), expit(-negative)
        for j, (sign, dashes) in enumerate(_RESULTS):
            if not several:
                band(ax, prevalence, values[j], j, f"{sign} predictive value")
                continue
            ax.fill_between(prevalence, *values[j][1:], color=colour, alpha=0.12, linewidth=0)
            ax.plot(
                prevalence,
                values[j][0],
                dashes,
                color=colour,
                marker=marker,
                markevery=[130, 160, 190],
                markersize=4,
            )
        if "prevalence" in measures.index:
            pooled, ink = measures.estimate["prevalence"], colour if several else GREY
            ax.axvline(pooled, color=ink, linestyle=":", label="Pooled prevalence")
        if several:
            label = shortened(words.summary_name(name), 40)
            keys.append(key(label, colour, marker=marker, markersize=4))
    if several:
        for sign, dashes in _RESULTS:
            keys.append(key(f"{sign} predictive value", GREY, linestyle=dashes))
        if any("prevalence" in measures.index for measures in found.values()):
            keys.append(key("Pooled prevalence", GREY, linestyle=":"))
    ax.set(xlabel="Prevalence", ylabel="Predictive value", xlim=(0, 1), ylim=(0, 1.02))
    grid(ax)
    legend_below(ax, handles=keys or ax.get_legend_handles_labels()[0])
    return finish(ax, save)


def fagan(
    result: Result,
    ax: Axes | None = None,
    *,
    prevalence: float | None = None,
    at: Any = None,
    save: PathLike | None = None,
) -> Axes:
    """Fagan's nomogram: from the probability of disease before the test to that after it.

    Args:
        prevalence: The probability before. By default, the median of the studies' own.
        at: As for `accuracy`.
    """
    found, ax = _measures(result, "fagan", at), prepare(ax, 4.4, 6.0)
    typical = typical_prevalences(result)
    before = (
        typical[len(typical) // 2] if prevalence is None else check_level(prevalence, "prevalence")
    )
    # With the left scale upside down, a straight line meets the middle one at half the log ratio.
    scales = (
        (0, "Before the test, %", -logit(_PERCENTS / 100), _PERCENTS, "right"),
        (0.5, "Likelihood ratio", np.log(_RATIOS) / 2, _RATIOS, "left"),
        (1, "After the test, %", logit(_PERCENTS / 100), _PERCENTS, "left"),
    )
    reach = max(7.2, abs(logit(before)) + 0.3)
    for x, title, heights, values, align in scales:
        side = 1 if align == "left" else -1
        ax.vlines(x, heights.min(), heights.max(), color=INK, linewidth=0.8)
        ax.hlines(heights, x, x + 0.015 * side, color=INK, linewidth=0.8)
        ax.text(x, reach + 0.3, title, ha="center", size=SIZE)
        for height, value in zip(heights, values, strict=True):
            ax.text(x + 0.025 * side, height, f"{value:g}", ha=align, va="center", size=SIZE - 1.5)
    for i, (name, measures) in enumerate(found.items()):
        after = logit(before) + _log_ratios(measures)[:, 0]
        colour, marker = look(i)  # As in the SROC plot.
        for j, (sign, dashes) in enumerate(_RESULTS):
            label = f"{sign}: {words.percent(before)} becomes {words.percent(expit(after[j]))}"
            if len(found) > 1:
                label = f"{shortened(words.summary_name(name), 32)}. {label}"
            line = [-logit(before), np.clip(after[j], -40, 40)]
            ax.plot([0, 1], line, dashes, color=colour, marker=marker, markersize=3.5, label=label)
    ax.set(xlim=(-0.2, 1.2), ylim=(-reach, reach))
    ax.set_axis_off()
    legend_below(ax, 1, gap=0.0)
    return finish(ax, save)
