"""What a review is about, in its authors' words."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from jaxvine.data import Studies
from jaxvine.data.conditions import as_list
from jaxvine.data.model_advice import labels_of_tests
from jaxvine.presentation import words
from jaxvine.presentation.quoting import listed

_PEOPLE = ("patient", "person", "people", "participant", "individual", "subject")
_PLURALS = {"child": "children", "woman": "women", "man": "men", "foot": "feet", "tooth": "teeth"}
#: A title names no more tests than this.
_MOST_NAMED = 4


@dataclass(frozen=True, kw_only=True)
class About:
    """Whatever the authors have not said is "", and the report then does not say it either."""

    #: The tests, as a sentence names them.
    tests: tuple[str, ...] = ()
    #: By their labels in the data, the full names of those that have one.
    full_names: Mapping[str, str] = field(default_factory=dict)
    target_condition: str = ""
    reference_standard: str = ""
    unit: str = ""
    stated_title: str = ""

    @classmethod
    def of(cls, options: Mapping[str, Any], studies: Studies) -> "About":
        """Where the options name no test, a column of the studies may."""
        given, labels, full = options.get("tests") or (), labels_of_tests(studies), {}
        if isinstance(given, Mapping):
            by_label = {str(label).casefold(): str(name) for label, name in given.items()}
            full = {label: by_label.get(label.casefold(), "") for label in labels}
            given = () if labels else list(by_label.values())
        names = [str(name) for name in as_list(given) if name]
        names = names or [full.get(label) or words.in_sentence(label) for label in labels]
        return cls(
            tests=tuple(names),
            full_names=full,
            target_condition=options.get("target_condition") or "",
            reference_standard=options.get("reference_standard") or "",
            unit=(options.get("unit") or "").removeprefix("per "),
            stated_title=options.get("title") or "",
        )

    @property
    def title(self) -> str:
        if self.stated_title:
            return self.stated_title
        if not (self.tests or self.target_condition):
            return "Meta-analysis of diagnostic test accuracy"
        tests = listed(self.tests) or "the index test"
        if len(self.tests) > _MOST_NAMED:
            tests = f"{len(self.tests)} tests"
        condition = f" for {self.target_condition}" if self.target_condition else ""
        return f"Diagnostic accuracy of {tests}{condition}: a meta-analysis"

    def test(self, label: str) -> str:
        """One of several tests, as in "CT (computed tomography)"."""
        name, full = words.in_sentence(label), self.full_names.get(label)
        return f"{full} ({name})" if full and full != label else name

    def units(self, of_people: str) -> str:
        """What the counts are of: the word `of_people`, or another such as "lesions"."""
        unit = self.unit
        if not unit or unit.casefold().removesuffix("s") in _PEOPLE:
            return of_people
        if unit in _PLURALS:
            return _PLURALS[unit]
        if unit.endswith("y") and unit[-2:-1] not in "aeiou":
            return f"{unit[:-1]}ies"
        if unit.endswith(("us", "ss", "x", "ch", "sh")):
            return f"{unit}es"
        return unit if unit.endswith("s") else f"{unit}s"
