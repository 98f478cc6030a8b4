"""What users should know of their data or fit, and the options that answer it.

A finding's text is for any reader, so it names no argument and no flag. Its remedies are options,
which Python shows as arguments, the command line as flags, and a report not at all.
"""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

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
            if earlier and name in ("columns", "hold", "codes", "quality"):
                value = {**earlier, **value}
            elif earlier and name in ("where", "exclude", "categorical"):
                value = [*_as_list(earlier), *_as_list(value)]
            merged[name] = value
        return merged


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


@dataclass(frozen=True)
class Finding:
    """Something that users should know. As a string, it has its remedies as Python arguments.

    Attributes:
        code: A stable name for this sort of finding, such as "repeated-studies".
        text: Whole sentences in plain words.
        remedies: The options that answer it, best first. There may be none.
        bears_on_conclusion: False for a routine or technical matter.
    """

    code: str
    text: str
    remedies: tuple[Remedy, ...] = ()
    bears_on_conclusion: bool = True

    def with_advice(self, spell: Callable[[Options], str]) -> str:
        """The text and then each remedy, whose options `spell` writes as the user types them."""
        advice = []
        for place, remedy in enumerate(self.remedies):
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
        return {
            "code": self.code,
            "text": self.text,
            "remedies": [{"action": r.action, "options": dict(r.options)} for r in self.remedies],
            "bears_on_conclusion": self.bears_on_conclusion,
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Finding":
        """The inverse of `to_dict`."""
        remedies = (Remedy(str(r["action"]), dict(r["options"])) for r in saved["remedies"])
        return cls(
            str(saved["code"]),
            str(saved["text"]),
            tuple(remedies),
            bool(saved["bears_on_conclusion"]),
        )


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
