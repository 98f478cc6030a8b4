"""Recognising judgements of study quality among a review's columns."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from jaxvine.data.groups import column_of, is_blank, rows_named
from jaxvine.data.names import compact
from jaxvine.data.studies import Studies, Value
from jaxvine.data.table import as_text
from jaxvine.errors import InputError, check_choice
from jaxvine.presentation.quoting import listed, quoted

LOW, UNCLEAR, HIGH = JUDGEMENTS = ("low", "unclear", "high")
BIAS, APPLICABILITY = "Risk of bias", "Applicability"
#: QUADAS-2's domains: MetaDTA's letters for each, and what a column's name holds.
_DOMAINS = {
    "Patient selection": ("ps", "selection|patients?|participants?"),
    "Index test": ("it", "index"),
    "Reference standard": ("rs", "reference|refstand"),
    "Flow and timing": ("ft", "flow|timing"),
}
#: By key, such as rob_ps: the aspect and the domain. Flow and timing has no applicability.
KEYS = {
    f"{prefix}_{short}": (aspect, domain)
    for prefix, aspect in (("rob", BIAS), ("ac", APPLICABILITY))
    for domain, (short, _) in _DOMAINS.items()
    if (prefix, short) != ("ac", "ft")
}
_WORDS = {
    LOW: r"l|low\w*|yes|y",
    HIGH: r"h|high\w*|no|n",
    UNCLEAR: r"u|\?|unclear\w*|unknown|uncertain|someconcerns",
}
_METADTA = {"1": LOW, "2": HIGH, "3": UNCLEAR}
#: The items of the first QUADAS, as RevMan words them. Yes is the good answer to each.
_ITEMS = (
    "representativespectrum|acceptable(reference|delay)|(verification|incorporation)avoided"
    "|resultsblinded|relevantclinical|uninterpretableresults|withdrawals"
)
_TELL = 'quality={"rob_ps": "its name"} (--quality "rob_ps=its name")'
_CODES = 'codes={"1": "low", "2": "high", "3": "unclear"} (--quality-codes 1=low,2=high,3=unclear)'

#: By (aspect, domain), each row's judgement, or None.
Judged = dict[tuple[str, str], list[str | None]]


def judgements(studies: Studies, columns: Any = None, codes: Any = None) -> Judged:
    """QUADAS-2's domains if there are any, and else the first QUADAS's items. It may be empty."""
    if not isinstance(columns, Mapping | None) or not isinstance(codes, Mapping | None):
        raise InputError(f"Name the columns of quality as in {_TELL}, and codes as in {_CODES}.")
    told = {_plain(k): check_choice("judgement", v, JUDGEMENTS) for k, v in (codes or {}).items()}
    found: dict[tuple[str, str], str] = {}
    for name, values in studies._covariates:
        # A column of index tests or reference standards has a domain's name, and other values.
        if (key := _domain(name)) and (_is_explicit(name) or _are_judgements(values)):
            place = key if key not in found else (key[0], f"{key[1]} ({name})")
            found[place] = name
    for key, name in (columns or {}).items():
        found[KEYS[check_choice("domain", str(key).lower(), KEYS)]] = column_of(studies, str(name))[
            0
        ]
    order = [*KEYS.values(), *found]
    found = {key: found[key] for key in order if key in found} or {
        (BIAS, name): name
        for name, values in studies._covariates
        if re.search(_ITEMS, compact(name)) and _are_judgements(values)
    }
    return {key: _read(studies, name, told) for key, name in found.items()}


def _domain(name: str) -> tuple[str, str] | None:
    key = compact(name)
    if short := re.fullmatch("(rob|ac)(ps|it|rs|ft)", key):
        return KEYS.get("_".join(short.groups()))
    if re.search(_ITEMS, key) or re.match("(was|were|did|is|if)\\b", name.casefold()):
        return None  # An item or a signalling question, and no domain.
    aspect = APPLICABILITY if re.search(r"applic|concern|^(ac|app)", key) else BIAS
    domains = [domain for domain, (_, words) in _DOMAINS.items() if re.search(words, key)]
    # "Could the patient flow have introduced bias?" names two, and means the later.
    return (aspect, domains[-1]) if domains and (aspect, domains[-1]) in KEYS.values() else None


def _is_explicit(name: str) -> bool:
    return bool(re.search(r"^rob|^ac(ps|it|rs)$|bias|applicab|quadas", compact(name)))


def _plain(value: Any) -> str:
    text = as_text(value).strip()
    return compact(text) or text


def _word(value: Value) -> str | None:
    return next(
        (name for name, words in _WORDS.items() if re.fullmatch(words, _plain(value))), None
    )


def _are_judgements(values: Sequence[Value]) -> bool:
    words = [
        _word(value)
        for value in set(values)
        if value is not None and (_word(value) or not is_blank(value))
    ]
    return bool(words) and all(words)


def _read(studies: Studies, name: str, told: Mapping[str, str]) -> list[str | None]:
    key, values = compact(name), column_of(studies, name)[1]
    known = _METADTA | dict(told) if re.fullmatch("(rob|ac)(ps|it|rs|ft)", key) else told
    result: list[str | None] = []
    for row, value in enumerate(values):
        text = "" if value is None else _plain(value)
        # Asked about a domain, yes could mean a risk or its absence.
        doubtful = text in ("yes", "y", "no", "n") and not re.search(_ITEMS, key)
        result.append(known.get(text) or (None if doubtful or not text else _word(value)))
        if result[-1] is None and not is_blank(value):
            raise InputError(
                f"{quoted(name, 40)} has {quoted(value, 20)} for {rows_named(studies, [row])}, "
                f"which is not {listed(JUDGEMENTS).replace(' and ', ' or ')}. Say what its values "
                f"mean, as in {_CODES}."
            )
    return result


def no_judgements() -> InputError:
    return InputError(
        "No column holds judgements of study quality. Name them rob_PS, rob_IT, rob_RS, rob_FT, "
        f"ac_PS, ac_IT and ac_RS, or say which they are, as in {_TELL}."
    )
