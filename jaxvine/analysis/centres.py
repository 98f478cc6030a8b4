"""The mean and the median of each latent proportion, whichever of them its margin estimates."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit

from jaxvine.analysis.uncertainty import linearise
from jaxvine.fitting.latent import latent_logits
from jaxvine.model.jets import Jet
from jaxvine.model.margins import MARGINS
from jaxvine.model.special import sigmoid
from jaxvine.model.specification import Model

CENTRES = ("mean", "median")
# The trapezoid rule, fine enough for the largest dispersion. The middle score is zero.
_SCORES = np.linspace(-9, 9, 361)


@dataclass(frozen=True)
class Centres:
    """From working parameters to the logits of all the means, then of all the medians."""

    margins: tuple[str, ...]

    def __call__(self, working: Array, settings: Array) -> Array:
        size, weights = len(self.margins), np.exp(-(_SCORES**2) / 2)
        means, medians = {}, {}
        for name in dict.fromkeys(self.margins):
            margin = MARGINS[name]
            members = np.flatnonzero(np.array(self.margins) == name)
            curves = margin.curves(working[members], working[size + members])
            for row, j in enumerate(members.tolist()):
                logits = margin.logit(curves, jnp.array(row), Jet(jnp.asarray(_SCORES))).value
                medians[j] = logits[len(_SCORES) // 2]
                odds = (weights @ sigmoid(logits)) / (weights @ sigmoid(-logits))
                means[j] = working[j] if margin.centre == "mean" else jnp.log(odds)
        return jnp.stack([part[j] for part in (means, medians) for j in range(size)])


def centres(model: Model, working: np.ndarray) -> dict[str, float]:
    """Such as {"mean_sensitivity": 0.68, "median_sensitivity": 0.7, ...}."""
    logits = linearise(Centres(model.margins), working[: len(model.parameters)])[0]
    return dict(zip(centre_names(model), expit(logits).tolist(), strict=True))


def centre_names(model: Model) -> list[str]:
    return [f"{centre}_{variable}" for centre in CENTRES for variable in model.variables]


def marginal_logits(model: Model, working: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Shape (scores, variables): each latent proportion's logit at these normal scores."""
    apart = Model(model.margins, ("independence",) * len(model.copulas))
    values = np.r_[working[: 2 * model.size], np.zeros(len(model.copulas))]
    return latent_logits(apart, values, np.tile(scores[:, None], model.size))
