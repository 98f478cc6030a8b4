"""From the values in columns of quality to judgements, and advice on values that are not words."""

import re
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

from jaxvine.data.numerals import is_missing
from jaxvine.data.quality_tools import (
    HIGH,
    JUDGEMENTS,
    LOW,
    QUADAS,
    UNCLEAR,
    Domain,
    answer_of,
    judgement_of,
    letters,
)
from jaxvine.data.studies import Value
from jaxvine.data.table import as_text
from jaxvine.errors import check_choice
from jaxvine.findings import Finding, Remedy
from jaxvine.presentation.quoting import listed, quoted

_METADTA = {"1": LOW, "2": HIGH, "3": UNCLEAR}
_NUMBER = r"-?\d+(\.\d+)?"
#: Pairs of values that stand for low and high, one way round or the other.
_PAIRS = (("yes", "no"), ("y", "n"), ("true", "false"), ("+", "-"), ("+", "−"), ("+", "–"))


def code_of(value: Any) -> str:
    """A value as codes are compared: without case or punctuation, but -1 is not 1."""
    text = as_text(value).strip().removesuffix(".0")
    return text if re.fullmatch(_NUMBER, text) else letters(text) or text


class Codes:
    """What the values in a review's columns of quality mean."""

    def __init__(self, stated: Mapping[Any, str], columns: Mapping[str, Sequence[Value]]) -> None:
        self.columns = columns
        self.stated = {
            code_of(value): check_choice("judgement", word, JUDGEMENTS)
            for value, word in stated.items()
        }
        # MetaDTA's codes go with its names, unless a 0 or the user shows that these are others.
        named = [name for name in columns if re.fullmatch("(rob|ac)(ps|it|rs|ft)", letters(name))]
        seen = {code_of(value) for name in named for value in set(columns[name])}
        agree = all(self.stated.get(code, word) == word for code, word in _METADTA.items())
        is_needed = bool(seen & (_METADTA.keys() - self.stated.keys()))
        self.metadta = named if is_needed and agree and "0" not in seen else []

    def meanings(self, name: str, domain: Domain) -> dict[Value, str | None]:
        """What each of a column's values means, or None for a blank. Unknown ones are left out."""
        known = (_METADTA if name in self.metadta else {}) | self.stated
        # Asked of a domain, yes could mean a risk or its absence.
        word_of = answer_of if domain.tool == QUADAS else judgement_of
        has_signs = any("+" in values for values in self.columns.values())
        meanings: dict[Value, str | None] = {None: None}
        for value in set(self.columns[name]) - {None}:
            if meaning := known.get(code_of(value)) or word_of(value):
                meanings[value] = meaning
            elif is_missing(value) and not (has_signs and ("+", value) in _PAIRS):  # type: ignore[arg-type]
                meanings[value] = None
        return meanings

    def unknown(self, columns: Mapping[Domain, str]) -> dict[str, list[Value]]:
        """The values that have no meaning yet, for each column that has any."""
        unknown = {}
        for domain, name in columns.items():
            meanings = self.meanings(name, domain)
            if values := [x for x in dict.fromkeys(self.columns[name]) if x not in meanings]:
                unknown[name] = values
        return unknown

    def assumed(self) -> list[Finding]:
        """A note if numbers were read as MetaDTA's codes."""
        if not self.metadta:
            return []
        text = "Judgements of quality were read in MetaDTA's codes: 1 low, 2 high and 3 unclear."
        remedy = Remedy("If 3 is high, say so", {"codes": {"1": LOW, "2": UNCLEAR, "3": HIGH}})
        return [Finding("quality-codes-assumed", text, (remedy,), bears_on_conclusion=False)]


def unknown_values(unknown: Mapping[str, Sequence[Value]]) -> Finding:
    """The error for values that are no judgements, with each likely meaning as a remedy."""
    values = dict.fromkeys(value for own in unknown.values() for value in own)
    text = (
        f"The judgements of quality in {listed((quoted(name, 40) for name in unknown), 7)} include "
        f"{listed((quoted(value, 30) for value in values), 8)}. Say what each means: low, unclear "
        "or high."
    )
    remedies = (Remedy(f"Read {in_words(c)}", {"codes": c}) for c in likely_codes(values))
    return Finding("quality-values", text, tuple(remedies))


def in_words(codes: Mapping[str, str]) -> str:
    return listed((f"{quoted(code, 30)} as {word}" for code, word in codes.items()), 8)


def likely_codes(values: Iterable[Value]) -> list[dict[str, str]]:
    """The ways in which reviewers use such values. Each gives every value a meaning."""
    codes = list(dict.fromkeys(map(code_of, values)))
    numbers = sorted((code for code in codes if re.fullmatch(_NUMBER, code)), key=float)
    pairs = [pair for pair in _PAIRS if set(pair) & set(codes)]
    scales: list[dict[str, str]] = [{}]
    if len(numbers) in (2, 3):
        orders: list[tuple[str, ...]] = [(LOW, HIGH), (HIGH, LOW)]
        if len(numbers) == 3:
            orders = [(LOW, HIGH, UNCLEAR), (LOW, UNCLEAR, HIGH), (HIGH, UNCLEAR, LOW)]
        scales = [dict(zip(numbers, order, strict=True)) for order in orders]
    elif len(numbers) == 1:
        scales = [{numbers[0]: word} for word in (UNCLEAR, HIGH, LOW)]
    elif pairs:
        scales = [
            {code: word for pair in pairs for code, word in zip(pair, order, strict=True)}
            for order in ((LOW, HIGH), (HIGH, LOW))
        ]
    # What is left, such as "moderate", is never offered as low, unless it is "low" misspelt.
    choices = [
        {code: scale.get(code) or _misspelt(code) or rest for code in sorted(codes)}
        for scale in scales
        for rest in ((UNCLEAR,) if scale else (UNCLEAR, HIGH))
    ]
    return [choice for place, choice in enumerate(choices) if choice not in choices[:place]]


def _misspelt(code: str) -> str | None:
    return next(iter(get_close_matches(code, JUDGEMENTS, 1, 0.75)), None)
