"""Tables that cross-classify two tests, in eight counts a study.

They are read as a row for each study and test, with two more columns for those who are positive on
both. That loses nothing, and other analyses can use each test's own table.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from jaxvine.data.columns import lay_out
from jaxvine.data.extract import extract
from jaxvine.data.groups import with_columns
from jaxvine.data.names import STUDY, role_of
from jaxvine.data.options import Options
from jaxvine.data.studies import CELLS, Studies
from jaxvine.data.table import Table
from jaxvine.errors import InputError
from jaxvine.presentation.quoting import listed, quoted

TEST = "test"
BOTH = ("both_positive_diseased", "both_positive_non_diseased")
#: Which results of (first test, second test) count as positive: for each test, and for both.
_POSITIVE = ({"11", "10"}, {"11", "01"}, {"11"})


def crossed_columns(header: Sequence[str]) -> dict[tuple[bool, str], int]:
    """By (diseased, results of the two tests such as "10"), the column of each of eight counts.

    Empty unless most have a column, and none has two.
    """
    found = [(key, column) for column, name in enumerate(header) if (key := _crossed(name))]
    return dict(sorted(found, reverse=True)) if len(dict(found)) == len(found) > 4 else {}


def _crossed(name: str) -> tuple[bool, str] | None:
    text = unicodedata.normalize("NFKC", name[:120]).casefold().replace("−", "-")
    if digits := re.fullmatch(r"[ny]_?([01]{2})([01])", text):  # As CopulaREMADA has them.
        return digits[2] == "1", digits[1]
    groups = (
        (False, r"(non?|not)[\W_]*diseased?|healthy|controls?|nd|h"),
        (True, "diseased?|dis|cases?|d"),
    )
    for diseased, words in groups:
        rest, count = re.subn(f"(?<![a-z])({words})(?![a-z])", " ", text)
        if count == 1:
            if re.search(r"(test|t)[\W_]*2.*(test|t)[\W_]*1|\bb\b.*\ba\b", rest):
                return None
            rest = re.sub(r"(?<![a-z])((test|t)[\s_]*[12ab]|[ab])", " ", rest)
            rest = re.sub("neg(ative)?", "0", re.sub("pos(itive)?", "1", rest))
            signs = (
                rest
                if re.search(r"\w", rest.replace("_", ""))
                else rest.replace("+", "1").replace("-", "0")
            )
            signs = re.sub(r"[\W_]", "", signs).replace("p", "1").replace("n", "0")
            return (diseased, signs) if re.fullmatch("[01]{2}", signs) else None
    return None


def read_crossed(table: Table, options: Options, source: str | None) -> Studies | None:
    """None for any other table, and for one that also has a test's own four counts."""
    header = table.header or []
    found = crossed_columns(header)
    ordinary = options.columns.keys() & set(CELLS) or set(CELLS[:4]) <= set(map(role_of, header))
    if not found or ordinary:
        return None
    cells = product((True, False), ("11", "10", "01", "00"))
    if missing := [_describe(*key) for key in cells if key not in found]:
        raise InputError(
            f"Two tests that are cross-classified need eight counts, and there is no column for "
            f"{listed(missing)}. Add it under that name, with 0 where there was nobody."
        )
    told = dict(zip(CELLS[:4], (str(column + 1) for column in found.values()), strict=False))
    layout = lay_out(table, replace(options, columns=options.columns | told))
    covariates = [column for column in layout.covariates if column not in found.values()]
    label = [column for column in layout.label if column not in found.values()]

    def read(positive: set[str]) -> Studies:
        formulas = {
            cell: {at: 1 for key, at in found.items() if (key[0], key[1] in positive) == wanted}
            for cell, wanted in zip(CELLS, product((True, False), repeat=2), strict=False)
        }
        own = replace(layout, formulas=formulas, covariates=covariates, label=label, notices=[])
        return extract(table, replace(own, spare_totals={}), options, source)

    first, second, both = map(read, _POSITIVE)
    notice = (
        "Read the tests '1' and '2', which are cross-classified: "
        f"{quoted(header[found[True, '10']])} "
        "counts the diseased who are positive on test 1 and negative on test 2."
    )
    studies = first.take(np.repeat(np.arange(len(first)), 2))
    studies = replace(
        studies,
        counts=np.stack([first.counts, second.counts], 1).reshape(-1, len(CELLS)),
        notices=(*first.notices, notice),
        _columns=tuple((role, name) for role, name in first.columns.items() if role == STUDY)
        + tuple((_describe(*key), header[at]) for key, at in found.items()),
    )
    return with_pairs(studies, both.counts[:, [0, 2]])


def with_pairs(studies: Studies, both: np.ndarray) -> Studies:
    """For rows that alternate between the two tests."""
    joint = dict(zip(BOTH, np.repeat(both, 2, 0).T.tolist(), strict=True))
    return with_columns(studies, {TEST: ["1", "2"] * len(both), **joint})


def _describe(diseased: bool, results: Sequence[str]) -> str:
    return f"{'diseased' if diseased else 'healthy'}_{results}"
