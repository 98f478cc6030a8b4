"""The lists of names by which columns are recognised. A name counts only as a whole."""

import re
import unicodedata
from collections.abc import Hashable, Sequence
from difflib import get_close_matches
from functools import lru_cache
from typing import NamedTuple

from jaxvine.data.values import CELLS
from jaxvine.errors import InputError
from jaxvine.findings import Finding
from jaxvine.presentation.quoting import listed, quoted

STUDY, TEST, THRESHOLD, DESIGN = "study", "test", "threshold", "design"
COVARIATE, UNUSED = "covariate", "unused"
NON_EVALUABLE = "non_evaluable"

# Each total, and the cells that it adds up.
TOTALS = {
    NON_EVALUABLE: ("NEP", "NEN"),
    "diseased": ("TP", "FN", "NEP"),
    "non_diseased": ("FP", "TN", "NEN"),
    "test_positive": ("TP", "FP"),
    "test_negative": ("FN", "TN"),
    "total": CELLS,
}
SHARES = ("sensitivity", "specificity")
COUNT_KEYS = (*CELLS, *TOTALS, *SHARES)
#: The counts of two cross-classified tests. "10" is positive on the first test alone.
PAIRED = tuple(
    f"{group}_{results}"
    for group in ("diseased", "healthy")
    for results in ("11", "10", "01", "00")
)


class Group(NamedTuple):
    """The roles that belong to the diseased, or to the non-diseased."""

    size: str
    right: str
    wrong: str
    non_evaluable: str
    share: str


GROUPS = (
    Group("diseased", "TP", "FN", "NEP", "sensitivity"),
    Group("non_diseased", "TN", "FP", "NEN", "specificity"),
)

# The patterns below see a name in lower case, without spaces, punctuation or filler words.
_FILLERS = frozenset(
    [
        "n",
        "nr",
        "num",
        "number",
        "numbers",
        "count",
        "counts",
        "of",
        "the",
        "in",
        "among",
        "and",
        "result",
        "results",
        "patients",
        "participants",
        "subjects",
        "group",
        "total",
    ]
)
_POSITIVE = "pos(?:itives?)?"
_NEGATIVE = "neg(?:atives?)?"
_CONDITION = "(?:disease|(?:target)?condition)"
_STATUS = f"(?:d|dis|{_CONDITION}|ref(?:erence)?(?:standard)?|goldstandard)"
_DISEASED = (
    f"(?:diseased?|dis|cases?|sick|with{_CONDITION}|{_CONDITION}present|{_STATUS}{_POSITIVE})"
)
_NON_DISEASED = (
    f"(?:(?:non|not|un)(?:diseased?|dis|cases?)|controls?|healthy|(?:without|no){_CONDITION}"
    f"|{_CONDITION}(?:absent|free)|{_STATUS}{_NEGATIVE})"
)
_UNCLEAR_WORD = (
    "(?:(?:non|not|un|in)(?:evaluable|evaluated|interpretable|assessable|diagnostic|conclusive)"
    "|(?:non|un)eval|indeterminate|indeterminant|equivocal)s?"
)
# These mean other things too, so they count only when the name says nothing else.
_UNCLEAR_ALONE = "ne|(?:invalid|intermediate|uncertain|undetermined|inadequate)s?"
_UNCLEAR = f"(?:(?:{_UNCLEAR_WORD}|{_UNCLEAR_ALONE})+(?:tests?)?)"


def _cell(short: str, truth: str, sign: str) -> str:
    """The last form names the results of the index test and the reference: "index1_ref0"."""
    results = [f"(?:1|{_POSITIVE})", f"(?:0|{_NEGATIVE})"][:: 1 if sign == _POSITIVE else -1]
    crossed = f"index(?:test)?{results[0]}ref(?:erence)?(?:standard)?{results[truth == 'false']}"
    return f"n?{short}s?|{truth[0]}{sign}|(?:{short})?{truth}{sign}(?:{short})?|{crossed}"


def _split(short: str, group: str) -> str:
    return f"{short}|(?:{short})?(?:{_UNCLEAR}{group}|{group}{_UNCLEAR})(?:{short})?"


_PATTERNS = {
    "TP": _cell("tp", "true", _POSITIVE),
    "FN": _cell("fn", "false", _NEGATIVE),
    "FP": _cell("fp", "false", _POSITIVE),
    "TN": _cell("tn", "true", _NEGATIVE),
    "NEP": _split("nep", f"(?:{_DISEASED}|{_POSITIVE}|d)"),
    "NEN": _split("nen", f"(?:{_NON_DISEASED}|{_NEGATIVE}|nd)"),
    NON_EVALUABLE: _UNCLEAR,
    "diseased": f"n?{_DISEASED}",
    "non_diseased": f"n?{_NON_DISEASED}",
    "test_positive": f"(?:index)?test{_POSITIVE}|{_POSITIVE}tests?",
    "test_negative": f"(?:index)?test{_NEGATIVE}|{_NEGATIVE}tests?",
    "total": "samplesize|ntotal|totaln|ntot",
}
_ANY_ROLE = "|".join(f"(?P<{role}>{pattern})" for role, pattern in _PATTERNS.items())
_TOTAL_WORDS = frozenset(["n", "total", "patients", "participants", "subjects"])
_SHARE = r"%|percent|\bpct\b|\brates?\b|\bprop(ortion)?\b|\bfraction\b"
_SHARES = (
    "(?:(?P<sensitivity>sensitivity|sensi?|sen?|sn|tpr)|(?P<specificity>specificity|speci?|spe?|tnr))"
    r"(?:%|in|pct|percent(?:age)?|estimate|9\d%?ci)*"
)
_SIZE = r"(n|num|size|total|tot|denom(inator)?)\d?|n(d|nd|h|pos|neg)"


