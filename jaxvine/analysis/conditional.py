"""The distribution of sensitivity given specificity, and the reverse, in normal scores."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr

from jaxvine.kinds.one_test import OneTestModel
from jaxvine.model.copulas import COPULAS, PairCopula
from jaxvine.runtime import compiler
from jaxvine.runtime.workers import spread

_POINTS = 8192
_ROOT_SCORES = np.linspace(-5.5, 5.5, 111)
#: Quantiles are sought within this many SDs, which a curve can need when it is extrapolated.
REACH = 200.0


def _cdf(families: tuple[str, ...], taus: Array, signs: Array, given: Array, value: Array) -> Array:
    """One edge joins (given, value). Three are (root, given), (root, value) and their own."""
    *outer, own = (
        PairCopula(COPULAS[name].family, tuple(signs[e]))  # type: ignore[arg-type]
        for e, name in enumerate(families)
    )
    if not outer:
        return ndtr(own.cdf_given_first(taus[0], value, given))
    # Integrate the root out, over its own distribution given the conditioning variable.
    root = outer[0].quantile_given_second(taus[0], jnp.asarray(_ROOT_SCORES[:, None]), given)
    given, value = (
        jnp.clip(edge.cdf_given_first(taus[e], x, root), -REACH, REACH)
        for e, (edge, x) in enumerate(zip(outer, (given, value), strict=True))
    )
    weights = np.exp(-(_ROOT_SCORES**2) / 2)
    return weights / weights.sum() @ ndtr(own.cdf_given_first(taus[2], value, given))


class Conditional:
    """Of the other accuracy given `variable`, which is 0 for sensitivity and 1 for specificity."""

    def __init__(self, model: OneTestModel, working: np.ndarray, variable: int) -> None:
        signs, root = model.signs.copy(), model.order[0]
        edges = [0] if root < 2 else [variable, 1 - variable, 2]
        # An edge's first end is the root, or else sensitivity. From the other, its rotation swaps.
        if variable != (root if root < 2 else 0):
            signs[edges[-1]] = signs[edges[-1], ::-1].copy()
        self._families = tuple(model.structure.families[e] for e in edges)
        self._parameters = working[2 * model.size + np.array(edges)], signs[edges]

    def cdf(self, given: np.ndarray, value: np.ndarray) -> np.ndarray:
        """Probabilities, for scores that broadcast."""
        points = np.array(np.broadcast_arrays(given, value))
        flat = points.reshape(2, -1)
        padded = np.pad(flat, ((0, 0), (0, -flat.shape[1] % _POINTS))).reshape(2, -1, _POINTS)

        def block(pair: tuple[np.ndarray, np.ndarray], _: object) -> np.ndarray:
            return compiler.call(_cdf, self._families, *self._parameters, *pair)

        blocks = zip(*padded, strict=True)
        # Only the integral over the root is work enough for threads.
        parts = (
            list(spread(block, blocks))
            if len(self._families) > 1
            else [block(b, None) for b in blocks]
        )
        return np.concatenate(parts)[: flat.shape[1]].reshape(points.shape[1:])

    def quantile(self, given: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
        """Scores of shape (given, probabilities), by narrowing a bracket eightfold each time."""
        low = np.full((len(given), len(probabilities)), -REACH)
        width = 2 * REACH
        for _ in range(9):
            width /= 8
            trials = low[..., None] + width * np.arange(1, 8)
            low += width * (self.cdf(given[:, None, None], trials) < probabilities[:, None]).sum(-1)
        return low + width / 2
