"""A fit as a pure function of arrays."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.estimation.covariance import CONVERGED, FLAT
from jaxvine.estimation.fixed_shape import fit_fixed_shape
from jaxvine.estimation.newton import Limits, eliminate
from jaxvine.estimation.programs import Task
from jaxvine.fitting.likelihood import checked_counts
from jaxvine.fitting.problem import blank_space, fixed_kernel, holding, limiting_values
from jaxvine.integration.expansions import parts
from jaxvine.integration.rules import check_rule
from jaxvine.integration.totals import Kernel, lay_out, room_for
from jaxvine.kinds import choose_model
from jaxvine.kinds.one_test import OneTestModel
from jaxvine.kinds.options import Names
from jaxvine.model.base import MIN_STUDIES
from jaxvine.model.cells import log_coefficients, successes_and_failures


class MLE(NamedTuple):
    """What `mle` returns. Vectors are in the order of `Fit.estimates`."""

    estimates: Array
    #: NaN for a parameter that is at its limit, or not identified.
    se: Array
    loglik: Array
    converged: Array
    #: The gap to a coarser rule, or for the paper's rule to the adaptive one.
    integration_error: Array


def mle(
    counts: Any,
    *,
    margin: Names = "logit",
    copula: Names = "normal",
    root: str = "sensitivity",
    truncated: bool = False,
    prevalence: bool = True,
    quadrature: str = "adaptive",
    nodes: int | None = None,
) -> MLE:
    """A maximum likelihood fit as a pure function, for `jit` and `vmap`.

    Transform it inside `with jax.enable_x64():`. Unlike `fit`, it climbs to the maximum nearest to
    the moment estimates and looks for no other, gives every study the same number of nodes, and
    has no covariates, penalty, intervals or warnings. Check `converged` and `integration_error`.
    Counts that `fit` would refuse give NaN.

    Args:
        counts: As for `loglik`. Rows of zeros add nothing, so reviews can be padded to one size.
        nodes: For "legendre", as for `fit`. For "adaptive", the fewest on each axis: by default 11
            with normal copulas, and otherwise 16.
        margin, copula, root, truncated, prevalence, quadrature: As for `fit`.
    """
    options: dict[str, Any] = {"root": root, "truncated": truncated, "prevalence": prevalence}
    model = OneTestModel.of(choose_model(margin=margin, copula=copula, **options).shape)
    nodes = check_rule(quadrature, nodes)
    kernel = fixed_kernel(model, quadrature, nodes, jax.default_backend() != "cpu")
    counts = checked_counts(counts)
    with jax.enable_x64():
        return _mle(model, kernel, jnp.asarray(counts, float))


@partial(jax.jit, static_argnums=(0, 1))
def _mle(model: OneTestModel, kernel: Kernel, counts: Array) -> MLE:
    yes, no = (part[:, : model.size] for part in successes_and_failures(counts))
    cells, start = model.cells(yes, no), model.moment_estimates(yes, no)
    space, penalty = blank_space(model, False)
    extreme, held = limiting_values(model, yes, no)
    limits = holding(space.limits, held)
    design, room = np.zeros((0, model.size, 0)), room_for(len(cells))
    review = lay_out(cells, model.size, model.signs, model.parameter_order, design, room)
    vectors = jnp.stack([*penalty, *limits, start.clip(*limits[:2]), jnp.zeros(len(start))])
    found = fit_fixed_shape(kernel, Task(review, vectors, None))

    point, parameters = found.point, model.parameters
    errors, definite = _errors(point, parts(found.expansion)[2], limits, space.kinds)
    natural = jnp.stack([p.natural(x) for p, x in zip(parameters, point, strict=True)])
    slopes = jnp.stack([p.slope(x) for p, x in zip(parameters, point, strict=True)])
    # What is only next to its limit on the working scale is reported as at it.
    at_limit = jnp.pad(extreme, (0, len(point) - model.size))
    at_limit |= (space.kinds == "dispersion") & (point <= space.limits.lower)
    natural = jnp.where(at_limit, natural.round(), natural)

    sound = (counts >= 0).all() & (yes + no).any(0).all() & (cells.any(1).sum() >= MIN_STUDIES)
    shown, spoil = np.array([p.estimated for p in parameters]), jnp.where(sound, 0.0, jnp.nan)
    loglik = (
        found.study_values.sum()
        + log_coefficients(model.structure.cell_models, cells).sum()
        + spoil
    )
    return MLE(
        natural[shown] + spoil,
        (errors * slopes)[shown] + spoil,
        loglik,
        (found.shortfall < CONVERGED) & definite & jnp.isfinite(loglik),
        jnp.abs((found.study_values - found.check_values).sum()) + spoil,
    )


def _errors(point: Array, hessian: Array, limits: Limits, kinds: np.ndarray) -> tuple[Array, Array]:
    """Of the parameters that are off their bounds and identified, and whether this is a maximum."""
    identity, spreads = np.eye(len(point)), kinds == "dispersion"
    least = np.array([FLAT[kind] for kind in kinds])
    inside = (point > limits.lower) & (point < limits.upper)
    inside &= jnp.abs(jnp.diag(hessian)) * limits.units**2 > least
    information = jnp.where(inside & inside[:, None], -hessian, identity)
    covariance, pivots = eliminate(jnp.concatenate([information, identity], 1))
    # A spread of zero has little slope, and is a maximum only if the surface curves down.
    rising = (
        (point <= limits.lower) & (limits.lower < limits.upper) & spreads & (jnp.diag(hessian) > 0)
    )
    definite = (pivots > 0).all() & ~rising.any()
    return jnp.where(inside & definite, jnp.sqrt(jnp.diag(covariance)), jnp.nan), definite
