"""The tools for judging a study's quality: their domains, and the words for judgements."""

import re
import unicodedata
from dataclasses import dataclass, replace

LOW, UNCLEAR, HIGH = JUDGEMENTS = ("low", "unclear", "high")
BIAS, APPLICABILITY, COMPARISON = "Risk of bias", "Applicability", "Risk of bias in the comparison"
QUADAS, QUADAS_2, QUADAS_3, QUADAS_C = "QUADAS", "QUADAS-2", "QUADAS-3", "QUADAS-C"


@dataclass(frozen=True)
class Domain:
    """One thing that a tool judges.

    Attributes:
        stem: Its key where it holds for every test, such as "rob_it".
        test: The test or group of tests that it was judged for, or "" for all.
        required: Whether an assessment with this tool is partial without it.
    """

    stem: str
    tool: str
    aspect: str
    name: str
    test: str = ""
    required: bool = True

    @property
    def key(self) -> str:
        """What users call it in options: "rob_it", or "rob_it[CT]" for one test."""
        return f"{self.stem}[{self.test}]" if self.test else self.stem


_SECOND = {
    "ps": "Patient selection",
    "it": "Index test",
    "rs": "Reference standard",
    "ft": "Flow and timing",
}
_THIRD = {"pa": "Participants", "it": "Index test", "tc": "Target condition", "an": "Analysis"}
#: The first QUADAS's items in its own order, with RevMan's names for the eleven that it keeps.
_ITEMS = (
    "Representative spectrum?",
    "Selection criteria described?",
    "Acceptable reference standard?",
    "Acceptable delay between tests?",
    "Partial verification avoided?",
    "Differential verification avoided?",
    "Incorporation avoided?",
    "Index test described?",
    "Reference standard described?",
    "Index test results blinded?",
    "Reference standard results blinded?",
    "Relevant clinical information?",
    "Uninterpretable results reported?",
    "Withdrawals explained?",
)
_ITEMS_ON_REPORTING = (2, 8, 9)  # Cochrane's version leaves these out.
#: The numbers for items that a review adds to the first QUADAS.
ADDED_ITEMS = range(15, 31)


def _domains(prefix: str, tool: str, aspect: str, names: dict[str, str]) -> list[Domain]:
    domains = [Domain(f"{prefix}_{short}", tool, aspect, name) for short, name in names.items()]
    # The last domain of each tool has no applicability.
    return domains[:-1] if aspect == APPLICABILITY else domains


#: Every domain by its key, in the order in which they are shown.
DOMAINS = {
    domain.stem: domain
    for domain in (
        *_domains("rob", QUADAS_2, BIAS, _SECOND),
        *_domains("rob3", QUADAS_3, BIAS, _THIRD),
        *(
            Domain(f"quadas_{number}", QUADAS, BIAS, name, "", number not in _ITEMS_ON_REPORTING)
            for number, name in enumerate(_ITEMS, 1)
        ),
        *(Domain(f"quadas_{n}", QUADAS, BIAS, f"Item {n}", "", False) for n in ADDED_ITEMS),
        *_domains("ac", QUADAS_2, APPLICABILITY, _SECOND),
        *_domains("ac3", QUADAS_3, APPLICABILITY, _THIRD),
        *_domains("robc", QUADAS_C, COMPARISON, _SECOND),
    )
}
KEYS = tuple(DOMAINS)


def domain_of(key: str) -> Domain | None:
    """The domain with a key such as "rob_PS" or "rob_it[CT]", or None if it is no such key."""
    match = re.fullmatch(r"(\w+)(?:\[(.+)\])?", key.strip())
    if not match or match[1].lower() not in DOMAINS:
        return None
    return replace(DOMAINS[match[1].lower()], test=(match[2] or "").strip())


def letters(text: object) -> str:
    """Text without case, spaces or punctuation."""
    return "".join(re.findall(r"[^\W_]", unicodedata.normalize("NFKC", str(text)).casefold()))


_OF_WHAT = "(risk(ofbias)?|rob|bias|(applicability)?concerns?)?"
_WORDS = {
    LOW: f"l|low{_OF_WHAT}",
    HIGH: f"h|high{_OF_WHAT}",
    UNCLEAR: f"u|(unclear|unknown|uncertain){_OF_WHAT}|someconcerns?|(insufficient|no)information",
}


def judgement_of(value: object) -> str | None:
    """What a word such as "Low risk" means. Yes, no, "moderate" and numbers say nothing alone."""
    if str(value).strip() == "?":
        return UNCLEAR
    text = letters(value)
    return next((name for name, words in _WORDS.items() if re.fullmatch(words, text)), None)


def answer_of(value: object) -> str | None:
    """What an answer to an item of the first QUADAS means. Yes is the good answer to each."""
    return {"yes": LOW, "y": LOW, "no": HIGH, "n": HIGH}.get(letters(value)) or judgement_of(value)
