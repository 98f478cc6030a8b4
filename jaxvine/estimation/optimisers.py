"""The optimisers that a user can choose, and the compiled program of those that need no Hessian.

Whichever is chosen takes every step of a fit. The exact Hessian still judges where it ended.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxvine.errors import InputError, check_choice
from jaxvine.estimation import newton, optax_loop
from jaxvine.estimation.newton import Settings
from jaxvine.estimation.optax_loop import Ascent
from jaxvine.estimation.programs import Task, objective_expansion
from jaxvine.integration.totals import Kernel

NAMES = ("newton", "bfgs", "lbfgs", "adam")
#: What a fit calls an optimiser that was given as an object, which has no name of its own.
OPTAX_OBJECT = "optax"
#: Adam's first steps are this long, in each parameter's unit.
_ADAM_RATE = 0.05
#: Limits on evaluations are set for Newton's method. One without a Hessian gets this many for each.
EVALUATIONS_FOR_ONE = 50


@dataclass(frozen=True)
class Optimiser:
    name: str
    #: The `optax.GradientTransformation`, for any but "newton" and "bfgs".
    transformation: Any = None

    def __repr__(self) -> str:
        """This names compiled programs on disk. An object's settings cannot be seen from here."""
        if self.name == OPTAX_OBJECT:
            return "<unnamed>"  # The cache stores no program with this in its name.
        if self.transformation is None:
            return self.name
        import optax

        return f"{self.name} of optax {optax.__version__}"

    def __reduce__(self) -> tuple[Any, ...]:
        # An optax optimiser is made of local functions, which do not pickle.
        return choose_optimiser, (self.transformation if self.name == OPTAX_OBJECT else self.name,)


NEWTON, BFGS = Optimiser("newton"), Optimiser("bfgs")


def choose_optimiser(optimizer: Any) -> Optimiser | None:
    """From the option `optimizer`. None leaves the choice to the fit."""
    if optimizer is None:
        return None
    if isinstance(optimizer, str):
        return _named(check_choice("optimizer", optimizer, NAMES))
    if not all(callable(getattr(optimizer, part, None)) for part in ("init", "update")):
        raise InputError(
            f"optimizer takes one of {', '.join(NAMES)}, or an optax optimiser such as "
            f"optax.adam(0.05) or optax.lbfgs(), with its brackets; got {optimizer!r}."
        )
    return Optimiser(OPTAX_OBJECT, optimizer)


@cache
def _named(name: str) -> Optimiser:
    """Each is made once, so that its programs are compiled once."""
    if name in (NEWTON.name, BFGS.name):
        return Optimiser(name)
    import optax

    return Optimiser(name, optax.lbfgs() if name == "lbfgs" else optax.adam(_ADAM_RATE))


class Choice(NamedTuple):
    """What is fixed at compile time: the likelihood, and how it is maximised."""

    kernel: Kernel
    optimiser: Optimiser


def by_optax(
    optimiser: Optimiser,
    objective: Callable[[Array], Array],
    start: Array,
    task: Task,
    settings: Settings,
) -> Ascent:
    """Maximise within the task's limits. `objective` gives an expansion of order 1."""
    penalty, limits = task.penalty, task.limits
    settings = settings._replace(evaluations=settings.evaluations * EVALUATIONS_FOR_ONE)
    # A penalty that keeps a parameter off its bounds is infinite on them.
    may_touch = penalty.from_lower == 0
    transformation = optimiser.transformation
    return optax_loop.maximise(transformation, objective, start, limits, may_touch, settings)


def optimise_by_gradients(choice: Choice, task: Task) -> Ascent:
    """As `programs.optimise` from one start, by BFGS or by an optax optimiser."""
    limits, start = task.limits, task.starts[0]
    settings = Settings(*jnp.unstack(task.settings))

    def objective(point: Array) -> Array:
        expansion, _ = objective_expansion(choice.kernel, task, start, point, 1)
        return expansion

    if choice.optimiser != BFGS:
        return by_optax(choice.optimiser, objective, start, task, settings)
    # BFGS first guesses that each study brings one unit of information on each parameter. For a
    # parameter that has far less, that understates the gain, so the tolerance shrinks to match.
    studies = task.review.studies
    guess = -jnp.diag(studies / limits.units**2)
    settings = settings._replace(
        tolerance=settings.tolerance / studies,
        evaluations=settings.evaluations * EVALUATIONS_FOR_ONE,
    )
    result, _ = newton.maximise(
        lambda point, _: (objective(point), None), start, limits, settings, hessian=guess
    )
    return Ascent(result.point, result.gradient, result.evaluations)
