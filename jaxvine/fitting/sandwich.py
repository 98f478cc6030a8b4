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
    #: The eigenvectors of each study's leverage matrix H, shape (studies, positions, rank).
    axes: np.ndarray
    #: The eigenvalues of H (1 - H)^(-1/2) and of H (1 - H)^(-1), shape (studies, rank).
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

        leverages, axes = _leverages(scores.information, factor)
        # One study's observed information can be negative, where its likelihood is not concave.
        leverages = leverages.clip(0, _FULL_LEVERAGE)
        enlargement = np.where(leverages < _FULL_LEVERAGE, (1 - leverages) ** -0.5, 0.0)

        # A study's score lies along its own axes.
        along_axes = np.einsum("spr,sp->sr", axes, scores.gradients @ factor)
        residuals = np.einsum("spr,sr->sp", axes, enlargement * along_axes)
        adjusted = leverages * enlargement, leverages * enlargement**2
        return cls(scores.positions, factor, residuals, axes, *adjusted)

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
            along_axes = loadings @ self.axes
            own = (along_axes * self.adjusted[:, None]) @ along_axes.swapaxes(1, 2)
            shared = (along_axes * self.half_adjusted[:, None]) @ self.axes.swapaxes(1, 2)
            with_itself = shared @ shared.swapaxes(1, 2)
            stacked = shared.reshape(-1, shared.shape[-1])
            half_variance = (own * (own - 2 * with_itself)).sum()
            half_variance += ((stacked.T @ stacked) ** 2).sum()
            mean = np.einsum("sii->", own - with_itself) + len(loadings) - (loadings**2).sum()
            found[k] = mean**2 / max(half_variance, 1e-12)
        return found


def _leverages(information: np.ndarray, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and eigenvectors of each study's `factor.T @ information @ factor`.

    A study informs only a few parameters, such as its own tests' means. So the work is done among
    those, and the remaining eigenvalues, which are zero, are left out.
    """
    informs = information.any(1)
    own = np.argsort(~informs, axis=1, kind="stable")[:, : informs.sum(1).max()]
    among_own = information[np.arange(len(own))[:, None, None], own[:, :, None], own[:, None]]
    basis, triangle = np.linalg.qr(factor[own].swapaxes(1, 2))
    leverages, axes = np.linalg.eigh(triangle @ among_own @ triangle.swapaxes(1, 2))
    return leverages, basis @ axes
