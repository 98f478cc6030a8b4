"""The posterior's priors, and the unconstrained coordinates that it is sampled in."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvine.errors import InputError, check_choice
from jaxvine.estimation.priors import Penalty, default_penalty, log_penalty
from jaxvine.model.parameters import Parameter
from jaxvine.model.special import AnyArray, namespace, special_namespace

#: A user's distribution, and the position of the parameter that it is for.
Custom = tuple[tuple[int, Any], ...]
_NIGHTLY = "tfp-nightly==0.26.0.dev20261128"


def tensorflow_probability() -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            from tensorflow_probability.substrates import jax as tfp

            tfp.mcmc.NoUTurnSampler  # noqa: B018 - submodules load, and can fail, on first use.
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "tensorflow_probability":
            raise InputError(
                "The posterior needs TensorFlow Probability. Install jaxvine with its bayes extra, "
                f"or run: pip install {_NIGHTLY}"
            ) from error
        raise InputError(
            f"TensorFlow Probability cannot be imported beside JAX {jax.__version__} ({error}). "
            "Its stable release 0.25 is too old, and shares a folder with the nightly one that "
            "jaxvine's bayes extra needs. Run: pip uninstall -y tensorflow-probability "
            f"tfp-nightly; pip install {_NIGHTLY}"
        ) from error
    return tfp


class Space(NamedTuple):
    """A bounded parameter is lower + (upper - lower) expit(x). An unbounded one is x itself."""

    lower: AnyArray
    upper: AnyArray
    #: The default priors, of the parameters that keep theirs.
    penalty: Penalty

    def constrain(self, x: AnyArray) -> tuple[AnyArray, AnyArray]:
        """The working values, and the logarithms of their derivatives."""
        xp, bounded = namespace(x), namespace(x).isfinite(self.lower)
        width = xp.where(bounded, self.upper - self.lower, 1.0)
        inside = xp.where(bounded, self.lower, 0.0) + width * special_namespace(x).expit(x)
        log_slopes = xp.log(width) - xp.logaddexp(0, x) - xp.logaddexp(0, -x)
        return xp.where(bounded, inside, x), xp.where(bounded, log_slopes, 0.0)

    def unconstrain(self, working: np.ndarray) -> np.ndarray:
        """A value on or past a bound is moved a little inside."""
        bounded = np.isfinite(self.lower)
        lower, upper = np.where(bounded, self.lower, 0.0), np.where(bounded, self.upper, 1.0)
        share = (working - lower) / (upper - lower)
        share = np.where((share <= 0) | (share >= 1), share.clip(0.05, 0.95), share)
        return np.where(bounded, np.log(share / (1 - share)), working)


def log_prior(space: Space, parameters: Sequence[Parameter], custom: Custom, x: Array) -> Array:
    """The density of the unconstrained `x`, up to a constant."""
    working, log_slopes = space.constrain(x)
    # The penalty is a density of atanh(tau) and of log spread. A spread's bound adds a term.
    spreads = space.penalty.from_lower > space.penalty.from_upper
    total = log_penalty(space.penalty, working)
    total -= jnp.where(spreads, jnp.logaddexp(0, x), 0.0).sum()
    for i, distribution in custom:
        natural, slope = parameters[i].natural(working[i]), parameters[i].slope(working[i])
        density = distribution.log_prob(natural.astype(distribution.dtype))
        total += density + jnp.log(slope) + log_slopes[i]
    return total


def make_space(
    parameters: Sequence[Parameter], priors: Mapping[str, Any] | None
) -> tuple[Space, Custom]:
    """A user's prior that is narrower than the parameter's range narrows the space with it."""
    if not isinstance(priors, Mapping | None):
        raise InputError("priors must map parameter names to TFP distributions.")
    places = {parameter.name: i for i, parameter in enumerate(parameters) if parameter.estimated}
    custom = tuple(
        (places[check_choice("parameter in priors", name, places)], distribution)
        for name, distribution in (priors or {}).items()
    )
    # An idle coordinate stays at zero, which is the middle of its range.
    ranges = [p.bounds if p.estimated else (p.held - 1, p.held + 1) for p in parameters]
    lower, upper = np.array(ranges).T.copy()
    default = np.array([parameter.estimated for parameter in parameters])
    for i, distribution in custom:
        default[i] = False
        lower[i], upper[i] = _bounds(parameters[i], distribution)
    return Space(lower, upper, default_penalty(parameters, default)), custom


def _bounds(parameter: Parameter, distribution: Any) -> tuple[float, float]:
    known = isinstance(distribution, tensorflow_probability().distributions.Distribution)
    scalar = known and not [*distribution.batch_shape, *distribution.event_shape]
    bijector = distribution.experimental_default_event_space_bijector() if scalar else None
    if bijector is None:
        raise InputError(
            f"The prior of {parameter.name} must be one continuous, scalar distribution from "
            "tensorflow_probability.substrates.jax, such as tfp.distributions.Beta(8., 2.)."
        )
    support = np.sort(np.array(bijector.forward(np.array([-1e9, 1e9], distribution.dtype)), float))
    low, high = np.clip(
        np.where(np.abs(support) > 1e8, np.copysign(np.inf, support), support), *parameter.limits
    )
    if not low < high:
        raise InputError(
            f"The prior of {parameter.name} gives no weight to its range, "
            f"{parameter.limits[0]:g} to {parameter.limits[1]:g}. Priors are on the natural scale."
        )
    if (low, high) == parameter.limits:
        return parameter.bounds
    with np.errstate(divide="ignore"):
        ends = np.clip(parameter.working(np.array([low, high])), *parameter.bounds)
    # The logistic map needs two ends, so an open one is put far beyond any data.
    near = float(ends[np.isfinite(ends)][0])
    return tuple(np.where(np.isfinite(ends), ends, near + np.sign(ends) * 40 * parameter.unit))
