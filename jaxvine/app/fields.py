"""The keys of a plan that have a field of their own on the page."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from jaxvine.app.designs import ONE_TEST, model_of
from jaxvine.data.conditions import checked_conditions
from jaxvine.errors import InputError
from jaxvine.findings import literal
from jaxvine.plan import Plan
from jaxvine.presentation.quoting import quoted


def _numbers(text: str) -> list[float]:
    # A comma between two digits may be a decimal mark or a separator, which is not guessed.
    if re.search(r"\d,\d", text):
        raise InputError(
            f"{quoted(text)} could be read in two ways. Write decimals with a point, and put a "
            "space between numbers."
        )
    try:
        numbers = [float(word) for word in re.split(r"[,;%\s]+", text) if word]
    except ValueError:
        numbers = []
    if not numbers or not all(map(math.isfinite, numbers)):
        raise InputError(f"{quoted(text)} is not a number. Give numbers, with spaces between them.")
    return numbers


def _shares(text: str) -> list[float]:
    percents = _numbers(text)
    if not all(0 < percent < 100 for percent in percents):
        raise InputError(f"A percentage must lie above 0 and below 100; got {quoted(text)}.")
    return [round(percent / 100, 12) for percent in percents]


def _share_or_range(text: str) -> float | list[float]:
    shares = _shares(text.replace("to", " "))
    return shares[0] if len(shares) == 1 else shares


def _row_number(text: str) -> int:
    if not text.isdecimal():
        raise InputError(f"{quoted(text)} is not a row's number. Give a whole number from 1.")
    return int(text)


def _codes(text: str) -> dict[str, str]:
    pairs = [pair.split("=") for pair in re.split("[,;]", text)]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(f"{quoted(text)} is no list of codes. Write them as in: 1=low, 2=high")
    return {code.strip(): word.strip() for code, word in pairs}


def _as_numbers(value: Any, factor: int = 1) -> str:
    values = value if isinstance(value, list | tuple) else [value]
    return ", ".join(f"{factor * number:.10g}" for number in values)


def _as_percents(value: Any) -> str:
    return _as_numbers(value, 100)


def _as_text(value: Any) -> str:
    if isinstance(value, Mapping):
        value = list(value.values())
    return ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


@dataclass(frozen=True)
class Field:
    """A list if it has `choices`, and otherwise a box for text. Left empty, the plan has no key."""

    key: str
    label: str
    hint: str = ""
    #: Each value, and its name. The first is what the plan means by saying nothing.
    choices: Mapping[Any, str] = field(default_factory=dict)
    read: Callable[[str], Any] = str
    write: Callable[[Any], str] = _as_text
    #: The designs that it applies to, or none for all.
    designs: tuple[str, ...] = ()
    #: Whether the key is one of the model's own.
    of_model: bool = False

    def applies_to(self, plan: Plan) -> bool:
        return not self.designs or model_of(plan)["kind"] in self.designs

    def shown(self, plan: Plan) -> str:
        """The text in the box, or the name of the choice."""
        keys = model_of(plan) if self.of_model else {**plan.settings, **plan.options()}
        if (value := keys.get(self.key)) is None:
            return next(iter(self.choices.values()), "")
        if not self.choices:
            return self.write(value)
        # A project may hold a value that the list does not offer, such as a margin a variable.
        return next((name for one, name in self.choices.items() if one == value), literal(value))

    def set(self, plan: Plan, text: str) -> Plan:
        if (text := text.strip()) == self.shown(plan):
            return plan
        if self.choices:
            default, *others = self.choices
            value = next((one for one in others if self.choices[one] == text), None)
            if value is None and text != self.choices[default]:
                raise InputError(f"{quoted(text)} is not a choice for “{self.label}”.")
        else:
            value = self.read(text) if text else None
        if not self.of_model:
            return plan.changed(**{self.key: value})
        model = model_of(plan) | {self.key: value}
        return plan.changed(model={key: one for key, one in model.items() if one is not None})


READING = (
    Field("sheet", "Sheet to read", "Its name, or its number from 1."),
    Field("header_row", "Row with the column names", "Its number, if needed.", read=_row_number),
    Field("decimal", "Decimal mark", choices={None: "Automatic", ".": "Point", ",": "Comma"}),
    Field("encoding", "Encoding of the text", "Such as cp1250, if names look wrong."),
    Field(
        "drop_incomplete",
        "Rows with a missing count",
        choices={False: "Ask me to correct them", True: "Leave them out"},
    ),
    Field(
        "round_counts",
        "Counts that are not whole",
        choices={False: "Ask me to correct them", True: "Round them"},
    ),
    Field(
        "ignore_non_evaluable",
        "Non-evaluable results",
        choices={False: "Read them", True: "Ignore them"},
    ),
    Field(
        "codes",
        "Codes for judgements of quality",
        "If they are not words, as in “1=low, 2=high, 3=unclear”.",
        read=_codes,
        write=lambda codes: ", ".join(f"{code}={word}" for code, word in codes.items()),
    ),
)
ABOUT = (
    Field("title", "Title of the review"),
    Field(
        "tests",
        "Index test",
        "Such as “CT angiography”.",
        designs=(
            ONE_TEST,
            "thresholds",
            "hsroc",
            "imperfect-reference",
            "clustered",
            "hybrid",
            "joint-non-evaluable",
        ),
    ),
    Field("target_condition", "Target condition", "Such as “coronary stenosis”."),
    Field("reference_standard", "Reference standard"),
    Field("unit", "Unit of assessment", "Such as “patient” or “lesion”."),
    Field(
        "prevalences",
        "Prevalences in your setting (%)",
        "Up to three, such as “5, 20, 50”. By default, those of the studies.",
        read=_shares,
        write=_as_percents,
    ),
    Field(
        "thresholds",
        "Thresholds to report",
        "By default, the best.",
        read=_numbers,
        write=_as_numbers,
        designs=("thresholds",),
    ),
    *(
        Field(
            f"{side}_ref",
            f"Known {side} of the reference (%)",
            "A value, or a range such as “85 to 95”. By default it is estimated.",
            read=_share_or_range,
            write=lambda value: _as_percents(value).replace(",", " to"),
            designs=("imperfect-reference",),
            of_model=True,
        )
        for side in ("sensitivity", "specificity")
    ),
)
ADVANCED = (
    Field(
        "prevalence",
        "Prevalence",
        choices={True: "Modelled too (trivariate)", False: "Left out (bivariate)"},
        designs=(ONE_TEST,),
    ),
    Field(
        "margin",
        "Margins",
        "How accuracy is distributed between studies.",
        {"logit": "Logit-normal", "probit": "Probit", "cloglog": "Cloglog", "beta": "Beta"},
    ),
    Field(
        "copula",
        "Copulas",
        "How sensitivity and specificity depend on each other.",
        {
            "normal": "Normal",
            "frank": "Frank",
            "clayton": "Clayton",
            **{f"clayton{turn}": f"Clayton, rotated {turn}°" for turn in (90, 180, 270)},
            "independence": "Independence",
        },
    ),
    Field(
        "root",
        "Root of the vine",
        choices={name: name.capitalize() for name in ("sensitivity", "specificity", "prevalence")},
        designs=(ONE_TEST,),
    ),
    Field(
        "truncated",
        "Vine",
        choices={False: "Whole", True: "Truncated"},
        designs=(ONE_TEST, "thresholds", "hybrid", "joint-non-evaluable"),
    ),
    Field(
        "dependence",
        "Random effects of the tests",
        choices={
            "shared": "Shared within a study",
            "independent": "Independent, with one distribution",
            "separate": "Independent, with a distribution each",
            "vine": "A vine of two tests",
            "factor": "One factor",
        },
        designs=("several-tests",),
        of_model=True,
    ),
    Field(
        "direct",
        "Studies to use",
        choices={False: "All", True: "Only direct comparisons"},
        designs=("several-tests",),
        of_model=True,
    ),
    Field(
        "scale",
        "Scale of the thresholds",
        choices={"log": "Logarithm", "identity": "As they are", "box-cox": "Box-Cox"},
        designs=("thresholds",),
        of_model=True,
    ),
    Field(
        "positive",
        "A positive result is",
        choices={None: "As the counts show", "high": "A high value", "low": "A low value"},
        designs=("thresholds",),
        of_model=True,
    ),
    Field(
        "penalised",
        "Estimation",
        "Weak priors steady a review of few studies.",
        {False: "Maximum likelihood", True: "With weak priors (penalised)"},
    ),
    Field(
        "quadrature",
        "Quadrature",
        choices={"adaptive": "Adaptive", "legendre": "Gauss-Legendre"},
    ),
    Field("level", "Confidence level", choices={0.95: "95%", 0.9: "90%", 0.99: "99%"}),
    Field(
        "weights",
        "Study weights and I² in the forest plot",
        choices={False: "Left out", True: "Shown"},
    ),
    Field(
        "compare",
        "Compare margins and copulas",
        "In the appendix. The first time, it takes a minute or two.",
        {None: "Only for one test at one threshold", False: "No", True: "Yes"},
    ),
)
FIELDS = {one.key: one for one in (*READING, *ABOUT, *ADVANCED)}
#: The keys that only a remedy, a list or a project sets. The page names them, and can remove them.
WITHOUT_FIELD = {
    "where": "Only rows where",
    "order": "The file has no header, so its columns are named",
    "categorical": "Numbers are codes for groups in",
    "covariates": "Regression on",
    "by": "Subgroups by",
    "blank": "Studies with no value of a covariate",
    "variances": "The subgroups' variances",
    "hold": "Parameters held",
    "enrolled": "How studies enrolled people",
    "without_high_risk": "Without the studies at high risk of bias",
    "quality": "Columns of quality",
    "curve": "Summary curve",
    "fixed_effect": "Fixed-effect estimate",
    "nodes": "Quadrature nodes",
    "start": "Starting values",
    "restarts": "Random restarts",
    "optimizer": "Optimiser",
    "device": "Device",
}


def in_force(plan: Plan, wanted: Collection[str]) -> dict[str, str]:
    """A phrase for each of the `wanted` keys that the plan has, and that has no field."""
    phrases = {}
    for key, value in plan.options().items():
        if key not in wanted or key not in WITHOUT_FIELD or value is False:
            continue
        phrases[key] = WITHOUT_FIELD[key]
        if key == "where":
            phrases[key] += " " + " and ".join(map(str, checked_conditions(value)))
        elif value is not True:
            phrases[key] += f": {literal(value) if isinstance(value, dict) else _as_text(value)}"
    return phrases
