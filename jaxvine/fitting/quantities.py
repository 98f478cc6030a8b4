"""Smooth functions of a model's working parameters, with their Jacobians by JAX.

A quantity is built in steps: a linear map of the parameters, and then formulas. Each formula is
compiled once, for all models, and the chain rule joins the steps.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxvine.model.summaries import Formula
from jaxvine.runtime import compiler

#: How many cases a compiled program takes at once: with Jacobians, and for values alone.
_CASES, _DRAWS = 32, 250


class Quantity(NamedTuple):
    #: From working parameters along a last axis, to values along a last axis.
    values: Callable[[np.ndarray], np.ndarray]
    #: From one vector of working parameters, to the values and their Jacobian.
    linearised: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

    def take(self, positions: Any) -> "Quantity":
        """Some of the values."""
        positions = np.ravel(positions)

        def linearised(working: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values, jacobian = self.linearised(working)
            return values[positions], jacobian[positions]

        return Quantity(lambda working: self.values(working)[..., positions], linearised)

    def then(self, formula: Formula, inputs: Any, settings: Any = (0.0,)) -> "Quantity":
        """A `formula` of these values, case after case.

        Args:
            inputs: Shape (cases, the formula's inputs): positions among these values.
            settings: The formula's, for all cases or with a row for each.
        """
        inputs = np.asarray(inputs)
        settings = np.array(settings, float)
        settings = np.broadcast_to(settings, (len(inputs), settings.shape[-1]))

        def values(working: np.ndarray) -> np.ndarray:
            given = self.values(working)[..., inputs]
            return _evaluate(formula, given, settings).reshape(*given.shape[:-2], -1)

        def linearised(working: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            given, by_parameters = self.linearised(working)
            size = _CASES if formula.on_host else 1
            found, by_inputs = _in_batches(_with_jacobian, formula, size, given[inputs], settings)
            # An input that no parameter moves may sit where the formula has no derivative.
            by_inputs = np.where(by_parameters[inputs].any(-1)[:, None], by_inputs, 0.0)
            jacobian = by_inputs @ by_parameters[inputs]
            return found.ravel(), jacobian.reshape(found.size, -1)

        return Quantity(values, linearised)


def linear(matrix: np.ndarray) -> Quantity:
    """The `matrix` times the working parameters."""
    return Quantity(lambda working: working @ matrix.T, lambda working: (matrix @ working, matrix))


def joined(parts: Sequence[Quantity]) -> Quantity:
    """The values of all these, end to end."""

    def linearised(working: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, jacobians = zip(*(part.linearised(working) for part in parts), strict=True)
        return np.concatenate(values), np.vstack(jacobians)

    return Quantity(lambda w: np.concatenate([part.values(w) for part in parts], -1), linearised)


def _evaluate(formula: Formula, given: np.ndarray, settings: np.ndarray) -> np.ndarray:
    if formula.on_host:
        with np.errstate(all="ignore"):
            return formula(given, settings)
    settings = np.broadcast_to(settings, (*given.shape[:-1], settings.shape[-1]))
    flat = (array.reshape(-1, array.shape[-1]) for array in (given, settings))
    if given.ndim == 2:  # One vector of parameters: the program with Jacobians will do.
        return _in_batches(_with_jacobian, formula, 1, *flat)[0]
    return _in_batches(_values, formula, _DRAWS, *flat)[0].reshape(*given.shape[:-1], -1)


def _with_jacobian(formula: Formula, values: Array, settings: Array) -> tuple[Array, Array]:
    def twice(inputs: Array, own: Array) -> tuple[Array, Array]:
        found = formula(inputs, own)
        return found, found

    jacobians, found = jax.vmap(jax.jacfwd(twice, has_aux=True))(values, settings)
    return found, jacobians


def _values(formula: Formula, values: Array, settings: Array) -> tuple[Array]:
    return (jax.vmap(formula)(values, settings),)


def _in_batches(program: Any, formula: Formula, size: int, *arrays: np.ndarray) -> list[np.ndarray]:
    """Run a program on any number of cases, in batches of one `size`, so that it compiles once."""
    count = len(arrays[0])
    batches = (np.resize(x, (-(-count // size), size, x.shape[1])) for x in arrays)
    results = [compiler.call(program, formula, *batch) for batch in zip(*batches, strict=True)]
    return [np.concatenate(parts)[:count] for parts in zip(*results, strict=True)]
