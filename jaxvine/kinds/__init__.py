"""The kinds of review that `model=` chooses. Each is a cell layout and a dependence."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, NamedTuple

from jaxvine.data import Studies
from jaxvine.errors import InputError, check_choice, check_flag
from jaxvine.kinds import covariates as extend
from jaxvine.kinds.base import Kind, KindModel
from jaxvine.kinds.clustered import Clustered
from jaxvine.kinds.covariates import Covariates, Wanted
from jaxvine.kinds.enrolment import checked_enrolled
from jaxvine.kinds.hsroc import RutterGatsonis
from jaxvine.kinds.hybrid import Hybrid
from jaxvine.kinds.imperfect import ImperfectReference
from jaxvine.kinds.joint import JointNonEvaluable
from jaxvine.kinds.one_test import OneTest
from jaxvine.kinds.options import Names, Shape, check_names
from jaxvine.kinds.paired import PairedTests
from jaxvine.kinds.several import SeveralTests
from jaxvine.kinds.thresholds import Thresholds
from jaxvine.model.cells import VARIABLES
from jaxvine.model.copulas import COPULAS
from jaxvine.model.margins import MARGINS

KINDS: dict[str, type[Kind]] = {
    kind.name: kind
    for kind in (
        OneTest,
        SeveralTests,
        Thresholds,
        JointNonEvaluable,
        PairedTests,
        Hybrid,
        ImperfectReference,
        Clustered,
        RutterGatsonis,
    )
}


def as_kind(model: Any) -> Kind:
    """From None, the object, its name, or a mapping of `kind` and its options."""
    if model is None:
        return OneTest()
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
    """The checked options that name a model, before any data."""

    kind: Kind
    shape: Shape
    covariates: Wanted = ()
    blank: str | None = None
    separate_variances: bool = False
    hold: Mapping[str, Any] = {}

    def select(self, studies: Studies) -> Studies:
        """The rows to fit."""
        if self.blank:
            studies = extend.without_blanks(studies, self.covariates, self.blank)
        return self.kind.select(studies)

    def bind(self, studies: Studies) -> KindModel:
        """The model for these rows."""
        model = self.kind.bind(studies, self.shape)
        if self.covariates:
            model = extend.with_covariates(model, studies, self.covariates)
        if self.separate_variances:
            model = extend.with_separate_variances(model, studies)
        return extend.with_held(model, self.hold) if self.hold else model


def choose_model(
    model: Any = None,
    *,
    margin: Names = "logit",
    copula: Names = "normal",
    root: str = VARIABLES[0],
    truncated: bool = False,
    prevalence: bool = True,
    enrolled: Any = None,
    covariates: Covariates = None,
    blank: str | None = None,
    variances: str = "shared",
    hold: Mapping[str, Any] | None = None,
) -> Request:
    """From the options of `fit` that name a model."""
    check_flag("truncated", truncated)
    check_flag("prevalence", prevalence)
    shape = Shape(
        check_names("margin", margin, MARGINS, "", set()),
        check_names("copula", copula, COPULAS, "", set()),
        bool(truncated),
        check_choice("root", root, VARIABLES),
        bool(prevalence),
        checked_enrolled(enrolled),
    )
    kind = as_kind(model)
    kind.check(shape)
    if not isinstance(hold, Mapping | None):
        raise InputError(
            f'hold maps parameters to values, as in {{"dispersion_specificity": 0}}; got {hold!r}.'
        )
    return Request(
        kind,
        shape,
        extend.wanted_terms(covariates),
        None if blank is None else check_choice("blank", blank, ("group", "omit")),
        check_choice("variances", variances, ("shared", "separate")) == "separate",
        dict(hold or {}),
    )
