"""Which columns hold judgements of study quality, from their whole names.

A name is on the list if it is a key, one of the tools' own questions, or a domain with nothing
beside it but words for the aspect and the tool. Whatever is weaker is only proposed.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

from jaxvine.data.quality_tools import (
    ADDED_ITEMS,
    DOMAINS,
    QUADAS,
    UNCLEAR,
    Domain,
    answer_of,
    domain_of,
    judgement_of,
    letters,
)


class QualityColumn(NamedTuple):
    """A column's domain. If it is only `proposed`, it must not be used until the user says so."""

    domain: Domain
    proposed: bool


class _Strength(IntEnum):
    PROPOSED = 0
    SHORT = 1  # such as "flow_risk": it counts only in a set of names that are built alike
    FULL = 2  # such as "Flow and timing", over judgements
    EXPLICIT = 3  # such as "rob_FT", whatever its values are


@dataclass
class _Reading:
    """What one name says, before the other columns are looked at."""

    short: str  # the end of the key, such as "ps"
    prefix: str  # "rob", "ac", "robc" or "quadas"
    strength: _Strength
    version: str = ""  # "2" or "3", if the name says which QUADAS it is
    pattern: str = ""  # the name without its domain
    test: str = ""


#: Each domain's full names, and its short ones. All patterns are matched against `letters`.
_NAMES = {
    "ps": ("(patient|participant)s?selection|selectionof(patient|participant)s", "selection|ps"),
    "it": ("indextests?", "index|it"),
    "rs": ("ref(erence)?(standard|std|test)s?", "reference|ref|refstand|rs"),
    "ft": ("(patient)?flow(and)?timing|patientflow", "flow|timing|ft"),
    "pa": ("(?!)", "participants?|patients?"),
    "tc": ("targetcondition", "target|tc"),
    "an": ("(?!)", "analysis"),
}
_INITIALS = {"p": "ps", "i": "it", "r": "rs"}  # as in the tables that QUADAS-C suggests
_APPLICABILITY = "applicability|applic|concerns?|appl?|ap|ac"
_COMPARISON = "quadasc(?!oncern)|comparison|comparative"
_BESIDE = (
    f"(?:{_COMPARISON}|{_APPLICABILITY}|quadas|bias|risk|rob|rb|br"
    r"|domain|judge?ment|regarding|about|for|the|of|in|d\d|\d)*"
)
_SURE = "bias|rob|applic|quadas"
_CONCERN = "(isthere(a)?concern|arethereconcerns)that"
_QUESTIONS = {
    "rob_ps": "couldtheselectionof(patients|participants)haveintroducedbias",
    "rob_it": "couldtheconductorinterpretationoftheindextests?haveintroducedbias",
    "rob_rs": "couldthereferencestandarditsconductor(its)?interpretationhaveintroducedbias",
    "rob_ft": "couldthe(patient|participant)flowhaveintroducedbias",
    "ac_ps": f"{_CONCERN}theincludedpatients(andsetting)?donotmatchthe(review)?question",
    "ac_it": f"{_CONCERN}theindextestitsconductor(its)?interpretationdiffers?"
    "fromthe(review)?question",
    "ac_rs": f"{_CONCERN}thetargetconditionasdefinedbythereferencestandard"
    "doesnotmatchthe(review)?question",
}
_ITEMS = {letters(d.name): key for key, d in DOMAINS.items() if d.name.endswith("?")}
#: Words that make a name worth proposing. "Patient flow" names two domains, and means the first.
_HINTS = {
    "ft": "flow|timing",
    "rs": "reference|refstand",
    "it": "index",
    "tc": "targetcondition",
    "an": "analysis",
    "ps": "selection|patient|participant",
}
#: A name and the test that it is for: "Index test (CT)", "Index test: CT" or "rob_IT_CT".
_WITH_TEST = (
    r"(.+?)\s*\(((?:[^()]|\([^()]*\))+)\)",
    r"(.+?)\s*\[(.+)\]",
    r"(.+\?)\s*:\s*(.+)",
    r"(.+)(?::| - )\s*(.+)",
    r"(?i)((?:rob|ac)_(?:ps|it|rs|ft))_(.+)",
)
_NOT_GIVEN = ("na", "nr", "notapplicable", "notreported")
_LONGEST_NAME = 300
_SET = 3  # so many domains, named alike, are an assessment and no coincidence


