"""A normal approximation to the model, on the host: starting values and a preconditioner.

It treats each observed proportion, on the link scale, as normal. Nothing that is reported comes
from it, so its half-count corrections never reach the likelihood.
"""

import numpy as np

from jaxvine.model.copulas import COPULAS
from jaxvine.model.margins import MARGINS
from jaxvine.model.specification import Model
from jaxvine.model.vine import edge_list


def correlations(taus: np.ndarray, size: int) -> np.ndarray:
    """The correlation matrix, in vine order, of a vine of normal copulas with these taus."""
    factor = _factor(np.sin(np.pi / 2 * taus), size)
    return factor @ np.swapaxes(factor, -1, -2)


def _factor(partial: np.ndarray, size: int) -> np.ndarray:
    factor = np.zeros((*partial.shape[:-1], size, size), partial.dtype)
    rest = np.ones((*partial.shape[:-1], size), partial.dtype)
    for e, (k, j) in enumerate(edge_list(size)):
        factor[..., j, k] = partial[..., e] * rest[..., j]
        rest[..., j] *= np.sqrt(1 - partial[..., e] ** 2)
    factor[..., range(size), range(size)] = rest
    return factor


class Approximation:
    """`yes`, `no` and `design` are in vine order; parameters in the model's."""

    def __init__(self, model: Model, yes: np.ndarray, no: np.ndarray, design: np.ndarray) -> None:
        self.model, self.design = model, design
        self.margins = [MARGINS[model.margins[j]] for j in model.order]
        self.places = np.r_[
            model.parameter_order, len(model.parameters) + np.arange(design.shape[2])
        ]
        trials = yes + no
        pooled = (yes.sum(0) + 0.5) / (trials.sum(0) + 1)
        shares = (yes + 0.1 + 0.8 * pooled) / (trials + 1)
        self.observed, self.variances = np.empty_like(shares), np.empty_like(shares)
        for j, margin in enumerate(self.margins):
            p = shares[:, j]
            self.observed[:, j] = margin.location(p)
            slope = margin.mean_slope(self.observed[:, j])
            self.variances[:, j] = p * (1 - p) / (trials[:, j] + 1e-3) / slope**2

    def start(self) -> np.ndarray:
        """Moment estimates on the working scale, kept well away from the bounds."""
        units = np.array([margin.unit for margin in self.margins])
        between = units**2 / 2
        for _ in range(3):
            weights = 1 / (self.variances + between)
            location = (weights * self.observed).sum(0) / weights.sum(0)
            residuals = self.observed - location
            excess = (weights**2 * (residuals**2 - self.variances)).sum(0) / (weights**2).sum(0)
            between = np.maximum(excess, np.minimum(0.3 * units, weights.mean(0) ** -0.5) ** 2)
        spread = np.sqrt(between)
        for j, margin in enumerate(self.margins):
            if margin.centre == "mean":
                shares = margin.mean(self.observed[:, j])
                location[j] = margin.location(np.average(shares, weights=weights[:, j]))
            spread[j] = min(
                spread[j] / margin.link_sd_per_spread(location[j]), margin.spread_limit / 3
            )

        scaled = residuals * np.sqrt(weights)
        moments = scaled.T @ scaled + 1.5 * np.eye(len(units))
        taus = []
        for k, j in edge_list(len(units)):
            given = moments - moments[:, :k] @ np.linalg.solve(moments[:k, :k], moments[:k])
            taus.append(COPULAS["normal"].tau(given[k, j] / np.sqrt(given[k, k] * given[j, j])))
        working = np.zeros(len(self.places))
        working[self.model.parameter_order] = np.r_[location, spread, np.clip(taus, -0.7, 0.7)]
        return working

    def sharpness(self, working: np.ndarray) -> float:
        """How many times narrower a typical study's likelihood is than the random effect."""
        location, spread = working[self.model.parameter_order][: 2 * self.model.size].reshape(2, -1)
        stretch = [m.link_sd_per_spread(x) for m, x in zip(self.margins, location, strict=True)]
        return float(np.sqrt(((stretch * spread) ** 2 / self.variances).mean(0)).max())

    def information(self, working: np.ndarray) -> np.ndarray:
        """The expected information about the working parameters."""
        size = self.model.size
        values = working[self.model.parameter_order]
        stretch = np.array(
            [m.link_sd_per_spread(x) for m, x in zip(self.margins, values, strict=False)]
        )
        # A skewed beta's logit spreads far less than its small-spread limit suggests.
        stretch = np.minimum(stretch, 3 / values[size : 2 * size])
        sd, taus = stretch * values[size : 2 * size], values[2 * size :]
        # A complex step gives the matrix and its exact derivatives by each tau in one go.
        stepped = correlations(taus + 1e-20j * np.eye(len(taus)), size)
        correlation, outer = stepped[0].real, np.outer(sd, sd)
        by_spread = (np.eye(size) * stretch)[:, :, None] * (correlation * sd)
        changes = np.concatenate(
            [by_spread + by_spread.swapaxes(1, 2), 1e20 * stepped.imag * outer]
        )

        precisions = np.linalg.inv(correlation * outer + self.variances[:, :, None] * np.eye(size))
        products = precisions[:, None] @ changes
        flat = products.swapaxes(0, 1).reshape(len(changes), -1)
        turned = products.transpose(1, 0, 3, 2).reshape(len(changes), -1)
        regressors = np.concatenate(
            [np.broadcast_to(np.eye(size), precisions.shape), self.design], 2
        )
        linear = np.r_[self.places[:size], self.places[len(values) :]]
        spreading = self.places[size : len(values)]
        result = np.zeros((len(working), len(working)))
        result[np.ix_(linear, linear)] = (regressors.swapaxes(1, 2) @ precisions @ regressors).sum(
            0
        )
        result[np.ix_(spreading, spreading)] = flat @ turned.T / 2
        return result
