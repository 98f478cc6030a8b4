"""Whether chains can be trusted: the diagnostics of Vehtari and others (2021), and warnings."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from jaxvine.bayes.draws import MAX_R_HAT
from jaxvine.findings import Finding, Remedy
from jaxvine.presentation.quoting import listed

_MIN_EFFECTIVE = 400
#: The least number of draws a chain that advice suggests.
_LONG_CHAIN = 4000
#: Errors of this size in the log-likelihood change the posterior's density by about a tenth.
_MAX_ERROR = 0.1


def diagnose(chains: np.ndarray) -> np.ndarray:
    """R-hat, bulk and tail effective sizes for draws of shape (chains, draws, parameters)."""
    from scipy.stats import rankdata
    from tensorflow_probability.substrates.numpy import mcmc

    half = chains.shape[1] // 2
    split = np.concatenate([chains[:, :half], chains[:, -half:]]).swapaxes(0, 1)
    flat = split.reshape(-1, split.shape[-1])

    def normalised(values: np.ndarray) -> np.ndarray:
        ranks = rankdata(values, axis=0)
        return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(split.shape)

    def r_hat(draws: np.ndarray) -> np.ndarray:
        # TFP's own is Brooks and Gelman's variance ratio, for which 1.01 is not the usual limit.
        return np.sqrt(
            (half - 1) / half + draws.mean(0).var(0, ddof=1) / draws.var(0, ddof=1).mean(0)
        )

    def effective(draws: np.ndarray) -> np.ndarray:
        return mcmc.effective_sample_size(
            1.0 * draws,
            filter_threshold=None,
            filter_beyond_positive_pairs=True,
            cross_chain_dims=1,
        )

    with np.errstate(all="ignore"):
        bulk, folded = normalised(flat), normalised(np.abs(flat - np.median(flat, axis=0)))
        tails = [effective(split <= np.quantile(flat, q, axis=0)) for q in (0.05, 0.95)]
        return np.c_[np.maximum(r_hat(bulk), r_hat(folded)), effective(bulk), np.minimum(*tails)]


def findings_for(
    names: Sequence[str], diagnostics: np.ndarray, divergences: int, draws: int, error: float
) -> tuple[Finding, ...]:
    """`draws` counts those of all chains."""
    found = []
    apart, few = ~(diagnostics[:, 0] < MAX_R_HAT), ~(diagnostics[:, 1:].min(1) >= _MIN_EFFECTIVE)
    longer = (Remedy("Take more draws in each chain", {"draws": max(draws, _LONG_CHAIN)}),)
    if apart.any():
        text = (
            f"The chains disagree (R-hat is {diagnostics[:, 0].max():.3f}) on "
            f"{listed(np.array(names)[apart])}. Do not report this posterior. A simpler model may "
            "mix better."
        )
        found.append(Finding("chains-disagree", text, longer))
    elif few.any():
        text = (
            f"There are under {_MIN_EFFECTIVE} effective draws of {listed(np.array(names)[few])}, "
            "so their intervals are imprecise."
        )
        found.append(Finding("few-draws", text, longer))
    if divergences:
        text = (
            f"{divergences} of {draws:,} transitions diverged, so the tails may be under-sampled. "
            "Tighter priors can prevent that."
        )
        smaller = Remedy("Raise the acceptance rate", {"target_acceptance": 0.95})
        found.append(Finding("divergences", text, (smaller,)))
    if not error <= _MAX_ERROR:
        text = (
            f"At the draws, the log-likelihood is integrated to only about {error:.2g}. Use normal "
            "copulas, or priors that keep the taus from their extremes."
        )
        found.append(Finding("unsettled-integral", text))
    return tuple(found)
