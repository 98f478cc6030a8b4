"""The keys of a plan: where each belongs, and what sort of value it takes."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

from jaxvine.data.names import nearest
from jaxvine.errors import InputError
from jaxvine.findings import Finding
from jaxvine.plan.values import Frozen, frozen
from jaxvine.presentation.quoting import quoted

#: Where a key stands in the file, such as ("analysis", 1, "where").
Place = tuple[str | int, ...]

TEXT, NUMBER, WHOLE, FLAG = "text in quotes", "a number", "a whole number", "true or false"
LIST, TABLE = "a list", "a table"
_TYPES: dict[str, set[type]] = {TEXT: {str}, NUMBER: {int, float}, WHOLE: {int}, FLAG: {bool}}
_TYPES |= {LIST: {tuple}, TABLE: {Frozen}}

#: The arguments of `read_studies`.
READING = {
    "columns": (TABLE,),
    "order": (TEXT, LIST),
    "where": (TEXT, LIST, TABLE),
    "exclude": (TEXT, LIST, TABLE),
    "sheet": (TEXT, WHOLE),
    "header_row": (WHOLE,),
    "encoding": (TEXT,),
    "decimal": (TEXT,),
    "drop_incomplete": (FLAG,),
    "ignore_non_evaluable": (FLAG,),
    "round_counts": (FLAG,),
    "categorical": (TEXT, WHOLE, LIST),
}
#: Those of `fit`.
FITTING = {
    "model": (TEXT, TABLE),
    "margin": (TEXT, LIST),
    "copula": (TEXT, LIST),
    "root": (TEXT,),
    "truncated": (FLAG,),
    "prevalence": (FLAG,),
    "quadrature": (TEXT,),
    "nodes": (WHOLE,),
    "covariates": (TEXT, LIST, TABLE),
    "blank": (TEXT,),
    "variances": (TEXT,),
    "hold": (TABLE,),
    "enrolled": (TEXT, TABLE),
    "penalised": (FLAG,),
    "level": (NUMBER,),
    "start": (LIST, TABLE),
    "restarts": (WHOLE,),
    "optimizer": (TEXT,),
    "device": (TEXT,),
}
#: Those of `write_report` that say how one analysis is shown.
SHOWING = {"by": (TEXT,), "thresholds": (NUMBER, LIST), "curve": (TEXT,)}
#: Those that describe the review in words.
DESCRIBING = {
    "title": (TEXT,),
    "tests": (TEXT, LIST, TABLE),
    "target_condition": (TEXT,),
    "reference_standard": (TEXT,),
    "unit": (TEXT,),
}
#: All that hold for the whole document.
SETTINGS = DESCRIBING | {
    "prevalences": (NUMBER, LIST),
    "compare": (FLAG,),
    "weights": (FLAG,),
    "quality": (TABLE,),
    "codes": (TABLE,),
    "fixed_effect": (FLAG,),
}
#: `without_high_risk` is true for any domain of bias, or names one.
ANALYSIS = READING | FITTING | SHOWING | {"without_high_risk": (FLAG, TEXT)}
HEADING = {"name": (TEXT,), "prespecified": (FLAG,)}

_HOMES: dict[str, Collection[str]] = {
    "at the top, above [data]": ["version", *SETTINGS],
    "under [data]": ["file", *READING],
    "under an [[analysis]]": [*HEADING, *ANALYSIS],
}


class Mistake(InputError):
    """An error in a plan, with the `place` from which its line can be found."""

    def __init__(self, finding: Finding | str, place: Place = ()) -> None:
        super().__init__(finding)
        self.place = place

    def at(self, location: str) -> InputError:
        """As users get it, after such words as "review.toml, line 7"."""
        return InputError(replace(self.finding, text=f"{location}: {self.finding.text}"))


def checked(table: Any, keys: Mapping[str, tuple[str, ...]], place: Place) -> Frozen:
    """The table's values, frozen. A key whose value is None is left out."""
    if not isinstance(table, Mapping):
        raise Mistake(f"{place[0]} is a table of keys and values; got {quoted(table)}.", place)
    found = {}
    for key, value in table.items():
        if key not in keys:
            raise Mistake(_unknown(str(key), keys, place), (*place, key))
        if value is None:
            continue
        try:
            found[key] = frozen(value)
        except InputError as error:
            raise Mistake(error.finding, (*place, key)) from None
        if not any(type(found[key]) in _TYPES[sort] for sort in keys[key]):
            text = f"{key} takes {' or '.join(keys[key])}; got {quoted(found[key])}."
            raise Mistake(text, (*place, key))
    return Frozen(found.items())


def _unknown(key: str, keys: Collection[str], place: Place) -> str:
    for home, known in _HOMES.items():
        if key in known:
            return f"{quoted(key)} belongs {home}. Move it there."
    here = [*keys] if place else ["version", "data", "analysis", *keys]
    elsewhere = [name for known in _HOMES.values() for name in known]
    hint = nearest(key, here) or nearest(key, elsewhere) or f" Choose from: {', '.join(here)}."
    return f"Unknown key {quoted(key)}.{hint}"


def among(options: Mapping[str, Any], keys: Collection[str]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if key in keys}


def culprit(
    error: InputError, check: Callable[[Collection[str]], Any], suspects: Collection[str]
) -> str | None:
    """The key that causes an error. `check` raises it, and takes the keys to leave out.

    That is a key without which the check passes, or failing that, fails in another way.
    """
    changing = []
    # Without the model nearly every error is another, so it is the last to be blamed.
    for key in sorted(suspects, key=lambda key: key == "model"):
        try:
            check([key])
        except InputError as other:
            if other.finding.text != error.finding.text:
                changing.append(key)
        else:
            return key
    return next(iter(changing), None)
