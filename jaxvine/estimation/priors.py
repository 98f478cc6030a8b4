"""The default priors, shared by the penalised fit and the posterior.

On the working scale, in each parameter's `unit` (about one logit):

- a mean is normal with SD 3, which puts 95% of it between 0.3% and 99.7%;
- a dispersion is half-normal with scale 1.5, which allows the SDs of 0.3 to 2 logits that reviews
  show and makes all-or-nothing studies unlikely;
- tau / 0.95 is Beta(2, 2) stretched over (-1, 1): nearly flat in the middle, zero at the ends;
- a coefficient is normal with SD 2.5, per SD of a numeric covariate or per level;
- a shape of a continuous marker is normal with SD 5, in units of the thresholds' own spread.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxvine.model.parameters import Parameter
from jaxvine.model.special import AnyArray, namespace

NORMAL_SCALES = {"mean": 3.0, "dispersion": 1.5, "coefficient": 2.5, "shape": 5.0, "tau": np.inf}
TAU_SHAPE = 2.0


class Penalty(NamedTuple):
    """A log prior density for each working parameter x, up to a constant. Fields are vectors.

    It is -precision (x - centre)² / 2 + from_lower log(x - lower) + from_upper log(upper - x).
    """

    precision: AnyArray
    from_lower: AnyArray
    from_upper: AnyArray
    lower: AnyArray
    upper: AnyArray
    centre: AnyArray


def default_penalty(parameters: Sequence[Parameter], active: np.ndarray) -> Penalty:
    """The log priors of the `active` parameters, as densities of log spread and atanh(tau / 0.95).

    On those scales the density vanishes at each bound, so the mode cannot lie on one.
    """
    normals = [p.prior or (0, NORMAL_SCALES[p.kind] * p.unit) for p in parameters]
    centre, scale = np.array(normals).T
    kinds = np.array([p.kind for p in parameters])
    # A dispersion's power of 1 is the Jacobian of its logarithm.
    from_lower = np.select([kinds == "tau", kinds == "dispersion"], [TAU_SHAPE, 1.0])
    from_upper = np.where(kinds == "tau", TAU_SHAPE, 0.0)
    lower, upper = np.array([p.bounds for p in parameters]).T
    return Penalty(
        scale**-2.0 * active, from_lower * active, from_upper * active, lower, upper, centre
    )


def _bound_terms(penalty: Penalty, working: AnyArray) -> tuple[AnyArray, AnyArray]:
    """The powers of the log terms and the distances to the bounds, each of shape (2, parameters).

    A term with no power gets a distance of 1, so that an infinite bound gives no NaN.
    """
    xp = namespace(working)
    powers = xp.stack([penalty.from_lower, penalty.from_upper])
    gaps = xp.stack([working - penalty.lower, penalty.upper - working])
    return powers, xp.where(powers > 0, gaps, 1.0)


def log_penalty(penalty: Penalty, working: AnyArray) -> AnyArray:
    """The log prior density at `working`, up to a constant."""
    powers, gaps = _bound_terms(penalty, working)
    logs = powers * namespace(working).log(gaps)
    return (logs[0] + logs[1] - penalty.precision * (working - penalty.centre) ** 2 / 2).sum()


def penalty_expansion(
    penalty: Penalty, working: AnyArray, value: AnyArray = 0.0, slope: AnyArray = 0.0
) -> AnyArray:
    """The expansion of `log_penalty`, plus a linear term with this `value` and `slope`."""
    xp, (powers, gaps) = namespace(working), _bound_terms(penalty, working)
    ratios = powers / gaps
    gradient = slope + ratios[0] - ratios[1] - penalty.precision * (working - penalty.centre)
    curvature = -ratios[0] / gaps[0] - ratios[1] / gaps[1] - penalty.precision
    # The value and the gradient form the border, and the Hessian is diagonal.
    border = xp.append(value + log_penalty(penalty, working), gradient)
    rows, columns = np.indices((len(border),) * 2)
    hessian = xp.where(rows == columns, xp.append(0.0, curvature), 0.0)
    return xp.where(rows == 0, border, xp.where(columns == 0, border[:, None], hessian))
