"""Diagnostic reviews saved by RevMan 5.

Counts are attributes of ANALYSES_AND_DATA/TESTS/TEST/TEST_DATA/TEST_DATA_ENTRY, whose STUDY_ID
refers to a STUDY. Reviews with their references stripped have the identifier alone. A TEST, a
QUALITY_ITEM and a COVARIATE are built alike: a NAME, perhaps named parts, and an entry a study.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field

from jaxvine.data.formats.markup import scan
from jaxvine.data.formats.review_tests import Entry, tables_of_tests
from jaxvine.data.limits import MAX_CELLS, MAX_ROWS, too_large
from jaxvine.data.options import Options
from jaxvine.data.studies import CELLS
from jaxvine.data.table import Table, check_shape
from jaxvine.errors import InputError
from jaxvine.findings import routine
from jaxvine.presentation.quoting import listed, quoted

_KINDS = ("TEST", "QUALITY_ITEM", "COVARIATE")
_JUDGEMENTS = {"UNKNOWN": "unclear"}

# The values of a quality item or a covariate, by study and by test. The test "" is every test.
_Column = dict[tuple[str, str], str]


@dataclass
class _Item:
    identifier: str
    entries: list[dict[str, str]] = field(default_factory=list)


class _Review:
    def __init__(self, content: bytes) -> None:
        self.studies: dict[str, tuple[str, str]] = {}
        self.items: dict[str, list[_Item]] = {kind: [] for kind in _KINDS}
        self._names: dict[str, list[str]] = defaultdict(list)
        self._open: list[dict[str, str]] = []  # the attributes of each element of the path
        scan(content, self._start, self._text)

    def name(self, identifier: str) -> str:
        """What the review calls an item, or a part of one, such as a category."""
        return " ".join("".join(self._names.get(identifier, ())).split())

    def _start(self, path: list[str], attributes: dict[str, str]) -> None:
        if path[0] != "COCHRANE_REVIEW":
            raise InputError(
                "The file is XML or HTML, but not a RevMan 5 review. Save the table as xlsx or CSV."
            )
        self._open[len(path) - 1 :] = [attributes]
        if path[-1] == "STUDY" and "ID" in attributes:
            self.studies[attributes["ID"]] = attributes.get("NAME", ""), attributes.get("YEAR", "")
        elif path[-1] in _KINDS:
            items = self.items[path[-1]]
            items.append(_Item(attributes.setdefault("ID", f"{path[-1].title()} {len(items) + 1}")))
        elif kind := next((kind for kind in _KINDS if kind in path), None):
            is_entry = path[-1] == "TEST_DATA_ENTRY" if kind == "TEST" else "STUDY_ID" in attributes
            if is_entry:
                self.items[kind][-1].entries.append(attributes)
            elif "ID" in attributes and "NAME" in attributes:
                self._names[attributes["ID"]].append(attributes["NAME"])

    def _text(self, path: list[str], words: str) -> None:
        if "NAME" in path and any(kind in path for kind in _KINDS):
            self._names[self._open[path.index("NAME") - 1].get("ID", "")].append(words)


def read_revman(content: bytes, options: Options) -> list[Table]:
    """A table for each test that has data, or one for all if `where` selects by test."""
    if content.count(b"<") > 2 * MAX_CELLS:
        raise too_large(f"more than {2 * MAX_CELLS:,} XML tags")
    if (
        sum(map(content.count, (b"<TEST", b"<STUDY ", b"<QUALITY_ITEM ", b"<COVARIATE ")))
        > MAX_ROWS
    ):
        raise too_large(f"more than {MAX_ROWS:,} entries")
    review = _Review(content)
    columns = [*_covariates(review), *_quality(review)]
    unread = [quoted(name) for name, column in columns if not column]
    columns = [(name, column) for name, column in columns if column]
    tests = [test for test in review.items["TEST"] if test.entries]
    if not tests:
        raise InputError(
            "This RevMan review has no test accuracy data (no TEST_DATA_ENTRY). Give a diagnostic "
            "test accuracy review with its data tables filled in."
        )
    check_shape(sum(len(test.entries) for test in tests), len(columns) + 7)

    def entry_of(test: _Item, attributes: dict[str, str]) -> Entry:
        study = attributes.get("STUDY_ID", "")
        label, year = review.studies.get(study, ("", ""))
        counts = [attributes.get(cell, "") for cell in CELLS[:4]]
        others = (c.get((study, test.identifier)) or c.get((study, "")) for _, c in columns)
        return Entry(label or _name_from_identifier(study), counts, [year, *others])

    by_name = [
        (review.name(test.identifier) or test.identifier, [entry_of(test, x) for x in test.entries])
        for test in tests
    ]
    tables = tables_of_tests(by_name, ["year", *(name for name, _ in columns)], options)
    if unread:
        for table in tables:
            table.notices.append(
                routine("empty-covariates", f"Found no values for the covariates {listed(unread)}.")
            )
    return tables


def _quality(review: _Review) -> list[tuple[str, _Column]]:
    """A column for each item, or for each group of tests that an item was judged for."""
    columns = []
    for item in review.items["QUALITY_ITEM"]:
        groups: dict[str, _Column] = defaultdict(dict)
        for entry in item.entries:
            result = entry.get("RESULT", "")
            key = entry["STUDY_ID"], entry.get("TEST_ID", "")
            groups[entry.get("GROUP_ID", "")][key] = _JUDGEMENTS.get(result, result.lower())
        name = review.name(item.identifier) or item.identifier
        for group, column in groups.items():
            # Even a lone group is named, since its judgements may be of one test alone.
            tests = review.name(group) or (group if len(groups) > 1 else "")
            is_for_all = tests.casefold() in ("", "all tests")
            columns.append((name if is_for_all else f"{name} ({tests})", column))
    return columns


def _covariates(review: _Review) -> list[tuple[str, _Column]]:
    """An entry names one of the covariate's categories, or holds a value."""
    columns = []
    for item in review.items["COVARIATE"]:
        column: _Column = {}
        for entry in item.entries:
            named = (review.name(x) for key, x in entry.items() if "CAT" in key or key == "VALUE")
            if value := next(filter(None, named), entry.get("VALUE")):
                column[entry["STUDY_ID"], entry.get("TEST_ID", "")] = value
        columns.append((review.name(item.identifier) or item.identifier, column))
    return columns


def _name_from_identifier(identifier: str) -> str:
    """Undo the escapes of an XML identifier: STD-O_x0027_Study-2001 is O'Study 2001."""
    name = identifier.removeprefix("STD-").replace("-", " ")
    return re.sub("_x([0-9a-fA-F]{4})_", lambda match: chr(int(match[1], 16)), name)
