"""Which models a comparison fits."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from jaxvine.errors import InputError, check_choice
from jaxvine.kinds import KindModel, Request, Shape, Thresholds
from jaxvine.kinds.chain import Chain
from jaxvine.kinds.shared import SeparateModel, SharedModel
from jaxvine.model.copulas import COPULAS
from jaxvine.model.specification import Model, Names


def names_or_all(option: str, value: Names, choices: Iterable[str]) -> list[str]:
    known = list(choices)
    given = value.split(",") if isinstance(value, str) else list(value)
    if not given:
        raise InputError(f"Name at least one {option}, or say 'all'.")
    if given == ["all"]:
        return known
    return list(dict.fromkeys(check_choice(option, name, known) for name in given))


def candidates(
    margins: Sequence[str], normal: Model, taus: np.ndarray, first: bool
) -> Iterator[Model]:
    """Each family on all edges, full and truncated, at the root of the fitted `normal` model.

    A family that has one sign takes the rotations that suit each of the `taus`. The full normal
    vine is the same model from every root, so only the `first` root has it.
    """
    families = dict.fromkeys(
        pair.family for name, pair in COPULAS.items() if name != "independence"
    )
    for margin, family in product(margins, families):
        options = [
            [
                name
                for name, pair in COPULAS.items()
                if pair.family is family
                and (not family.one_sided or pair.parameter(tau or 1e-9) > 0)
            ]
            for tau in taus
        ]
        for kept in dict.fromkeys((len(taus), normal.size - 1)):
            if first or not (family.linear and kept == len(taus)):
                for copulas in product(*options[:kept]):
                    rest = ("independence",) * (len(taus) - kept)
                    yield Model((margin,) * normal.size, copulas + rest, normal.root)


def kind_candidates(
    margins: Sequence[str], normal: KindModel, taus: np.ndarray
) -> Iterator[Request]:
    """For another kind of review, from its fitted `normal` model.

    Each family is on all edges of the first tree. Clayton's are all in one tail, or all in the
    other, since every mixture would take too long. Thresholds vary their scale and covariance.
    """
    kind = normal.kind
    if isinstance(kind, Thresholds):
        scales = ("log", "box-cox", "identity")[2 * (normal.quartiles[0] <= 0) :]  # type: ignore[attr-defined]
        for scale, shape in product(
            scales, (Shape(), Shape(truncated=True), Shape(copula="independence"))
        ):
            yield Request(replace(kind, scale=scale), shape)
        return
    kinds = [kind]
    if isinstance(normal, SharedModel):
        kinds = [replace(kind, within=within) for within in (True, False)]  # type: ignore[call-arg]
        margins = [name for name in margins if name != "beta"]
    cut = isinstance(normal, Chain) and len(taus) > len(normal.path) - 1
    taus = taus[: len(normal.path) - 1] if cut else taus  # type: ignore[attr-defined]
    signs = np.full(len(taus), taus.mean()) if isinstance(normal, SeparateModel) else taus
    tails = (("clayton", "clayton90"), ("clayton180", "clayton270"))
    rotated = [tuple(pair[int(tau < 0)] for tau in signs) or "normal" for pair in tails]
    for own, margin in product(kinds, margins):
        yield Request(own, Shape(margin))
        for copula in ("normal", "frank", *rotated):
            yield Request(own, Shape(margin, copula, cut))
