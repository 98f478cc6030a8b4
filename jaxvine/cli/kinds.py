"""The flags that choose another kind of review."""

from functools import partial
from typing import Annotated, Any

import jaxvine as jv
from jaxvine.cli.options import flag, numbers, pairs, with_flags
from jaxvine.errors import InputError, check_choice

_kind = partial(flag, panel="Other kinds of review")
_NAMED = {
    "joint-non-evaluable": "JointNonEvaluable",
    "paired-tests": "PairedTests",
    "imperfect-reference": "ImperfectReference",
    "clustered": "Clustered",
    "hsroc": "RutterGatsonis",
}


def _known(name: str, text: str | None) -> Any:
    values = None if text is None else numbers(name, text)
    return values[0] if values and len(values) == 1 else values


def _choose(
    tests: Annotated[
        str | None, _kind("--tests", "Compare the tests that this column names.", "COLUMN")
    ] = None,
    dependence: Annotated[
        str | None,
        _kind(
            "--dependence", "Of the tests: shared, independent, separate, vine or factor.", "NAME"
        ),
    ] = None,
    no_within: Annotated[
        bool, _kind("--no-within", "Leave out each test's own effects in a study.")
    ] = False,
    direct: Annotated[bool, _kind("--direct", "Use only the studies that compare tests.")] = False,
    thresholds: Annotated[
        str | None, _kind("--thresholds", "Use every threshold in this column.", "COLUMN")
    ] = None,
    threshold_scale: Annotated[
        str | None, _kind("--threshold-scale", "log, identity or box-cox.", "NAME")
    ] = None,
    positive: Annotated[
        str | None,
        _kind(
            "--positive", "Whether high or low values are; by default the counts decide.", "SIDE"
        ),
    ] = None,
    inclusive: Annotated[
        bool | None,
        _kind("--inclusive/--no-inclusive", "Whether a value at the cut-off itself is positive."),
    ] = None,
    threshold_step: Annotated[
        float | None,
        _kind("--threshold-step", "Between usable cut-offs; by default as in the data.", "X"),
    ] = None,
    prespecified: Annotated[
        bool, _kind("--prespecified", "State that the studies fixed their cut-offs in advance.")
    ] = False,
    case_control: Annotated[
        list[str] | None,
        _kind("--case-control", "Mark such studies; the others are cohorts.", "COLUMN=VALUE"),
    ] = None,
    model: Annotated[str | None, _kind("--model", f"One of {', '.join(_NAMED)}.", "NAME")] = None,
    random: Annotated[
        str | None,
        _kind("--random", "With an imperfect reference, what varies between studies.", "A[,B]"),
    ] = None,
    sensitivity_ref: Annotated[
        str | None,
        _kind("--sensitivity-ref", "Fix the reference's, or give a prior's 95% range.", "P[,P]"),
    ] = None,
    specificity_ref: Annotated[
        str | None, _kind("--specificity-ref", "The same for its specificity.", "P[,P]")
    ] = None,
) -> Any:
    named = model and _NAMED[check_choice("model (--model)", model.replace("_", "-"), _NAMED)]
    chosen = [
        name
        for name, value in (
            ("--tests", tests),
            ("--thresholds", thresholds),
            ("--case-control", case_control),
            ("--model", model),
        )
        if value is not None
    ]
    if len(chosen) > 1:
        raise InputError(f"{' and '.join(chosen)} each choose a model. Give one of them.")
    own: dict[str, dict[str, tuple[str, Any]]] = {
        "--tests": {
            "--dependence": ("dependence", dependence),
            "--no-within": ("within", False if no_within else None),
            "--direct": ("direct", direct or None),
        },
        "--thresholds": {
            "--threshold-scale": ("scale", threshold_scale),
            "--positive": ("positive", positive),
            "--inclusive": ("inclusive", inclusive),
            "--threshold-step": ("step", threshold_step),
        },
        "--model imperfect-reference": {
            "--random": ("random", random),
            "--sensitivity-ref": ("sensitivity_ref", _known("--sensitivity-ref", sensitivity_ref)),
            "--specificity-ref": ("specificity_ref", _known("--specificity-ref", specificity_ref)),
        },
    }
    active = "--model imperfect-reference" if named == "ImperfectReference" else "".join(chosen)
    options: dict[str, Any] = {}
    for main, flags in own.items():
        for name, (option, value) in flags.items():
            if value is not None and main != active:
                raise InputError(f"{name} needs {main}. Add that, or leave it out.")
            options |= {} if value is None else {option: value}
    if prespecified:
        if thresholds is None and named != "RutterGatsonis":
            raise InputError(
                "--prespecified needs --thresholds or --model hsroc. Add one, or leave it out."
            )
        options["prespecified"] = True
    if tests is not None:
        return jv.SeveralTests(tests, **options)
    if thresholds is not None:
        return jv.Thresholds(thresholds, **options)
    if case_control:
        return jv.Hybrid(pairs("--case-control", case_control, "design=case-control"))
    return getattr(jv, named)(**options) if named else None


#: Replaces a command's parameter `kind` by these flags. It gets what `model=` takes, or None.
takes_kind = with_flags("kind", _choose)
