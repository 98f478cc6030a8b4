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
    """-precision (x - centre)² / 2 + from_lower log(x - lower) + from_upper log(upper - x)."""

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
    centre, scale = np.array([p.prior or (0, NORMAL_SCALES[p.kind] * p.unit) for p in parameters]).T
    tau = TAU_SHAPE * np.array([p.kind == "tau" for p in parameters])
    dispersion = np.array([p.kind == "dispersion" for p in parameters])
    lower, upper = np.array([p.bounds for p in parameters]).T
    return Penalty(
        scale**-2.0 * active, (tau + dispersion) * active, tau * active, lower, upper, centre
    )


def _barriers(penalty: Penalty, working: AnyArray) -> tuple[AnyArray, AnyArray]:
    xp = namespace(working)
    powers = xp.stack([penalty.from_lower, penalty.from_upper])
    gaps = xp.stack([working - penalty.lower, penalty.upper - working])
    return powers, xp.where(powers > 0, gaps, 1.0)


def log_penalty(penalty: Penalty, working: AnyArray) -> AnyArray:
    powers, gaps = _barriers(penalty, working)
    barrier = powers * namespace(working).log(gaps)
    return (barrier[0] + barrier[1] - penalty.precision * (working - penalty.centre) ** 2 / 2).sum()


def penalty_expansion(
    penalty: Penalty, working: AnyArray, value: AnyArray = 0.0, slope: AnyArray = 0.0
) -> AnyArray:
    """The expansion of `log_penalty`, with any more `value` and `slope`."""
    xp, (powers, gaps) = namespace(working), _barriers(penalty, working)
    pulls = powers / gaps
    slope = slope + pulls[0] - pulls[1] - penalty.precision * (working - penalty.centre)
    bend = -pulls[0] / gaps[0] - pulls[1] / gaps[1] - penalty.precision
    border = xp.append(value + log_penalty(penalty, working), slope)
    rows, columns = np.indices((len(border),) * 2)
    inner = xp.where(rows == columns, xp.append(0.0, bend), 0.0)
    return xp.where(rows == 0, border, xp.where(columns == 0, border[:, None], inner))
