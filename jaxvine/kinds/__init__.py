"""The kinds of review that `model=` chooses. Each is a cell layout and a dependence."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, NamedTuple

from jaxvine.data import Studies
from jaxvine.errors import InputError, check_choice
from jaxvine.kinds.base import Kind, KindModel, Shape
from jaxvine.kinds.hybrid import Hybrid
from jaxvine.kinds.imperfect import ImperfectReference
from jaxvine.kinds.joint import JointNonEvaluable
from jaxvine.kinds.paired import PairedTests
from jaxvine.kinds.several import SeveralTests
from jaxvine.kinds.thresholds import Thresholds
from jaxvine.model.cells import VARIABLES
from jaxvine.model.copulas import COPULAS
from jaxvine.model.margins import MARGINS
from jaxvine.model.specification import Model, check_flag, check_names

KINDS: dict[str, type[Kind]] = {
    kind.name: kind
    for kind in (
        SeveralTests,
        Thresholds,
        JointNonEvaluable,
        PairedTests,
        Hybrid,
        ImperfectReference,
    )
}


def as_kind(model: Any) -> Kind:
    """From the object, from its name, or from a mapping of `kind` and its options."""
    if isinstance(model, Kind):
        return model
    if not isinstance(model, str | Mapping):
        raise InputError(
            'model takes an object such as jv.SeveralTests("test") or jv.PairedTests(); '
            f"got {model!r}."
        )
    options = {"kind": model} if isinstance(model, str) else dict(model)
    kind = KINDS[check_choice("model", options.pop("kind", None), KINDS)]
    for name in options:
        check_choice(f"option of {kind.name}", name, (field.name for field in fields(kind)))
    return kind(**options)


class Request(NamedTuple):
    """A kind of review with its margins and copulas, before any data."""

    kind: Kind
    shape: Shape

    def bind(self, studies: Studies) -> KindModel:
        return self.kind.bind(studies, self.shape)


def choose_model(model: Any = None, **options: Any) -> Model | Request:
    """From the options of `fit` that name a model."""
    if model is None:
        return Model.of(**options)
    kind = as_kind(model)
    if options.pop("root", VARIABLES[0]) != VARIABLES[0]:
        raise InputError("This model's variables have a fixed order. Leave out root (--root).")
    if not options.pop("prevalence", True) and kind.has_prevalence:
        raise InputError("This model needs prevalence. Leave out prevalence (--no-prevalence).")
    shape = Shape(**options)
    check_flag("truncated", shape.truncated)
    for option, names, choices in (
        ("margin", shape.margin, MARGINS),
        ("copula", shape.copula, COPULAS),
    ):
        check_names(option, names, choices, "", set())
    return Request(kind, shape)
