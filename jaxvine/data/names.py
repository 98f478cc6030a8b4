"""Recognising what a column holds from its name."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from jaxvine.data.studies import CELLS

STUDY = "study"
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
THRESHOLD = "threshold"
ROLES = (*CELLS, *TOTALS, *SHARES)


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
_TEST = (
    "(typeof|nameof)?(index|diagnostic|screening|imaging)?"
    "(tests?|modality|modalities|(bio)?markers?|assays?|technique|tool|instrument|questionnaire)"
    "(names?|type|kind|id|code|method|used|evaluated)?|index|imaging"
)
_THRESHOLD = r"thresh(old)?s?\b|\bcut ?(off|point)|^cut$"

# Names for the column of labels, the most telling first.
_LABELS = (
    "stud(y|ies)(names?|labels?)?|studlab|slab|trial(name)?|(first)?authors?(and)?year",
    "(study|trial)(id|identifier|no|number)",
    "(article|paper)?(first|1st|lead|study)?authors?(names?)?",
    "labels?|names?|citation|paper|article|publication",
    "id",
)


@lru_cache(maxsize=4096)
def role_of(name: str) -> str | None:
    """The cell or total that a column of this name holds, if it is one."""
    if len(name) > 120 or re.search(_SHARE, " ".join(_words(name))):
        return None
    # pandas and R tell repeated names apart by a suffix, and the repeat must not pass unseen.
    name = re.sub(r"\.+\d+$", "", name)
    role = _match(name)
    if role is None and (remark := re.fullmatch(r"(.+?)[(\[](.*)[)\]]\s*", name)):
        role = _match(remark[1])
        if role in CELLS and _match(remark[2]) in set(CELLS) - {role}:
            return None
    # Read as a covariate, such a column would silently turn 3x2 tables into 2x2 tables.
    abbreviated = {"ne", "nep", "nen"}.intersection(_words(name))
    if role is None and (abbreviated or re.search(_UNCLEAR_WORD, compact(name))):
        return NON_EVALUABLE
    return role


def share_of(name: str) -> str | None:
    """Which of SHARES a column of this name holds, if either."""
    match = re.fullmatch(_SHARES, compact(name))
    return match.lastgroup if match else None


@lru_cache(maxsize=4096)
def role_and_test(name: str) -> tuple[str, str] | None:
    """What a name like "tp1" or "CT true positives" holds, and for which test, which may be ""."""

    def role(text: str) -> str | None:
        return _match(text) or share_of(text) or (THRESHOLD if is_bare_threshold(text) else None)

    def is_bare_threshold(text: str) -> bool:
        return bool(re.fullmatch("threshold|cut(off|point)?", compact(text)))

    name = re.sub(r"\.\.\.\d+$", "", name)  # how readr tells repeated names apart
    if len(name) > 120:
        return None
    if whole := role(name):
        return whole, ""
    if re.search(_SHARE, " ".join(_words(name))):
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
    return is_vague and any(re.fullmatch(_SIZE, word) for word in _words(name))


@lru_cache(maxsize=4096)
def is_test(name: str) -> bool:
    return bool(re.fullmatch(_TEST, compact(name)))


@lru_cache(maxsize=4096)
def is_threshold(name: str) -> bool:
    words = " ".join(_words(name))
    other = re.search(
        r"pre ?(specif|defin)|bias|\brob\b|\bref(erence)?\b|\bage\b|type|method", words
    )
    return bool(re.search(_THRESHOLD, words)) and not other


@lru_cache(maxsize=4096)
def names_studies(name: str) -> bool:
    """Whether a column that is not the label says that it, too, identifies studies."""
    others = "(paper|article|publication|citation)(id|no|number)?|pmid|pubmedid|doi|refid"
    return label_rank(name) in (0, 1, 2) or bool(re.fullmatch(others, compact(name)))


def label_rank(name: str) -> int | None:
    """How strongly a name says that its column labels the studies: 0 is the strongest."""
    key = compact(name)
    return next((rank for rank, form in enumerate(_LABELS) if re.fullmatch(form, key)), None)


def is_author(name: str) -> bool:
    return label_rank(name) == 2


@lru_cache(maxsize=4096)
def is_year(name: str) -> bool:
    return bool(re.fullmatch("(pub(lication)?)?(year|yr)(ofpublication|published)?", compact(name)))


def compact(name: str) -> str:
    """A name without case, spaces or punctuation."""
    return "".join(_words(name))


def _match(name: str) -> str | None:
    # "No. of cases" is a count of them, and "No disease" is their opposite.
    words = _words(re.sub(r"(?i)\bno(\.\s|\.$|[\s._]+of(?![a-z]))", " n ", name))
    key = "".join(word for word in words if word not in _FILLERS)
    if not key:
        return "total" if _TOTAL_WORDS.intersection(words) else None
    match = re.fullmatch(_ANY_ROLE, key)
    return match.lastgroup if match else None


def _words(name: str) -> list[str]:
    text = unicodedata.normalize("NFKC", name[:200]).casefold()
    text = re.sub(r"\+(ves?\b|(?!\s*\w))", " positive ", text)
    text = re.sub(r"[-−–](ves?\b|(?=\s*([)\]]|$)))", " negative ", text)
    return re.findall(r"[^\W_]+|%", text)
