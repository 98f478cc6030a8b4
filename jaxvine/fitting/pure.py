"""A fit as a pure function of arrays."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.data import Studies, as_studies
from jaxvine.errors import InputError
from jaxvine.estimation import implicit
from jaxvine.estimation.fixed_shape import fixed_review
from jaxvine.estimation.optimisers import BFGS, Choice, choose_optimiser
from jaxvine.estimation.programs import Task
from jaxvine.fitting.likelihood import as_cohorts, check_precision, checked_counts
from jaxvine.fitting.problem import (
    blank_space,
    check_size,
    fixed_kernel,
    holding,
    limiting_values,
    linear_map,
)
from jaxvine.fitting.solution import Method
from jaxvine.integration.rules import check_rule
from jaxvine.integration.totals import Review, lay_out, room_for
from jaxvine.kinds import KindModel, Request, choose_model
from jaxvine.kinds.covariates import Covariates, with_held
from jaxvine.kinds.one_test import OneTestModel
from jaxvine.kinds.options import Names
from jaxvine.model.base import MIN_STUDIES
from jaxvine.model.cells import log_coefficients, successes_and_failures
from jaxvine.model.margins import SPREAD_FLOOR


class MLE(NamedTuple):
    """What `mle` returns. Vectors are in the order of `Fit.estimates`."""

    estimates: Array
    #: NaN for a parameter that is at its limit, held, or not identified.
    se: Array
    loglik: Array
    converged: Array
    #: The gap to a coarser rule, or for the paper's rule to the adaptive one.
    integration_error: Array


class _Data(NamedTuple):
    """A review as arrays, any of which may be traced."""

    review: Review
    #: Shape (studies, means): the successes and failures that bear on each.
    yes: Any
    no: Any
    #: Working values.
    start: Any
    #: Whether no count is negative or NaN.
    sound: Any


def mle(
    counts: Any,
    *,
    weights: Any = None,
    design: Any = None,
    model: Any = None,
    margin: Names = "logit",
    copula: Names = "normal",
    root: str = "sensitivity",
    truncated: bool = False,
    prevalence: bool = True,
    quadrature: str = "adaptive",
    nodes: int | None = None,
    covariates: Covariates = None,
    variances: str = "shared",
    hold: Mapping[str, float] | None = None,
    optimizer: Any = None,
) -> MLE:
    """A maximum likelihood fit as a pure function, for `jit`, `vmap` and differentiation.

    Transform it inside `with jax.enable_x64():`. Its `estimates`, `se` and `loglik` have first
    derivatives by `counts` and `weights`, in forward and reverse mode. A parameter on a bound stays
    there, and a fit that has not converged has derivatives of NaN.

    Unlike `fit`, it finds the maximum nearest to the moment estimates and looks for no other, gives
    every study the same number of nodes, takes every study as a cohort, and has no penalty,
    intervals or warnings. Check `converged` and `integration_error`. Negative counts or weights,
    or too few studies, give NaN.

    Args:
        counts: As for `loglik`. Rows of zeros add nothing, so reviews can be padded to one size.
            With a `design` there is a row for each of its rows, or for `PairedTests` each study's
            eight counts: 11, 10, 01 and 00 in the diseased, and then in the healthy. `Studies`
            are their own design.
        weights: What each study's log-likelihood is multiplied by, in the order of
            `Fit.study_loglik`. Zero leaves a study out, and two counts it twice.
        design: The studies whose names, tests, thresholds and covariates go with `counts`. They
            cannot be traced. The fit starts from the moment estimates of their own counts.
        nodes: For "legendre", as for `fit`. For "adaptive", the fewest on each axis: by default 16
            for two variables, 11 for four and 8 for more. Three get 11 with normal copulas, or 16.
        optimizer: As for `fit`, but the default is "bfgs".
        model, margin, copula, root, truncated, prevalence, quadrature, covariates, variances, hold:
            As for `fit`.
    """
    request = choose_model(
        model,
        margin=margin,
        copula=copula,
        root=root,
        truncated=truncated,
        prevalence=prevalence,
        covariates=covariates,
        variances=variances,
        hold=hold,
    )
    method = Method(quadrature, check_rule(quadrature, nodes))
    optimiser = choose_optimiser(optimizer) or BFGS
    needs_design = model is not None or request.covariates or request.separate_variances
    check_precision((counts, weights))
    if design is None and not needs_design:
        counts = checked_counts(counts)
    with jax.enable_x64():
        if design is None and not needs_design:
            bound, data = _without_design(request, jnp.asarray(counts, float))
        else:
            bound, data = _with_design(as_cohorts(request), method, counts, design)
        if weights is not None:
            weights = jnp.asarray(
                np.asarray(weights) if hasattr(weights, "index") else weights, float
            )
            if weights.shape != (len(data.yes),):
                raise InputError(
                    f"weights must have one number for each of the {len(data.yes)} {bound.units}; "
                    f"got shape {weights.shape}."
                )
        kernel = fixed_kernel(bound, quadrature, method.nodes, jax.default_backend() != "cpu")
        return _mle(bound, Choice(kernel, optimiser), data, weights)


def _without_design(request: Request, counts: Array) -> tuple[KindModel, _Data]:
    model = OneTestModel.of(request.shape)
    yes, no = (part[:, : model.size] for part in successes_and_failures(counts))
    room, design = room_for(len(counts)), np.zeros((0, model.size, 0))
    review = lay_out(
        model.cells(yes, no), model.size, model.signs, model.parameter_order, design, room
    )
    # Moment estimates are a start, which the maximum does not depend on.
    start = _moment_estimates(model, *jax.lax.stop_gradient((yes, no)))
    held = with_held(model, request.hold) if request.hold else model
    return held, _Data(fixed_review(review, False), yes, no, start, (counts >= 0).all())


@partial(jax.jit, static_argnums=0)
def _moment_estimates(model: OneTestModel, yes: Array, no: Array) -> Any:
    return model.moment_estimates(yes, no)


def _with_design(
    request: Request, method: Method, counts: Any, design: Any
) -> tuple[KindModel, _Data]:
    if design is None and isinstance(counts, np.ndarray | Array | list | tuple):
        raise InputError(
            "This model needs more than counts, such as each row's study or covariates. Give the "
            "studies as design: mle(counts, design=studies, ...)."
        )
    studies = request.select(as_studies(counts if design is None else design))
    model = request.bind(studies)
    arranged, (space, _) = model.arrange(studies), blank_space(model, False)
    check_size(len(arranged.cells), model.structure.size, method)
    cells, yes, no, sound = arranged.cells, arranged.yes, arranged.no, True
    if design is not None:
        counts = _counts_like(model, studies, counts)
        cells, yes, no = model.recounted(studies, counts)
        sound = (counts >= 0).all()
    order, matrices = linear_map(model, arranged, np.arange(len(model.parameters)))
    review = lay_out(
        cells, model.structure.axes, model.signs, order, matrices, room_for(len(cells))
    )
    start = model.allowed(space.inside(model.start(arranged)), space.free)
    return model, _Data(fixed_review(review, arranged.idle), yes, no, start, sound)


def _counts_like(model: KindModel, design: Studies, counts: Any) -> Array:
    """The `counts` as an array of the same shape as the design's own."""
    if isinstance(counts, Studies):
        counts = model.counts_of(counts)
    if hasattr(counts, "columns"):
        raise InputError("Columns are matched by name in read_studies: pass its result's counts.")
    counts, (rows, columns) = jnp.asarray(counts, float), model.counts_of(design).shape
    if counts.shape == (rows, 4) and columns == 6:
        return jnp.pad(counts, ((0, 0), (0, 2)))  # No result is non-evaluable.
    if counts.shape != (rows, columns):
        raise InputError(
            f"For the rows of the design that this model uses, counts must have shape "
            f"{(rows, columns)}; got {counts.shape}."
        )
    return counts


