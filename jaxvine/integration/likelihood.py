"""The log-likelihood as one pure function, for users to jit, vmap and differentiate."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.errors import InputError
from jaxvine.integration import expansions, legendre, refinement, totals
from jaxvine.integration.rules import check_rule, level_for
from jaxvine.integration.totals import Kernel, Review
from jaxvine.model.cells import log_coefficients
from jaxvine.model.margins import SPREAD_FLOOR
from jaxvine.model.specification import Model, Names, check_values

#: Studies that the paper's rule takes at once.
_BATCH = 256


def loglik(
    parameters: Any,
    counts: Any,
    *,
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
        margin, copula, root, truncated, prevalence, quadrature, nodes: As for `fit`.
    """
    model = Model.of(margin, copula, root, truncated, prevalence)
    nodes = check_rule(quadrature, nodes)
    counts = checked_counts(counts, parameters)
    if not _is_traced(parameters):
        parameters = check_values(model.parameters, parameters, "parameters")
    paper = nodes if quadrature == "legendre" else None
    kernel = Kernel(model.structure, paper, jax.default_backend() != "cpu")
    with jax.enable_x64():
        working = to_working(model, _vector(model, parameters))[model.parameter_order]
        cells = model.cells(jnp.asarray(counts, float))
        valid = (jnp.asarray(counts, float) >= 0).all(axis=1)
        return _loglik(kernel, level_for(nodes), working, model.signs, cells, valid)


def checked_counts(counts: Any, *others: Any) -> Any:
    """The array that a pure function was given, if it and its other arguments can be used."""
    if hasattr(counts, "columns") and not hasattr(counts, "counts"):
        raise InputError("Columns are matched by name in read_studies: pass its result's counts.")
    counts = getattr(counts, "counts", counts)
    if _is_traced((counts, others)) and jax.dtypes.canonicalize_dtype(float) != np.float64:
        raise InputError(
            "The likelihood needs double precision. Apply jit, vmap, grad or hessian inside "
            "`with jax.enable_x64():`."
        )
    with jax.enable_x64():
        shape = jnp.asarray(counts, float).shape
    if len(shape) != 2 or shape[1] not in (4, 6):
        raise InputError(f"counts must have a row a study and 4 or 6 columns; got shape {shape}.")
    return counts


def _is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _vector(model: Model, values: Any) -> Array:
    """A natural value for every parameter, with zero for the taus of independent edges."""
    declared = model.parameters
    names = [parameter.name for parameter in declared if parameter.estimated]
    if not isinstance(values, Mapping):
        values = jnp.asarray(values, float)
        given = names if len(values) == len(names) else [p.name for p in declared]
        values = dict(zip(given, values, strict=True)) if values.shape == (len(given),) else {}
    if not set(names) <= set(values):
        raise InputError(f"This model needs all of these parameters: {', '.join(names)}.")
    return jnp.array([values[p.name] if p.estimated else 0.0 for p in declared], float)


def to_working(model: Model, natural: Array) -> Array:
    """From the natural scale to the working one, with NaN for a value out of range."""
    working = []
    for parameter, value in zip(model.parameters, natural, strict=True):
        inside = (value >= parameter.limits[0] - 1e-12) & (value <= parameter.limits[1] + 1e-12)
        if parameter.kind == "dispersion":
            value = jnp.maximum(value, parameter.natural(SPREAD_FLOOR))
        working.append(parameter.working(value) * jnp.where(inside, 1.0, jnp.nan))
    return jnp.stack(working)


@partial(jax.jit, static_argnums=(0, 1))
def _loglik(
    kernel: Kernel, level: int, working: Array, signs: Array, cells: Array, valid: Array
) -> Array:
    count, size = len(cells), kernel.structure.size
    # Studies share some arithmetic, so a bad one must not reach it.
    cells = jax.lax.stop_gradient(jnp.where(valid[:, None], cells, 0.0))
    padded = jnp.pad(cells, ((0, totals.room_for(count) - count), (0, 0)))
    levels = jnp.where(padded.any(1, keepdims=True), jnp.full(size, level), 0)
    design, order = jnp.zeros((len(padded), size, 0)), jnp.arange(len(working))
    review = Review(padded, levels, jnp.array(count), jax.lax.stop_gradient(signs), order, design)
    still = jax.lax.stop_gradient(working)
    if kernel.legendre:
        values = _by_study(kernel, still, review, 0)[:, 0, 0]
    else:

        def evaluate(trials: Array) -> Array:
            return jax.lax.map(
                lambda own: _by_study(kernel, still, review._replace(levels=own), 0), trials
            )

        settled = refinement.settle(evaluate, levels, (1, 1))
        values, review = settled.values, review._replace(levels=settled.levels)
    values = _with_derivatives(kernel, working, values, review)[:count]
    values += log_coefficients(kernel.structure.tables, cells)
    return jnp.where(valid & jnp.isfinite(working).all(), values, jnp.nan)


def _by_study(kernel: Kernel, working: Array, review: Review, order: int) -> Array:
    """Each study's expansion."""
    if not kernel.legendre:
        return totals.evaluate(kernel, working, review, order)[1]
    grid = legendre.tabulate(kernel.structure, working, review.signs, kernel.legendre, order)

    def one(counts: Array) -> Array:
        (value,), sums = legendre.integrate(grid, counts[None], len(working))
        return legendre.expansion(grid, value, sums, order)

    return jax.lax.map(one, review.counts, batch_size=_BATCH)


# Reverse mode cannot pass through loops of a length that depends on the data. These two rules
# give it the first and second derivatives as matrices instead.


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _with_derivatives(kernel: Kernel, working: Array, values: Array, review: Review) -> Array:
    return values


@_with_derivatives.defjvp
def _first(kernel: Kernel, primals: Any, tangents: Any) -> tuple[Array, Array]:
    working, _, review = primals
    return _with_derivatives(kernel, *primals), _scores(kernel, working, review) @ tangents[0]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _scores(kernel: Kernel, working: Array, review: Review) -> Array:
    return expansions.parts(_by_study(kernel, working, review, 1))[1]


@_scores.defjvp
def _second(kernel: Kernel, primals: Any, tangents: Any) -> tuple[Array, Array]:
    working, review = primals
    _, scores, hessians = expansions.parts(_by_study(kernel, working, review, 2))
    return scores, hessians @ tangents[0]
