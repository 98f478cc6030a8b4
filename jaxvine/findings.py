"""What users should know of their data or fit, and the options that answer it.

A finding's text is for any reader, so it names no argument and no flag. Its remedies are options,
which Python shows as arguments, the command line as flags, and a report not at all.
"""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jaxvine.presentation.quoting import printable

Options = Mapping[str, Any]
#: The class in `jaxvine` for each name of a kind of review.
MODEL_CLASSES = {
    "several-tests": "SeveralTests",
    "thresholds": "Thresholds",
    "joint-non-evaluable": "JointNonEvaluable",
    "paired-tests": "PairedTests",
    "hybrid": "Hybrid",
    "imperfect-reference": "ImperfectReference",
    "clustered": "Clustered",
    "hsroc": "RutterGatsonis",
}


@dataclass(frozen=True)
class Remedy:
    """One way to answer a finding. Following it succeeds, and removes the finding.

    Attributes:
        action: What it does, as a command with no full stop: "Fit the thresholds together".
        options: Arguments of `read_studies`, `fit` or `write_report`, as values that JSON can hold.
            A model is a mapping such as `{"kind": "thresholds", "column": "cutoff"}`.
    """

    action: str
    options: Options = field(hash=False)

    def applied_to(self, options: Options) -> dict[str, Any]:
        """The `options` that gave the finding, with this remedy added.

        Columns, conditions and exclusions join the earlier ones. Other options replace them.
        """
        merged = dict(options)
        for name, value in self.options.items():
            earlier = merged.get(name)
            if earlier and name == "columns":
                # Any number of columns can be covariates, or unused.
                both = {"covariate", "unused"} & earlier.keys() & value.keys()
                lists = {key: [*_as_list(earlier[key]), *_as_list(value[key])] for key in both}
                value = {**earlier, **value, **lists}
            elif (
                earlier
                and name in ("hold", "codes", "quality", "enrolled")
                and _are_mappings(earlier, value)
            ):
                value = {**earlier, **value}
            elif earlier and name in ("where", "exclude", "categorical"):
                value = [*_as_list(earlier), *_as_list(value)]
            merged[name] = value
        return merged


def _are_mappings(*values: Any) -> bool:
    return all(isinstance(value, Mapping) for value in values)


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


class BadCell(NamedTuple):
    """A cell of a file that cannot be read: its row and column, from 1, and why."""

    row: int
    column: int
    cause: str


@dataclass(frozen=True)
class Finding:
    """Something that users should know. As a string, it has its remedies as Python arguments.

    Attributes:
        code: A stable name for this sort of finding, such as "repeated-studies".
        text: Whole sentences in plain words.
        remedies: The options that answer it, best first. There may be none.
        bears_on_conclusion: False for a routine or technical matter.
        templates: Options that cannot be followed as they stand: the user must fill in what only
            they know, or correct the file too. They are shown after the remedies.
        cells: The cells of the file that it is about.
    """

    code: str
    text: str
    remedies: tuple[Remedy, ...] = ()
    bears_on_conclusion: bool = True
    templates: tuple[Remedy, ...] = ()
    cells: tuple[BadCell, ...] = ()

    def with_advice(self, spell: Callable[[Options], str]) -> str:
        """The text and then each remedy, whose options `spell` writes as the user types them."""
        advice = []
        for place, remedy in enumerate((*self.remedies, *self.templates)):
            action = remedy.action
            if place > 0:
                action = f"Or {action[:1].lower()}{action[1:]}"
            advice.append(f"{action} ({spell(remedy.options)}).")
        separator = "\n" if "\n" in self.text else " "
        return separator.join([self.text, *advice])

    def __str__(self) -> str:
        return self.with_advice(as_arguments)

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        saved = {
            "code": self.code,
            "text": self.text,
            "remedies": _plain(self.remedies),
            "bears_on_conclusion": self.bears_on_conclusion,
        }
        if self.templates:
            saved["templates"] = _plain(self.templates)
        if self.cells:
            saved["cells"] = [cell._asdict() for cell in self.cells]
        return saved

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Finding":
        """The inverse of `to_dict`."""
        return cls(
            str(saved["code"]),
            str(saved["text"]),
            _remedies(saved["remedies"]),
            bool(saved["bears_on_conclusion"]),
            _remedies(saved.get("templates", ())),
            tuple(BadCell(**cell) for cell in saved.get("cells", ())),
        )


def _plain(remedies: Iterable[Remedy]) -> list[dict[str, Any]]:
    return [{"action": remedy.action, "options": dict(remedy.options)} for remedy in remedies]


def _remedies(saved: Iterable[Mapping[str, Any]]) -> tuple[Remedy, ...]:
    return tuple(Remedy(str(one["action"]), dict(one["options"])) for one in saved)


def routine(code: str, text: str, *remedies: Remedy) -> Finding:
    """A finding that does not bear on the conclusion."""
    return Finding(code, text, remedies, bears_on_conclusion=False)


def sentences(findings: Iterable[Finding]) -> tuple[str, ...]:
    """Findings as Python shows them."""
    return tuple(map(str, findings))


def as_arguments(options: Options) -> str:
    """Options as they are typed in Python: `model=jv.Thresholds("cutoff"), penalised=True`."""
    return ", ".join(
        f"{name}={_model_literal(value) if name == 'model' else literal(value)}"
        for name, value in options.items()
    )


def _model_literal(model: Options | None) -> str:
    if model is None:
        return "None"
    # The first argument of these models goes without its name.
    arguments = [
        literal(value) if name in ("column", "case_control") else f"{name}={literal(value)}"
        for name, value in model.items()
        if name != "kind"
    ]
    return f"jv.{MODEL_CLASSES[model['kind']]}({', '.join(arguments)})"


def literal(value: Any) -> str:
    """A plain value as Python source, with double quotes and no control characters."""
    if isinstance(value, str):
        return printable(json.dumps(value, ensure_ascii=False))
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{literal(k)}: {literal(v)}' for k, v in value.items())}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(literal, value))}]"
    return repr(value)