class NameList(NamedTuple):
    """Whole names: one of the `words`, alone or with one of `before`, one of `after`, or both.

    Each field lists its entries with commas. Case, punctuation and a plural s make no difference.
    """

    words: str
    before: str = ""
    after: str = ""

    def holds(self, name: str) -> bool:
        return bool(_pattern_of(self).fullmatch(compact(name)))


@lru_cache
def _pattern_of(names: NameList) -> re.Pattern[str]:
    words, before, after = ("|".join(map(compact, entries.split(","))) for entries in names)
    return re.compile(f"({before})?({words})s?({after})?s?")


TEST_NAMES = NameList(
    "test, modality, modalities, marker, biomarker, assay, technique, tool, instrument, "
    "questionnaire, imaging",
    before="index, diagnostic, screening, imaging, type of, name of, type of index, name of index",
    after="name, type, kind, id, code, method, used, evaluated",
)
THRESHOLD_NAMES = NameList(
    "threshold, thresh, cut-off, cut point, cut-off point, cut",
    before="test, index test, positivity, diagnostic",
    after="value, level, score, used",
)
#: The name of a threshold may end in one of these, or in brackets that hold a "/".
UNITS = (
    "%, ppb, ppm, mm, cm, mmHg, kPa, mg/L, mg/dL, ng/L, ng/mL, pg/mL, ug/L, ug/g, U/L, U/mL, "
    "IU/mL, mmol/L"
)
DESIGN_NAMES = NameList(
    "design, study type, type of study, case-control, case-control design avoided, "
    "was a case-control design avoided",
    before="study",
    after="type, design, study",
)
AUTHOR_NAMES = NameList(
    "author",
    before="first, 1st, lead, study, article, paper, article first, paper first",
    after="name",
)
#: Names for the column of labels, the most telling first.
STUDY_NAMES = (
    NameList(
        "study, studies, studlab, slab, trial, author year, author and year",
        before="first",
        after="name, label, lab",
    ),
    NameList(
        "study id, study identifier, study no, study number, trial id, trial no, trial number"
    ),
    AUTHOR_NAMES,
    NameList("label, name, citation, paper, article, publication"),
    NameList("id"),
)


@lru_cache(maxsize=4096)
def role_of(name: str) -> str | None:
    """The cell or total that a column of this name holds, if it is one."""
    if len(name) > 120 or re.search(_SHARE, " ".join(words_of(name))):
        return None
    # pandas and R tell repeated names apart by a suffix, and the repeat must not pass unseen.
    name = re.sub(r"\.+\d+$", "", name)
    role = _match(name)
    if role is None and (remark := re.fullmatch(r"(.+?)[(\[](.*)[)\]]\s*", name)):
        role = _match(remark[1])
        if role in CELLS and _match(remark[2]) in set(CELLS) - {role}:
            return None
    return role


def mentions_non_evaluable(name: str) -> bool:
    """Whether a part of a name speaks of non-evaluable results, and not of their share."""
    words = words_of(name)
    if re.search(_SHARE, " ".join(words)):
        return False
    return bool({"ne", "nep", "nen"}.intersection(words) or re.search(_UNCLEAR_WORD, compact(name)))


def share_of(name: str) -> str | None:
    """Which of SHARES a column of this name holds, if either."""
    match = re.fullmatch(_SHARES, compact(name))
    return match.lastgroup if match else None


@lru_cache(maxsize=4096)
def role_and_test(name: str) -> tuple[str, str] | None:
    """What a name like "tp1" or "CT true positives" holds, and for which test, which may be ""."""

    def role(text: str) -> str | None:
        if re.search("[<>≤≥]", text):
            return None  # The sign belongs to the set's name, as in "TP ≥10".
        is_threshold = compact(text) == "c" or THRESHOLD_NAMES.holds(text)
        return _match(text) or share_of(text) or (THRESHOLD if is_threshold else None)

    name = re.sub(r"\.\.\.\d+$", "", name)  # how readr tells repeated names apart
    if len(name) > 120:
        return None
    if whole := role(name):
        return whole, ""
    if re.search(_SHARE, " ".join(words_of(name))):
        return None
    # A test's name ends at punctuation, at a digit, or where the case changes.
    edges = r"(?<=[^\W_])(?=[\W_])|(?<=\D)(?=\d)|(?<=\d)(?=\D)|(?<=[a-z])(?=[A-Z])|(?<=^[TF][PN])"
    cuts = [match.start() for match in re.finditer(edges, name)]
    splits = [(name[:i], name[i:]) for i in reversed(cuts)] + [(name[i:], name[:i]) for i in cuts]
    found = [
        (kind, test)
        for part, rest in splits
        if (kind := role(part.rstrip(" -–"))) and (test := rest.strip(" _.,:;-–()[]"))
    ]
    # "TP + FN" is a sum, and not the TP of a test called FN.
    found = [(kind, test) for kind, test in found if _match(test) not in CELLS]
    return next((one for one in found if one[0] in CELLS), found[0] if found else None)


