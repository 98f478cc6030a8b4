"""Finding rows that are one study, by their names or by the sizes of their groups.

A name alone does not settle it, since an author can have two studies. Nor do sizes alone, since
two studies can be as large as each other.
"""

import math
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from jaxvine.data.names import COVARIATE, TEST, THRESHOLD, is_year, names_studies, spelling
from jaxvine.data.roles import STATED
from jaxvine.data.studies import Studies, Value

# The numbers of diseased and of non-diseased participants.
Sizes = tuple[int, int]

# Two tests of the same people lose a few results each, so their sizes differ by up to this share.
_SAME_PEOPLE = 0.05
# Rows of one author that differ in their test or threshold are one study up to this difference.
_SIMILAR = 0.25
# So many repeats of names, and such a share of the rows, are more than prolific authors.
# The share is higher for names with no year.
_MANY, _LARGE_SHARE, _LARGER_SHARE = 3, 0.25, 0.4
# Equal sizes are repeats if chance gives them this seldom. Counts that come from no table are
# mostly simulated, by the hundred thousand.
_SELDOM, _SELDOM_IF_BARE = 1e-3, 1e-9

_CITATION = re.compile(r"(\D{2,60}?[\W_]*(?:19|20)\d\d)(?!\d)")
_NUMBERED = re.compile(r"(?i)(study|row|id|s|#)?[\W_]*\d+")


class Repeats(NamedTuple):
    """The rows of each study that has several, and the name that shows it, if one does."""

    groups: list[list[int]]
    names: list[str]
    column: str | None = None  # the covariate that holds the names, if the labels do not


def find_repeats(studies: Studies, by_setting: bool = True) -> Repeats | None:
    """With `by_setting`, namesakes with different tests or thresholds are likelier one study."""
    described = studies._described() if by_setting else []
    settings = [values for column, values in described if column.key in (TEST, THRESHOLD)]
    sizes = [(tp + fn + a, fp + tn + b) for tp, fn, fp, tn, a, b in studies.counts.tolist()]
    is_bare = not studies._columns and not studies._covariates
    found = [
        Repeats(groups, [str(names[rows[0]]) for rows in groups], column)
        for column, names, keys, is_name in _namings(studies, is_bare)
        if (groups := _confirmed(grouped(keys), names, is_name, sizes, settings))
    ]
    if groups := _by_size(sizes, _SELDOM_IF_BARE if is_bare else _SELDOM):
        found.append(Repeats(groups, []))
    # Names explain more than sizes do, which count for half.
    return max(found, key=lambda r: extra(r.groups) / (1 if r.names else 2), default=None)


def grouped(keys: Iterable[Hashable]) -> list[list[int]]:
    """The positions of each key that occurs more than once. None is no key."""
    rows = defaultdict(list)
    for row, key in enumerate(keys):
        rows[key].append(row)
    return [group for key, group in rows.items() if len(group) > 1 and key is not None]


def extra(groups: list[list[int]]) -> int:
    """How many more rows there are than studies."""
    return sum(map(len, groups)) - len(groups)


def _namings(
    studies: Studies, is_bare: bool
) -> Iterator[tuple[str | None, Sequence[Value], Sequence[Hashable], bool]]:
    """Each way to name the rows: its column, the names, their keys, and if they must be names."""
    labels = studies.labels
    if is_bare and labels[0] == "Study 1" and len(set(labels)) == len(labels):
        return
    years = next((values for name, values in studies._covariates if is_year(name)), None)

    def keys(names: Sequence[Value]) -> list[Hashable]:
        return [
            None if name is None else (spelling(name), years and years[row])
            for row, name in enumerate(names)
        ]

    yield None, labels, keys(labels), True
    # "Alder 2011 (CT)" and "Alder 2011b" are both Alder 2011.
    stems = [match[1] if (match := _CITATION.match(label)) else label for label in labels]
    if stems != list(labels):
        yield None, stems, keys(stems), False
    is_unnamed = all(map(_NUMBERED.fullmatch, labels))
    for described, values in studies._described():
        if described.key != COVARIATE or described.ground == STATED:
            continue
        column = described.name
        distinct = set(values) - {None}
        is_text = any(isinstance(value, str) for value in distinct)
        if not 1 < len(distinct) < len(values) or not (is_text or names_studies(column)):
            continue
        cited = sum(bool(_CITATION.match(str(value))) for value in distinct) > 0.8 * len(distinct)
        # A few citations are more likely the criteria or the guidelines that the studies followed.
        if names_studies(column) or (cited and len(distinct) > 3):
            yield column, values, keys(values), is_unnamed
        elif _is_one_size_each(grouped(values), studies):
            yield column, values, values, False