@partial(jax.jit, static_argnums=(0, 1))
def _mle(model: KindModel, choice: Choice, data: _Data, weights: Array | None) -> MLE:
    review, count, parameters = data.review, len(data.yes), model.parameters
    each = jnp.ones(count) if weights is None else weights
    yes, no = (jnp.where(each[:, None] > 0, part, 0.0) for part in (data.yes, data.no))
    space, penalty = blank_space(model, False)
    extreme, held = limiting_values(model, yes, no, space.free[: model.size])
    limits = holding(space.limits, held)
    start = data.start.clip(limits.lower, limits.upper)
    task = Task.of_fixed_shape(review, penalty, replace(space, limits=limits), start)
    padded = None if weights is None else jnp.pad(weights, (0, len(review.counts) - count))
    found = implicit.estimate(choice, tuple(p.kind for p in parameters), task, padded)

    point = found.point
    natural = jnp.stack([p.natural(x) for p, x in zip(parameters, point, strict=True)])
    slopes = jnp.stack([p.slope(x) for p, x in zip(parameters, point, strict=True)])
    # What is only next to its limit on the working scale is reported as at it.
    at_limit = jnp.pad(extreme, (0, len(point) - model.size))
    at_limit |= (space.kinds == "dispersion") & (point <= SPREAD_FLOOR)
    natural = jnp.where(at_limit, natural.round(), natural)
    # NaN comes last, so that it cannot reach the other parameters' derivatives.
    known = found.interior & found.definite
    errors = slopes * jnp.sqrt(jnp.where(known, jnp.diag(found.covariance), 1.0))
    errors = jnp.where(known, errors, jnp.nan)

    cells = review.counts[:count]
    people = cells[:, implicit.count_columns(model.structure)]
    sound = data.sound & (people >= 0).all() & (each >= 0).all() & (yes + no).any(0).all()
    sound &= (people.any(1) & (each > 0)).sum() >= MIN_STUDIES
    shown, spoil = np.array([p.reported for p in parameters]), jnp.where(sound, 1.0, jnp.nan)
    loglik = spoil * (found.value + each @ log_coefficients(model.structure.cell_models, cells))
    return MLE(
        spoil * natural[shown],
        spoil * errors[shown],
        loglik,
        found.converged & jnp.isfinite(loglik),
        spoil * found.integration_error,
    )
