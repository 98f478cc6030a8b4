"""A variance that does not assume that all groups of studies vary alike.

It is the bias-reduced sandwich of Bell and McCaffrey (2002), known as CR2, by study. It is written
with each study's score and information, so it serves every kind of review. For two groups of large
studies it is Welch's variance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

#: A study with a leverage this near to 1 decides an estimate alone, and leaves no residual.
_FULL_LEVERAGE = 1 - 1e-6


class Scores(NamedTuple):
    """Each study's derivatives at the estimates, by some means and covariate effects."""

    #: Those parameters' positions.
    positions: np.ndarray
    #: Shapes (studies, positions) and (studies, positions, positions).
    gradients: np.ndarray
    information: np.ndarray


@dataclass(frozen=True, eq=False)
class Sandwich:
    """Its arrays are in coordinates in which the model's covariance is the identity."""

    positions: np.ndarray
    #: From those coordinates to the parameters at the `positions`.
    factor: np.ndarray
    #: Each study's score, enlarged for what the fit has taken out of it.
    residuals: np.ndarray
    #: With H a study's leverage matrix, H (1 - H)^(-1/2) and H (1 - H)^(-1).
    half_adjusted: np.ndarray
    adjusted: np.ndarray

    @classmethod
    def of(cls, scores: Scores, covariance: np.ndarray) -> "Sandwich":
        """`covariance` is the model's, in which all of the scores' parameters vary."""
        varying = np.flatnonzero(np.diag(covariance) > 0)
        own = np.searchsorted(varying, scores.positions)
        information = np.linalg.inv(covariance[np.ix_(varying, varying)])[np.ix_(own, own)]
        values, vectors = np.linalg.eigh(information)
        factor = vectors / np.sqrt(values)

        leverages, axes = np.linalg.eigh(factor.T @ scores.information @ factor)
        # One study's observed information can be negative, where its likelihood is not concave.
        leverages = leverages.clip(0, _FULL_LEVERAGE)
        enlargement = np.where(leverages < _FULL_LEVERAGE, (1 - leverages) ** -0.5, 0.0)

        def matrices(eigenvalues: np.ndarray) -> np.ndarray:
            return (axes * eigenvalues[:, None]) @ axes.swapaxes(1, 2)

        return cls(
            scores.positions,
            factor,
            np.einsum("sij,sj->si", matrices(enlargement), scores.gradients @ factor),
            matrices(leverages * enlargement),
            matrices(leverages * enlargement**2),
        )

    def covariance(self, jacobian: np.ndarray, by_model: np.ndarray) -> np.ndarray:
        """Shape (sets, quantities, quantities), for a `jacobian` of (sets, quantities, parameters).

        The part of the covariance `by_model` that comes from other parameters stays as it is.
        """
        loadings = jacobian[..., self.positions] @ self.factor
        by_study = loadings @ self.residuals.T
        return by_model - loadings @ loadings.swapaxes(1, 2) + by_study @ by_study.swapaxes(1, 2)

    def freedom(self, jacobian: np.ndarray) -> np.ndarray:
        """For each set, Satterthwaite's degrees of freedom for the trace of its covariance.

        The quantities of a set must be uncorrelated, with a variance of 1 under the model.
        """
        found = np.zeros(len(jacobian))
        for k, loadings in enumerate(jacobian[..., self.positions] @ self.factor):
            # The studies' terms have these covariances, less products of what the fit `shared`.
            own = loadings @ self.adjusted @ loadings.T
            shared = loadings @ self.half_adjusted
            with_itself = shared @ shared.swapaxes(1, 2)
            stacked = shared.reshape(-1, shared.shape[-1])
            half_variance = (own * (own - 2 * with_itself)).sum()
            half_variance += ((stacked.T @ stacked) ** 2).sum()
            mean = np.einsum("sii->", own - with_itself) + len(loadings) - (loadings**2).sum()
            found[k] = mean**2 / max(half_variance, 1e-12)
        return found