def _is_one_size_each(groups: list[list[int]], studies: Studies) -> bool:
    """Whether the values of a column with no telling name go with the sizes, as names would."""
    totals = studies.counts.sum(axis=1).tolist()
    alike = [rows for rows in groups if all(_near(totals[rows[0]], totals[i]) for i in rows)]
    return len({totals[rows[0]] for rows in alike}) > 1 and extra(alike) >= 0.75 * extra(groups)


def _near(a: int, b: int, share: float = _SAME_PEOPLE) -> bool:
    return abs(a - b) <= share * max(a, b)


def _confirmed(
    groups: list[list[int]],
    names: Sequence[Value],
    is_name: bool,
    sizes: list[Sizes],
    settings: Sequence[Sequence[Value]],
) -> list[list[int]]:
    """Of the rows that share a name, those that share participants too."""
    if not is_name:
        return [run for rows in groups for run in _runs(rows, sizes) if len(run) > 1]

    def has_digit(rows: list[int]) -> bool:
        # With a year or a number, a name is a study's and not just an author's.
        return any(map(str.isdigit, str(names[rows[0]])))

    def is_one_study(rows: list[int]) -> bool:
        if len(_runs(rows, sizes)) < len(rows):
            return True
        pairs = list(pairwise(sorted(sizes[row] for row in rows)))
        is_specific = has_digit(rows)
        if is_specific and any(x == y for a, b in pairs for x, y in zip(a, b, strict=True)):
            return True  # one group against several others
        differs = any(len({values[row] for row in rows}) > 1 for values in settings)
        similar = any(_near(sum(a), sum(b), _SIMILAR) for a, b in pairs)
        return differs and (is_specific or similar)

    share = _LARGE_SHARE if all(map(has_digit, groups)) else _LARGER_SHARE
    if extra(groups) >= max(_MANY, share * len(sizes)):
        return groups
    return list(filter(is_one_study, groups))


def _runs(rows: list[int], sizes: list[Sizes]) -> list[list[int]]:
    """The rows, split into those of nearly the same sizes."""
    runs: list[list[int]] = []
    for row in sorted(rows, key=sizes.__getitem__):
        if not runs or not all(map(_near, sizes[runs[-1][-1]], sizes[row])):
            runs.append([])
        runs[-1].append(row)
    return runs


def _by_size(sizes: list[Sizes], seldom: float) -> list[list[int]]:
    """The rows with the same two group sizes, if there are more of them than chance explains."""
    if len(set(sizes)) > len(sizes) - 2:
        return []
    totals = list(map(sum, sizes))
    if len(set(totals)) == 1:
        return []  # one size for all is a design, and tells no study from another
    groups = [
        rows
        for rows in grouped(sizes)
        if 0 not in (size := sizes[rows[0]])
        # Many case-control studies take 50 and 50. Only as neighbours are such rows suspect.
        and (size[0] != size[1] or rows[-1] - rows[0] < len(rows))
    ]
    # Independent studies of one total split it alike most often when they share one prevalence.
    trials, expected = 0, 0.0
    for rows in grouped(totals):
        total, count = totals[rows[0]], len(rows)
        share = sum(sizes[row][0] for row in rows) / max(total * count, 1)
        alike = 1.2 / max(math.sqrt(4 * math.pi * total * share * (1 - share)), 1.2)
        trials += count - 1
        expected += count - (1 - (1 - alike) ** count) / alike
    seen = extra(groups)
    if seen < 2 or seen <= expected:
        return []
    # Chernoff's bound on the chance of so many.
    log_chance = seen * math.log(expected / seen)
    if missed := trials - seen:
        log_chance += missed * math.log((trials - expected) / missed)
    return groups if log_chance < math.log(seldom) else []
