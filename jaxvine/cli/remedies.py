"""A finding's remedies as the flags that give the same options."""

import shlex
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from jaxvine.findings import Finding, Options
from jaxvine.presentation.quoting import printable

#: Options whose flag is not their own name with hyphens.
_RENAMED = {
    "columns": "--column",
    "covariates": "--covariate",
    "codes": "--quality-codes",
    "thresholds": "--at-threshold",
    "scale": "--threshold-scale",
    "step": "--threshold-step",
}
#: Options whose list is one value with commas. Any other list repeats its flag.
_WITH_COMMAS = {
    "order",
    "margin",
    "copula",
    "random",
    "prevalences",
    "thresholds",
    "sensitivity_ref",
    "specificity_ref",
}
#: The kinds of review that are chosen by a flag of their own, and the option that it gives.
_CHOSEN_BY = {
    "several-tests": ("--tests", "column"),
    "thresholds": ("--thresholds", "column"),
    "hybrid": ("--case-control", "case_control"),
}


def for_terminal(finding: Finding) -> str:
    """The finding with its remedies as they are typed in a shell."""
    return finding.with_advice(_typed)


def _typed(options: Options) -> str:
    flags = printable(shlex.join(as_flags(options)))
    if "model" in options and options["model"] is None:
        return f"{flags}, with no flag that chooses a model".removeprefix(", ")
    return flags


def with_flags_for(findings: Iterable[Finding], sentence: str) -> str:
    """A result's note or warning. If it is one of these `findings`, its remedies become flags."""
    for finding in findings:
        sentence = sentence.replace(str(finding), for_terminal(finding))
    return sentence


def as_flags(options: Options) -> list[str]:
    """The command-line arguments for these arguments of `read_studies`, `fit` or `write_report`."""
    arguments: list[str] = []
    for name, value in options.items():
        flag = _RENAMED.get(name, f"--{name.replace('_', '-')}")
        if name == "model":
            arguments += _model_flags(value)
        elif isinstance(value, bool):
            arguments.append(flag if value else f"--no-{flag[2:]}")
        else:
            for text in _values(name, value):
                arguments += [flag, text]
    return arguments


def _model_flags(model: Options | None) -> list[str]:
    if model is None:
        return []
    options = dict(model)
    kind = options.pop("kind")
    if kind not in _CHOSEN_BY:
        return ["--model", kind, *as_flags(options)]
    flag, option = _CHOSEN_BY[kind]
    choice = [part for text in _values(option, options.pop(option)) for part in (flag, text)]
    return [*choice, *as_flags(options)]


def _values(name: str, value: Any) -> Iterator[str]:
    """The flag's value, for each time that the flag is given."""
    if name == "codes":
        yield ",".join(f"{code}={word}" for code, word in value.items())
    elif isinstance(value, Mapping):
        sign = ":" if name == "covariates" else "="
        for key, items in value.items():
            yield from (f"{key}{sign}{text}" for text in _values("", items))
    elif not isinstance(value, list | tuple):
        yield str(value)
    elif name in _WITH_COMMAS:
        yield ",".join(map(str, value))
    else:
        for item in value:
            yield from _values(name, item)