def quality_columns(
    names: Sequence[str], values: Sequence[Sequence[object]], above: Sequence[str] | None = None
) -> list[QualityColumn | None]:
    """For each column its domain of quality, a proposal of one, or None.

    Args:
        names: The columns' names as the file has them. They may repeat.
        values: Each column's cells, with None or "" for a blank.
        above: For a header of two rows, the heading that spans each column, or "".
    """
    filled = [[x for x in column if x is not None and x != ""] for column in values]
    readings = {
        place: reading
        for place, (name, heading) in enumerate(zip(names, above or [""] * len(names), strict=True))
        if len(name) <= _LONGEST_NAME
        and (reading := _read(name, heading[:_LONGEST_NAME], filled[place]))
    }
    _settle_short_names(list(readings.values()))
    used = {r.short for r in readings.values() if r.strength and r.version != "3"}
    named = used or {r.short for r in readings.values()}
    third = bool(named & {"tc", "an"}) and not named & {"rs", "ft"}
    for reading in readings.values():
        # In QUADAS-2 the target condition belongs to the reference standard.
        if reading.short == "tc" and reading.version != "3" and named & {"rs", "ft"}:
            reading.short, reading.strength = "rs", _Strength.PROPOSED
    claims: dict[Domain, list[int]] = defaultdict(list)
    for place, reading in readings.items():
        if domain := _domain(reading, third):
            claims[domain].append(place)
    found = _without_rivals(claims, {place: r.strength for place, r in readings.items()})
    if any(column.domain.tool == QUADAS and not column.proposed for column in found.values()):
        found |= _added_items(names, filled, found)
    return [found.get(place) for place in range(len(names))]


def _share_judged(values: Sequence[object], items: bool = False) -> float:
    """The share of the values that are judgements. A column of tests has none."""
    meaning = answer_of if items else judgement_of
    counts = Counter(value for value in values if letters(value) not in _NOT_GIVEN)
    meanings = {value: meaning(value) for value in counts}
    # Among "consecutive" and "random", "unclear" describes a study and does not judge it.
    if set(meanings.values()) == {UNCLEAR, None}:
        return 0.0
    return sum(counts[value] for value in counts if meanings[value]) / max(counts.total(), 1)


def _read(name: str, heading: str, values: Sequence[object]) -> _Reading | None:
    name = unicodedata.normalize("NFKC", name).strip()
    name = re.sub(r" \(column \d+\)$", "", name)  # how the reader tells namesakes apart
    if reading := _listed(name, heading, values):
        return reading
    for pattern in _WITH_TEST:
        match = re.fullmatch(pattern, name)
        if not match or re.search(f"{_SURE}|concern|compar", letters(match[2])):
            continue
        reading = _listed(match[1], heading, values)
        is_legend = re.search("low.*high|high.*low", letters(match[2]))
        if reading and (is_legend or letters(match[2]) == "alltests"):
            return reading
        # "rob_IT (reason)" holds prose, and is for no test.
        if reading and (_are_codes(values) or _share_judged(values, items=True) >= 0.5):
            return replace(reading, test=match[2].strip())
    return _proposed(name, heading, values)


def _listed(name: str, heading: str, values: Sequence[object]) -> _Reading | None:
    """The reading of a name that is on the list as a whole."""
    text = letters(name)
    stated = domain_of(name)
    # A column called quadas_2 is as likely to be a score from QUADAS-2 as the second item.
    if stated and stated.tool != QUADAS:
        prefix, short = stated.stem.split("_")
        version = "3" if prefix.endswith("3") else "2"
        return _Reading(short, prefix.rstrip("3"), _Strength.EXPLICIT, version, test=stated.test)
    if item := _ITEMS.get(text.lstrip("0123456789")):
        is_answered = _share_judged(values, items=True) >= 0.5
        strength = _Strength.FULL if is_answered else _Strength.PROPOSED
        return _Reading(item.split("_")[1], "quadas", strength)
    for key, question in _QUESTIONS.items():
        if re.fullmatch(f"{_BESIDE}(?:{question})(inthecomparison)?", text):
            prefix, short = key.split("_")
            if prefix == "rob" and re.search(_COMPARISON, letters(heading) + text):
                prefix = "robc"
            return _Reading(short, prefix, _Strength.EXPLICIT, "2")
    # Either row of a header can name the domain, and the other the aspect.
    return _domain_named(text, letters(heading), values) or _domain_named(
        letters(heading) + text if text and re.fullmatch(_BESIDE, text) else "", "", values
    )


def _domain_named(text: str, heading: str, values: Sequence[object]) -> _Reading | None:
    """The reading of a domain's name with nothing beside it but its aspect and tool."""
    if not (parts := _split(text)):
        return None
    short, is_full, beside = parts
    share = _share_judged(values)
    is_key = beside in ("rob", "ac") and text == beside + short
    if is_key or (re.search(_SURE, beside) and (is_full or share)):
        strength = _Strength.EXPLICIT
    elif share >= 0.5 or (share and (is_full or beside)):
        strength = _Strength.FULL if is_full else _Strength.SHORT
    elif _are_codes(values) and re.search(_SURE, heading + beside):
        strength = _Strength.FULL if is_full or beside else _Strength.SHORT
    elif _are_codes(values) and (is_full or beside):
        strength = _Strength.PROPOSED
    else:
        return None
    version = re.search("quadas([23])", heading + beside)
    return _Reading(
        short,
        _prefix(beside, heading, values),
        strength,
        version[1] if version else "",
        re.sub(r"d?\d", "", f"{heading} {beside}"),
    )


