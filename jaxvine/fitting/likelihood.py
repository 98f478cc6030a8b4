"""The log-likelihood as one pure function, for users to jit, vmap and differentiate."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.data import as_studies
from jaxvine.errors import InputError
from jaxvine.fitting.problem import linear_map
from jaxvine.integration.likelihood import refined_loglik
from jaxvine.integration.rules import check_rule, level_for
from jaxvine.integration.totals import Kernel, lay_out, room_for
from jaxvine.kinds import KindModel, Request, choose_model
from jaxvine.kinds.enrolment import COHORT
from jaxvine.kinds.one_test import OneTestModel
from jaxvine.kinds.options import Names, check_values
from jaxvine.model.cells import successes_and_failures
from jaxvine.model.margins import SPREAD_FLOOR


def loglik(
    parameters: Any,
    counts: Any,
    *,
    model: Any = None,
    margin: Names = "logit",
    copula: Names = "normal",
    root: str = "sensitivity",
    truncated: bool = False,
    prevalence: bool = True,
    quadrature: str = "adaptive",
    nodes: int | None = None,
) -> Array:
    """Each study's log-likelihood, binomial coefficients included.

    It works under `jit`, `vmap`, `grad` and `hessian`; derivatives are by `parameters`, up to the
    second. Transform it inside `with jax.enable_x64():`. Bad values that cannot be checked
    because they are traced give NaN.

    Args:
        parameters: Means, dispersions and taus in the order of `Fit.estimates`, or by name.
        counts: Shape (studies, 4) or (studies, 6), with columns TP, FN, FP, TN, NEP, NEN, as in
            `Studies.counts`. A row of zeros adds nothing, so batches can be padded with them.
            With a `model`, studies as `fit` takes them, which cannot be traced.
        model, margin, copula, root, truncated, prevalence, quadrature, nodes: As for `fit`.
    """
    options: dict[str, Any] = {"root": root, "truncated": truncated, "prevalence": prevalence}
    request = choose_model(model, margin=margin, copula=copula, **options)
    nodes = check_rule(quadrature, nodes)
    if model is None:
        counts = checked_counts(counts, parameters)
    else:
        check_precision(parameters)
    with jax.enable_x64():
        bound: KindModel
        cells: Any
        if model is None:
            bound = plain = OneTestModel.of(request.shape)
            counts, idle = jnp.asarray(counts, float), False
            order, design = bound.parameter_order, np.zeros((0, bound.size, 0))
            # Studies share some arithmetic, so a bad one must not reach it.
            valid: Any = (counts >= 0).all(axis=1)
            cells = jnp.where(valid[:, None], plain.cells(*successes_and_failures(counts)), 0.0)
        else:
            request = as_cohorts(request)
            studies = request.select(as_studies(counts))
            bound = request.bind(studies)
            arranged = bound.arrange(studies)
            cells, idle, valid = arranged.cells, arranged.idle, True
            order, design = linear_map(bound, arranged, np.arange(len(bound.parameters)))
        if not _is_traced(parameters):
            parameters = check_values(bound.parameters, parameters, "parameters")
        working, structure = to_working(bound, _vector(bound, parameters)), bound.structure
        if not _is_traced(working):
            bound.check(np.asarray(working))
        count, axes, room = len(cells), structure.axes, room_for(len(cells))
        review = lay_out(cells, axes, bound.signs, order, design, room)
        levels = np.pad(
            np.where(idle, 1, np.full((count, axes), level_for(nodes))), ((0, room - count), (0, 0))
        )
        review = review._replace(levels=jnp.where(review.counts.any(1, keepdims=True), levels, 0))
        kernel = Kernel.of(structure, quadrature, nodes, jax.default_backend() != "cpu")
        values = refined_loglik(kernel, working, review)[:count]
        return jnp.where(valid & jnp.isfinite(working).all(), values, jnp.nan)


def as_cohorts(request: Request) -> Request:
    """Every study then counts as the model defines it, whatever `fit` would infer of its design."""
    if not request.kind.takes_enrolled:
        return request
    return request._replace(shape=request.shape._replace(enrolled=COHORT))


def checked_counts(counts: Any, *others: Any) -> Any:
    """The array that a pure function was given, if it and its other arguments can be used."""
    if hasattr(counts, "columns") and not hasattr(counts, "counts"):
        raise InputError("Columns are matched by name in read_studies: pass its result's counts.")
    counts = getattr(counts, "counts", counts)
    check_precision((counts, others))
    with jax.enable_x64():
        shape = jnp.asarray(counts, float).shape
    if len(shape) != 2 or shape[1] not in (4, 6):
        raise InputError(f"counts must have a row a study and 4 or 6 columns; got shape {shape}.")
    return counts


def check_precision(arguments: Any) -> None:
    if _is_traced(arguments) and jax.dtypes.canonicalize_dtype(float) != np.float64:
        raise InputError(
            "The likelihood needs double precision. Apply jit, vmap, grad or hessian inside "
            "`with jax.enable_x64():`."
        )


def _is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _vector(model: KindModel, values: Any) -> Array:
    """A natural value for every parameter, with zero for those that are not estimated."""
    declared = model.parameters
    names = [parameter.name for parameter in declared if parameter.estimated]
    if not isinstance(values, Mapping):
        values = jnp.asarray(values, float)
        given = names if len(values) == len(names) else [p.name for p in declared]
        values = dict(zip(given, values, strict=True)) if values.shape == (len(given),) else {}
    if not set(names) <= set(values):
        raise InputError(f"This model needs all of these parameters: {', '.join(names)}.")
    return jnp.array([values[p.name] if p.estimated else 0.0 for p in declared], float)


def to_working(model: KindModel, natural: Array) -> Array:
    """From the natural scale to the working one, with NaN for a value out of range."""
    working = []
    for parameter, value in zip(model.parameters, natural, strict=True):
        if not parameter.estimated:
            working.append(jnp.asarray(parameter.held, float))
            continue
        inside = (value >= parameter.limits[0] - 1e-12) & (value <= parameter.limits[1] + 1e-12)
        if parameter.kind == "dispersion":
            value = jnp.maximum(value, parameter.natural(SPREAD_FLOOR))
        working.append(parameter.working(value) * jnp.where(inside, 1.0, jnp.nan))
    return jnp.stack(working)