def is_size(name: str) -> bool:
    """Whether a name like "n1" says that its column is a size, without saying of what."""
    is_vague = role_of(name) in (None, "total")
    return is_vague and any(re.fullmatch(_SIZE, word) for word in words_of(name))


def without_unit(name: str) -> str:
    """A name such as "Cut-off (ng/mL)" or "threshold_ppb", compact and without its unit."""
    name = re.sub(r"[(\[][^()]*/[^()]*[)\]]\s*$", "", name[:200])
    return re.sub(f"(in)?({'|'.join(map(compact, UNITS.split(',')))})$", "", compact(name))


def crossed_columns(header: Sequence[str]) -> dict[str, int]:
    """For each of `PAIRED`, its column. Empty unless most have a column, and none has two."""
    found = [
        (f"{'diseased' if cell[0] else 'healthy'}_{cell[1]}", column)
        for column, name in enumerate(header)
        if (cell := _crossed(name))
    ]
    return dict(found) if len(dict(found)) == len(found) > len(PAIRED) / 2 else {}


def _crossed(name: str) -> tuple[bool, str] | None:
    """Whether a name like "D+ T1+ T2-" is of the diseased, and its two results, such as "10"."""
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


@lru_cache(maxsize=4096)
def names_studies(name: str) -> bool:
    """Whether a column that is not the label says that it, too, identifies studies."""
    others = "(paper|article|publication|citation)(id|no|number)?|pmid|pubmedid|doi|refid"
    return label_rank(name) in (0, 1, 2) or bool(re.fullmatch(others, compact(name)))


def label_rank(name: str) -> int | None:
    """How strongly a name says that its column labels the studies: 0 is the strongest."""
    return next((rank for rank, names in enumerate(STUDY_NAMES) if names.holds(name)), None)


@lru_cache(maxsize=4096)
def is_year(name: str) -> bool:
    return bool(re.fullmatch("(pub(lication)?)?(year|yr)(ofpublication|published)?", compact(name)))


def compact(name: str) -> str:
    """A name without case, spaces or punctuation."""
    return "".join(words_of(name))


def spelling(name: object) -> Hashable:
    """The words and numbers of a study's name, so that "Alder, 2011" and "alder_2011" are one."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return tuple(re.findall(r"[^\W\d_]+|\d+", text)) or text


def nearest(name: str, known: Sequence[str], most: int = 1) -> str:
    """A question that offers the known names most like this one, after a space, or else ""."""
    spelt = {other[:200].casefold(): other for other in known if other}
    wanted = name[:200].casefold()
    close = get_close_matches(wanted, spelt, most)
    close = close or [other for other in spelt if wanted and other.startswith(wanted)][:most]
    return f" Did you mean {' or '.join(quoted(spelt[x]) for x in close)}?" if close else ""


def find_column(header: Sequence[str], name: str) -> int:
    """The column that the user means by a name, however they spell it, or by a number from 1."""
    for form in (str, str.casefold, compact):
        matches = [i for i, title in enumerate(header) if title and form(title) == form(name)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            text = (
                f"Columns {listed(str(i + 1) for i in matches)} are all named {quoted(name)}. "
                "Give the number of the one you mean in place of its name."
            )
            raise InputError(Finding("ambiguous-column", text))
    if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= len(header):
        return int(name) - 1
    text = f"There is no column {quoted(name)}.{nearest(name, header)} {available(header)}"
    raise InputError(Finding("unknown-column", text))


def available(names: Sequence[str]) -> str:
    return f"The columns are {listed((quoted(name, 40) for name in names if name), 30)}."


def _match(name: str) -> str | None:
    # "No. of cases" is a count of them, and "No disease" is their opposite.
    words = words_of(re.sub(r"(?i)\bno(\.\s|\.$|[\s._]+of(?![a-z]))", " n ", name))
    key = "".join(word for word in words if word not in _FILLERS)
    if not key:
        return "total" if _TOTAL_WORDS.intersection(words) else None
    match = re.fullmatch(_ANY_ROLE, key)
    return match.lastgroup if match else None


def words_of(name: str) -> list[str]:
    text = unicodedata.normalize("NFKC", name[:200]).casefold()
    text = re.sub(r"\+(ves?\b|(?!\s*\w))", " positive ", text)
    text = re.sub(r"[-−–](ves?\b|(?=\s*([)\]]|$)))", " negative ", text)
    return re.findall(r"[^\W_]+|%", text)
