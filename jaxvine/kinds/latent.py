"""Latent proportions from independent normal nodes, for the host: simulation and prediction."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.model.integrand import Structure, build
from jaxvine.model.jets import Jet
from jaxvine.runtime import compiler

_POINTS = 1024


def _program(structure: Structure, working: Array, signs: Array, nodes: Array) -> Array:
    logits = build(structure, working[None], signs).logits(
        list(map(Jet, nodes)), jnp.zeros((), int)
    )
    return jnp.stack([logit.value for logit in logits])


def structure_logits(
    structure: Structure, working: np.ndarray, signs: np.ndarray, nodes: np.ndarray
) -> np.ndarray:
    """Logits of shape (points, variables), from `nodes` of that shape, all in the vine's order.

    It runs on the CPU where JAX has one, so that simulated data do not depend on the device.
    """
    padded = np.pad(nodes, ((0, -len(nodes) % _POINTS), (0, 0)))
    blocks = np.ascontiguousarray(padded.reshape(-1, _POINTS, structure.size).swapaxes(1, 2))
    logits = np.hstack([compiler.call(_program, structure, working, signs, b) for b in blocks])
    return logits.T[: len(nodes)]