def _split(text: str) -> tuple[str, bool, str] | None:
    """The domain that a name has, whether in full, and the rest of the name."""
    if text in _INITIALS:
        return _INITIALS[text], False, ""
    for is_full in (True, False):
        for short, (full, brief) in _NAMES.items():
            domain = full if is_full else brief
            if match := re.fullmatch(f"(?P<a>{_BESIDE})(?:{domain})(?P<b>{_BESIDE})", text):
                return short, is_full, match["a"] + match["b"]
    return None


def _are_codes(values: Sequence[object]) -> bool:
    """Whether the values could stand for judgements: a few digits, signs, or yes and no."""
    kinds = {str(value).removesuffix(".0") for value in values}
    return 0 < len(kinds) <= 4 and all(
        len(kind) == 1 or answer_of(kind) or letters(kind) in ("moderate", "medium", "na")
        for kind in kinds
    )


def _prefix(beside: str, heading: str, values: Sequence[object]) -> str:
    """The aspect: from the name, else from its heading, else from values like "Low concern"."""
    if re.search(_APPLICABILITY, beside) or heading in ("ac", "ap", "app"):
        return "ac"
    if not re.search("bias|rob|rb|br", beside):
        if re.search("applic|concern", heading) and "bias" not in heading:
            return "ac"
        if "bias" not in heading and any(
            re.fullmatch("(low|high)concerns?", letters(value)) for value in set(values)
        ):
            return "ac"
    return "robc" if re.search(_COMPARISON, heading + beside) else "rob"


def _proposed(name: str, heading: str, values: Sequence[object]) -> _Reading | None:
    """A column of judgements whose name only hints at a domain, as robvis's D1 to D4 do."""
    text, above = letters(name), letters(heading)
    match = re.fullmatch(f"({_BESIDE}?)(?:d|domain)([1-4])({_BESIDE})", text)
    if not (match or re.search(f"{_SURE}|concern", above + text)) or _share_judged(values) < 0.5:
        return None
    if match:
        short = ("ps", "it", "rs", "ft")[int(match[2]) - 1]
        return _Reading(short, _prefix(match[1] + match[3], above, values), _Strength.PROPOSED, "2")
    aspect = "".join(re.findall(f"applic|concern|bias|{_COMPARISON}", text))
    for short, hint in _HINTS.items():
        if re.search(hint, text):
            return _Reading(short, _prefix(aspect, above, values), _Strength.PROPOSED)
    return None


def _settle_short_names(readings: list[_Reading]) -> None:
    """Accept the short names that stand in a set, and only propose the others."""
    sets = defaultdict(set)
    for reading in readings:
        if reading.strength:
            sets[reading.pattern, reading.version].add(reading.short)
    for reading in readings:
        is_alone = len(sets[reading.pattern, reading.version]) < _SET
        if reading.strength == _Strength.SHORT and is_alone:
            reading.strength = _Strength.PROPOSED


def _domain(reading: _Reading, third: bool) -> Domain | None:
    """The domain in its tool. QUADAS-2 and 3 share two, which go with the file's `third` or not."""
    prefix, short = reading.prefix, reading.short
    if prefix in ("rob", "ac") and short not in ("rs", "ft"):
        is_third = reading.version == "3" or (third and not reading.version)
        if is_third or short in ("tc", "an"):
            prefix += "3"
    if short in ("ps", "pa"):
        short = "pa" if prefix.endswith("3") else "ps"
    domain = DOMAINS.get(f"{prefix}_{short}")
    return replace(domain, test=reading.test) if domain else None


def _without_rivals(
    claims: dict[Domain, list[int]], strengths: dict[int, _Strength]
) -> dict[int, QualityColumn]:
    """Give each domain to its best column. Where two are as good, both are only proposed."""
    rivals = {}
    for domain, places in claims.items():
        best = max(strengths[place] for place in places)
        rivals[domain] = [place for place in places if strengths[place] == best]
    # Domains that come round again, with nothing to tell them apart, are likely applicability.
    repeats = sum(len(places) == 2 for places in rivals.values()) > 1
    found = {}
    for domain, places in rivals.items():
        for place in places:
            found[place] = QualityColumn(domain, len(places) > 1 or not strengths[place])
        again = DOMAINS.get(domain.stem.replace("rob", "ac"))
        if repeats and len(places) == 2 and again and again not in claims:
            found[places[1]] = QualityColumn(again, True)
    return found


def _added_items(
    names: Sequence[str], values: Sequence[Sequence[object]], found: dict[int, QualityColumn]
) -> dict[int, QualityColumn]:
    """Other questions beside the first QUADAS's. Whether yes is their good answer is unknown."""
    questions = (
        place
        for place, name in enumerate(names)
        if place not in found and "?" in name and _share_judged(values[place], items=True) >= 0.5
    )
    return {
        place: QualityColumn(DOMAINS[f"quadas_{number}"], True)
        for place, number in zip(questions, ADDED_ITEMS, strict=False)
    }
