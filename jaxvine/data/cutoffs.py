"""Rows for several thresholds of one study, as counts of people between those thresholds."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from jaxvine.data.groups import column_of, rows_named, study_numbers
from jaxvine.data.numerals import number
from jaxvine.data.studies import Studies
from jaxvine.errors import InputError
from jaxvine.findings import Finding, Remedy
from jaxvine.presentation.quoting import listed, quoted

#: Within a study, a group's total may differ between rows by this share, or by so many people.
_SHARE, _PEOPLE = 0.05, 2
_GROUPS = ("non-diseased", "diseased")
#: Between studies, a slope must be this many standard errors from zero to show a direction.
_CLEAR = 2.0


class Series(NamedTuple):
    """One study, by ascending threshold."""

    rows: np.ndarray
    thresholds: np.ndarray
    #: Shape (2, thresholds + 1): the non-diseased and the diseased, between the thresholds.
    cells: np.ndarray
    rescaled: bool


def thresholds_of(studies: Studies, column: str) -> np.ndarray:
    name, values = column_of(studies, column)
    if wrong := [
        i for i, value in enumerate(values) if value is None or number(value, ".") is None
    ]:
        found = (f"{rows_named(studies, [i])} has {quoted(values[i] or '', 20)}" for i in wrong)
        raise InputError(
            f"Each threshold in {quoted(name)} must be a number, with no unit or sign of "
            f"inequality: {listed(found, 5)}. Correct them, or leave those rows out."
        )
    return np.array([number(x or 0, ".") for x in values], float)


def rows_by_study(studies: Studies, thresholds: np.ndarray) -> list[np.ndarray]:
    study = study_numbers(studies)
    order = np.lexsort((thresholds, study))
    return np.split(order, np.flatnonzero(np.diff(study[order])) + 1)


def _positives(studies: Studies) -> tuple[np.ndarray, np.ndarray]:
    """Shape (rows, 2), for the non-diseased and the diseased: the positives, and the totals."""
    tp, fn, fp, tn = studies.counts[:, :4].T
    return np.c_[fp, tp], np.c_[fp + tn, tp + fn]


def high_is_positive(studies: Studies, thresholds: np.ndarray) -> bool:
    """Whether fewer are positive at a higher threshold: within studies, or else between them."""
    positives, totals = _positives(studies)
    shares = (positives + 0.5) / (totals + 1)
    steps = [np.diff(shares[rows], axis=0) for rows in rows_by_study(studies, thresholds)]
    if votes := np.sign(np.vstack(steps)).sum():
        return bool(votes < 0)
    ranks = np.unique(thresholds, return_inverse=True)[1]
    logits = np.log(shares / (1 - shares))
    with np.errstate(all="ignore"):
        correlation = np.corrcoef(ranks, logits.sum(1))[0, 1] if len(ranks) > 2 else 0.0
    # The t test of a correlation, squared.
    if correlation**2 * (len(ranks) - 2) > _CLEAR**2 * (1 - correlation**2):
        return bool(correlation < 0)
    text = "The counts do not show whether high or low values are positive."
    template = Remedy("Say which, high or low", {"positive": "high"})
    raise InputError(Finding("unknown-direction", text, templates=(template,)))


def allowed_slack(size: Any) -> Any:
    """By how many people a row's total may differ from the `size` of its study's group."""
    return (_SHARE * size).clip(_PEOPLE)


def series_of(studies: Studies, thresholds: np.ndarray, high: bool) -> list[Series]:
    """Where a group's total differs a little, each row is scaled to its commonest, and rounded."""
    positives, totals = _positives(studies)
    above = positives if high else totals - positives
    faults: dict[str, list[str]] = {"twice": [], "totals": [], "order": []}
    found = []
    for rows in rows_by_study(studies, thresholds):
        own, sizes = thresholds[rows], totals[rows]
        size = np.array([Counter(group).most_common(1)[0][0] for group in sizes.T.tolist()])
        slack = np.abs(sizes - size)
        scaled = np.rint(above[rows] * size / np.maximum(sizes, 1))
        for t in np.flatnonzero(np.diff(own) == 0):
            faults["twice"].append(f"{own[t]:g} in {rows_named(studies, rows[t : t + 2])}")
        for g in np.flatnonzero((slack > allowed_slack(size)).any(0)):
            span = f"{sizes[:, g].min()} to {sizes[:, g].max()} {_GROUPS[g]}"
            faults["totals"].append(f"{rows_named(studies, rows)} has {span}")
        for t, g in np.argwhere(np.diff(scaled, axis=0) > slack[1:] + slack[:-1]):
            a, b = positives[rows[t : t + 2], g]
            faults["order"].append(
                f"in {rows_named(studies, rows[t : t + 2])}, {('FP', 'TP')[g]} goes from {a} at "
                f"{own[t]:g} to {b} at {own[t + 1]:g}"
            )
        edges = np.vstack([size, np.minimum.accumulate(scaled), [0, 0]])
        found.append(Series(rows, own, -np.diff(edges, axis=0).T, bool(slack.any())))
    _raise(faults, high)
    return found


def _raise(faults: dict[str, list[str]], high: bool) -> None:
    messages = {
        "twice": "A study can give each threshold once, and these have more rows: {}. Keep one "
        "test, or give different studies different names.",
        "totals": "A study's thresholds must divide the same people, and {}. Check the counts, or "
        "give different groups of people different names.",
        "order": f"With {'high' if high else 'low'} values positive, positives cannot "
        f"{'rise' if high else 'fall'} as the threshold rises, and {{}}. Check those rows.",
    }
    for kind, found in faults.items():
        if found:
            raise InputError(messages[kind].format(listed(found, 5)))
