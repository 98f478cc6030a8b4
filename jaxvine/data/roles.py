"""The one step that gives each column its role.

A role is stated by the user, or follows from a whole name on one of the lists in `names` and
`quality_names`. Whatever is weaker becomes a proposal, and the column stays a covariate.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from jaxvine.data import names as lists
from jaxvine.data.names import COVARIATE, DESIGN, STUDY, TEST, THRESHOLD, UNUSED, compact
from jaxvine.data.numerals import is_missing, is_number
from jaxvine.data.quality_names import quality_columns
from jaxvine.data.quality_tools import answer_of, domain_of, judgement_of
from jaxvine.data.table import as_text
from jaxvine.data.values import CELLS, Covariates, Value

COUNT, TOTAL, QUALITY = "count", "total", "quality domain"
ROLES = (COUNT, TOTAL, STUDY, TEST, THRESHOLD, DESIGN, QUALITY, COVARIATE, UNUSED)

# The grounds on which a column has its role.
STATED = "stated"
BY_NAME = "name"
FIRST_COLUMN = "first column"
EMPTY = "empty"
ROW_NUMBERS = "row numbers"
NOT_NEEDED = "not needed"
BY_DEFAULT = "default"
#: Of a column that is not in the file, such as the one that names tests that stood side by side.
FROM_LAYOUT = "layout"

_MODALITIES = frozenset(
    ["ct", "mri", "mr", "pet", "petct", "spect", "ultrasound", "xray", "elisa", "pcr"]
)
_CASE_CONTROL = re.compile(
    r"(?i)(?<!non.)(?<!not.)(?<!not.a.)(?<![a-z])(case[\W_]*control|two[\W_]*gate)"
)


@dataclass(frozen=True)
class Column:
    """What one column is taken for.

    Attributes:
        name: Its name, made distinct from the other columns' names.
        key: What it holds, as a key of `columns`: "TP", "diseased", "test", "rob_ps".
        ground: Why it has that key.
        proposal: A key that it may deserve, which is not used until the user states it.
        part: In a side-by-side table, the test or threshold that it belongs to.
        selects: Whether the rows were selected by naming some of its values.
    """

    name: str
    key: str = COVARIATE
    ground: str = BY_DEFAULT
    proposal: str | None = None
    part: str | None = None
    selects: bool = False

    @property
    def role(self) -> str:
        """One of `ROLES`."""
        if self.key in (*CELLS, *lists.SHARES, *lists.PAIRED):
            return COUNT
        if self.key in lists.TOTALS:
            return TOTAL
        return QUALITY if domain_of(self.key) else self.key


#: A table's columns, each with a value for every row. A blank is "" or None.
Cells = Sequence[Sequence[Value]]


def assign_roles(
    header: Sequence[str],
    cells: Cells,
    settled: Mapping[int, tuple[str, str]],
    headings: Sequence[str],
) -> list[Column]:
    """The role of each column of a table. It never fails, whatever the table lacks.

    Args:
        header: The names as the file has them.
        settled: By position, the key and ground of the columns that the user or the layout fixes.
        headings: What the upper row of a two-row header says of each column, or "".
    """
    names = distinct_names(header, headings)
    filled = [[cell for cell in column if cell not in ("", None)] for column in cells]
    found = {place: Column(names[place], *given) for place, given in settled.items()}
    taken = {column.key for column in found.values()}
    has_shares = any(map(lists.share_of, header)) or not taken.isdisjoint(lists.SHARES)

    def free() -> list[int]:
        return [place for place in range(len(header)) if place not in found]

    for place in free():
        key, ground = _as_count(header[place], filled[place], has_shares)
        if key is not None and key not in taken:
            found[place] = Column(names[place], key, ground)
    if STUDY not in taken and (label := _label_column(header, filled, found)):
        found[label[0]] = Column(names[label[0]], STUDY, label[1])
    rest = free()
    described = _descriptive_roles(
        [header[place] for place in rest],
        [filled[place] for place in rest],
        [headings[place] for place in rest],
        taken,
    )
    for place, column in zip(rest, described, strict=True):
        found[place] = replace(column, name=names[place])
    return [found[place] for place in range(len(header))]


def covariate_roles(covariates: Covariates, known: Sequence[Column]) -> list[Column]:
    """The same step for covariates that came from no table, beside the `known` columns."""
    names = [name for name, _ in covariates]
    filled = [[value for value in values if value is not None] for _, values in covariates]
    taken = {column.key for column in known if column.ground == STATED or column.role == QUALITY}
    return _descriptive_roles(names, filled, [""] * len(names), taken)


def distinct_names(header: Sequence[str], headings: Sequence[str]) -> list[str]:
    """Names that repeat are told apart by the headings above them, or else by their numbers."""
    uses = Counter(header)
    names = [
        f"{heading}: {name}" if name and heading and uses[name] > 1 else name
        for name, heading in zip(header, headings, strict=True)
    ]
    uses = Counter(names)
    for place, name in enumerate(names):
        if not name:
            names[place] = f"column {place + 1}"
        elif uses[name] > 1:
            names[place] = f"{header[place]} (column {place + 1})"
    return names


def _as_count(name: str, values: Sequence[Value], has_shares: bool) -> tuple[str | None, str]:
    """The key and ground of a count, a total, or a column with nothing to read."""
    if not name or re.fullmatch(r"Unnamed: \d+", name):
        texts = [as_text(value or 0) for value in values]
        if any(texts == [str(first + i) for i in range(len(texts))] for first in (0, 1)):
            return UNUSED, ROW_NUMBERS if texts else EMPTY
    key = lists.role_of(name) or lists.share_of(name)
    if key in lists.TOTALS and not any(str(value)[:1].isdigit() for value in values):
        return None, BY_DEFAULT  # such as "Disease" or "Controls", described in words
    # Where shares can stand in for the four cells, a template's columns for those may be empty.
    if not values and key in (CELLS if has_shares else CELLS[4:]):
        return UNUSED, EMPTY
    return key, BY_NAME


def _label_column(
    header: Sequence[str], filled: Cells, found: Mapping[int, Column]
) -> tuple[int, str] | None:
    """The position of the column that names the studies, and the ground for it."""

    def is_text(place: int) -> bool:
        return 2 * sum(is_number(value or 0) for value in filled[place]) < len(filled[place])

    candidates = [
        (not is_text(place), rank, place)
        for place, name in enumerate(header)
        if place not in found and filled[place] and (rank := lists.label_rank(name)) is not None
    ]
    if candidates:
        return min(candidates)[2], BY_NAME
    # Row names have no column name. Texts that all differ join no rows, and so change no result.
    read = (
        place for place in range(len(header)) if place not in found or found[place].key != UNUSED
    )
    first = next(read, None)
    if first is None or first in found or not is_text(first) or _listed_key(header[first]):
        return None
    if not header[first] or len(set(filled[first])) == len(filled[first]):
        return first, FIRST_COLUMN
    return None


def _descriptive_roles(
    names: Sequence[str], filled: Cells, headings: Sequence[str], taken: set[str]
) -> list[Column]:
    """Tests, thresholds, designs, domains and covariates. A key in `taken` has its column."""
    present = [[value for value in values if value not in ("NA", "NR")] for values in filled]
    domains = quality_columns(names, present, headings)
    is_assessment = sum(domain is not None for domain in domains) > 1
    columns = []
    for name, values, domain in zip(names, present, domains, strict=True):
        key, proposal = _listed_key(name), None
        if key in (TEST, THRESHOLD) and _are_judgements(values):
            key = None
        # "Index test" over codes is a domain beside other domains, and else names the tests.
        if domain and not domain.proposed:
            key = domain.domain.key
        elif domain and (is_assessment or key is None):
            key, proposal = None, domain.domain.key
        elif key is None:
            proposal = _proposal(name, values)
        if key is not None and key not in taken:
            columns.append(Column(name, key, BY_NAME))
        else:
            columns.append(Column(name, proposal=None if proposal in taken else proposal))
    return columns


def _listed_key(name: str) -> str | None:
    if lists.TEST_NAMES.holds(name):
        return TEST
    if lists.THRESHOLD_NAMES.holds(lists.without_unit(name)):
        return THRESHOLD
    return DESIGN if lists.DESIGN_NAMES.holds(name) else None


def _are_judgements(values: Sequence[Value]) -> bool:
    words = set(values)
    return bool(words) and all(
        isinstance(word, str) and len(word) > 1 and (answer_of(word) or judgement_of(word))
        for word in words
    )


def _proposal(name: str, values: Sequence[Value]) -> str | None:
    """The key that a part of the name, or the values, suggest."""
    levels = {value for value in values if value is not None and not is_missing(value)}
    numeric = bool(levels) and all(map(is_number, levels))
    words = lists.words_of(name)
    if numeric and lists.mentions_non_evaluable(name):
        return lists.NON_EVALUABLE
    if any(_CASE_CONTROL.search(str(level)) for level in levels) or "casecontrol" in compact(name):
        return DESIGN
    # The reference standard is a test too, and can have a threshold.
    if not levels or re.search("ref|gold|standard|verif|confirm|compar", compact(name)):
        return None
    if re.search(r"thresh|\bcut ?(off|point)", " ".join(words)):
        is_other = re.search(r"pre ?(specif|defin)|bias|\b(rob|age)\b|type|method", " ".join(words))
        return None if is_other or _are_judgements(list(levels)) else THRESHOLD
    if all(compact(str(level)) in _MODALITIES for level in levels):
        return TEST
    return None


def case_control_marks(name: str, values: Sequence[Value]) -> set[str]:
    """The values of a column of designs that mark a case-control study."""
    levels = {as_text(value) for value in values if value is not None}
    if marks := {level for level in levels if _CASE_CONTROL.search(level)}:
        return marks
    words: tuple[str, ...] = ("cc",)
    if "casecontrol" in compact(name):
        # QUADAS-2 asks: "Was a case-control design avoided?"
        is_denied = re.search("avoid|(non|not|no)a?case", compact(name))
        words = ("no", "n", "false", "0") if is_denied else ("yes", "y", "true", "1", "x")
    return {level for level in levels if compact(level) in words}
