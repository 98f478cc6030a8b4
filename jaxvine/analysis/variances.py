"""Do the subgroups or tests vary alike between studies, and does it matter if they do not?"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import chdtrc

from jaxvine.analysis.hypotheses import COLUMNS, Hypotheses, chi_square, wald_p_values
from jaxvine.analysis.prediction import predictions
from jaxvine.analysis.results import INTERVAL
from jaxvine.errors import InputError
from jaxvine.findings import Finding, Remedy
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.single import fit as fit_model
from jaxvine.fitting.summaries import Summaries
from jaxvine.kinds import KindModel
from jaxvine.model.cells import SIDES
from jaxvine.presentation import words
from jaxvine.presentation.tables import Tables, frame, records

if TYPE_CHECKING:
    import pandas as pd

#: An end of an interval that moves this far would change what a review says.
_NOTABLE = 0.05
_ALPHA = 0.05
#: A random start must suit every group at once. With more groups than this, the search for other
#: maxima costs much and finds nothing, so the fit with separate variances goes without it.
_MOST_GROUPS_SEARCHED = 8
_FITS = ("shared", "separate")
_ENDS = ["lower", "upper", "prediction_lower", "prediction_upper"]


@dataclass(frozen=True, eq=False, repr=False)
class EqualVariances(Tables):
    """The likelihood-ratio test of equal dispersions and taus, and the fit with separate ones.

    Attributes:
        p_value: With Box's correction for small groups. `p_chi_square` is without it.
        fit: The fit with separate variances.
        accuracy: Each summary's estimate, interval and prediction interval, under both fits.
        p_values: Those of the differences in accuracy, under both fits.
        findings: One, if the variances differ and that changes a conclusion. Otherwise none.
    """

    chi_square: float
    df: int
    p_value: float
    p_chi_square: float
    fit: Fit
    accuracy: pd.DataFrame
    p_values: pd.DataFrame
    findings: tuple[Finding, ...]

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        test = [[self.chi_square, self.df, self.p_value, self.p_chi_square]]
        tables = {"Test of equal variances": frame(test, [0], COLUMNS)}
        if self.findings:
            tables["With shared and separate variances"] = self.accuracy
            tables["p-values with shared and separate variances"] = self.p_values
        return tables

    @property
    def _notes(self) -> list[str]:
        return list(map(str, self.findings))


def equal_variances(
    summaries: Summaries,
    fit: Fit,
    sizes: Sequence[int],
    separate: Mapping[str, Any],
    hypotheses_of: Callable[[KindModel], Hypotheses],
    level: float,
    nested: Mapping[str, Any] | None = None,
    device: Any = None,
) -> EqualVariances | None:
    """None where there is no such test, as for a group with too few studies.

    Args:
        summaries: Those of the `fit` that are to be shown.
        sizes: How many studies each group has.
        separate: The options that give the fit separate variances.
        hypotheses_of: The differences that are tested, for either model.
        nested: If the fit is no special case of that one, the options of a fit that is.
    """
    solution = solution_of(fit)
    if solution.has_priors or solution.model.held or solution.model.groups:
        return None
    try:
        start: dict[str, float] | None = {} if len(sizes) > _MOST_GROUPS_SEARCHED else None
        wider = fit_model(fit.studies, **{**fit.options, **separate}, start=start, device=device)
        narrower = fit
        if nested:
            narrower = fit_model(fit.studies, **{**fit.options, **nested}, device=device)
        own = Summaries(solution_of(wider), wider.studies, summaries.at)
    except InputError:
        return None
    statistic = chi_square(solution_of(wider), solution_of(narrower))
    if np.isnan(statistic):
        return None
    df = wider.n_parameters - narrower.n_parameters
    effects = len(solution_of(narrower).model.positions("dispersion"))
    p, plain = chdtrc(df, [statistic * _box_factor(sizes, effects), statistic]).tolist()

    before, after = _intervals(summaries, level), _intervals(own, level)
    rows = [
        [*key, name, *table[key]]
        for key in before
        for name, table in zip(_FITS, (before, after), strict=True)
    ]
    accuracy = records(rows, [summaries.title, "measure", "variances"], [INTERVAL[0], *_ENDS])
    tested = [wald_p_values(one, hypotheses_of(solution_of(one).model)) for one in (fit, wider)]
    pairs = {key[-1]: (p_shared, tested[1][key]) for key, p_shared in tested[0].items()}
    p_values = frame(np.reshape(list(pairs.values()), (-1, 2)), pairs, _FITS, "on")

    findings: tuple[Finding, ...] = ()
    if p < _ALPHA and (changes := [*_verdicts_changed(pairs), *_largest_move(before, after)]):
        groups = "tests" if "model" in separate else "subgroups"
        text = (
            f"The {groups} do not vary alike between studies ({words.p_equals(p)}). With separate "
            f"variances, {', and '.join(changes)}."
        )
        remedy = Remedy("Give each its own variances", separate)
        findings = (Finding("unequal-variances", text, (remedy,)),)
    return EqualVariances(statistic, df, p, plain, wider, accuracy, p_values, findings)


def _box_factor(sizes: Sequence[int], effects: int) -> float:
    """Box's (1949) factor for the χ² of equal covariance matrices of so many random `effects`."""
    freedom = np.array(sizes) - 1
    weight = (2 * effects**2 + 3 * effects - 1) / (6 * (effects + 1) * (len(sizes) - 1))
    return max(1 - weight * ((1 / freedom).sum() - 1 / freedom.sum()), 0.0)


def _intervals(summaries: Summaries, level: float) -> dict[tuple[Any, str], np.ndarray]:
    """For each summary and side: the estimate, and then the `_ENDS`."""
    predicted, found = predictions(summaries, level), {}
    for summary, rows in zip(summaries, summaries.proportions(level), strict=True):
        for side, row in zip(SIDES, rows, strict=False):
            if side in summary.sides:
                ends = predicted[summary.name].loc[side, ["lower", "upper"]]
                found[summary.name, side] = np.r_[row, ends]
    return found


def _verdicts_changed(pairs: Mapping[str, tuple[float, float]]) -> list[str]:
    changes = []
    for name, (shared, separate) in pairs.items():
        if min(shared, separate) < _ALPHA <= max(shared, separate):
            what = "accuracy" if name in ("all", "both") else name
            changes.append(
                f"the difference in {what} has {words.p_equals(separate)} in place of "
                f"{words.p_value(shared)}"
            )
    return changes


def _largest_move(before: Mapping[Any, np.ndarray], after: Mapping[Any, np.ndarray]) -> list[str]:
    """The interval that moves furthest, if any moves far."""
    kinds = {"confidence": slice(1, 3), "prediction": slice(3, 5)}
    moves = {
        (key, kind): np.nan_to_num(np.abs(after[key][ends] - before[key][ends])).max()
        for key in before
        for kind, ends in kinds.items()
    }
    key, kind = max(moves, key=lambda place: moves[place])
    if moves[key, kind] < _NOTABLE:
        return []
    old, new = (words.span(table[key][kinds[kind]]) for table in (before, after))
    name, side = key
    return [f"the {kind} interval of {side} for {name} is {new} in place of {old}"]
