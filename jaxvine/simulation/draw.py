"""Draw a review from a model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxvine.data import Studies, as_studies
from jaxvine.errors import InputError
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.kinds import choose_model
from jaxvine.kinds.drawing import Layout
from jaxvine.kinds.options import Names

Seed = int | np.random.SeedSequence | np.random.Generator | None


def simulate(
    parameters: Fit | Mapping[str, float] | Sequence[float] | None = None,
    *,
    model: Any = None,
    like: Any = None,
    n_studies: int | None = None,
    sizes: Any = None,
    non_evaluable: Any = None,
    margin: Names | None = None,
    copula: Names | None = None,
    root: str | None = None,
    truncated: bool | None = None,
    prevalence: bool | None = None,
    seed: Seed = None,
) -> Studies:
    """Draw the 3×2 tables of a simulated review.

    Args:
        parameters: True values by name, or all of them in the order of `Fit.estimates`. Those
            left out are the paper's: means 0.7, 0.9 and 0.25, dispersions 1 (0.1 for beta), and
            taus -0.5, 0.5 and -0.5, with the sign that a Clayton rotation suits. Or a `Fit`, which
            supplies the model, and by default the sizes and non-evaluable shares of its studies.
        model: As for `fit`. Values that are left out are then typical ones, and the design is the
            model's own: see the manual.
        like: With a `model`, studies whose rows and sizes are to be kept, with new counts.
        n_studies: By default 30, or as many as there are `sizes`.
        sizes: One size, one a study, or for a bivariate model a pair (diseased, non-diseased) a
            study. By default the paper's: 30 plus a gamma with shape 1.2 and rate 0.01.
        non_evaluable: The probabilities of a non-evaluable result in the diseased and in the
            non-diseased. By default there are none.
        margin, copula, root, truncated, prevalence: As for `fit`. A bivariate model draws the
            diseased with a fixed "prevalence", which `parameters` may give.
        seed: The same seed gives the same review. None gives a new one each time.
    """
    random = _generator(seed)
    given = {"model": model, "margin": margin, "copula": copula, "root": root}
    given |= {"truncated": truncated, "prevalence": prevalence}  # type: ignore[dict-item]
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    layout = Layout(None if like is None else as_studies(like), n_studies, sizes, non_evaluable)
    if isinstance(parameters, Fit):
        if options:
            raise InputError(f"The fit names the model. Leave out {', '.join(options)}.")
        solution = solution_of(parameters)
        return solution.model.simulate(parameters.studies, solution.working, layout, random)
    request = choose_model(**options)
    return request.kind.simulate(request.shape, parameters, layout, random)


def _generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number of 0 or more; got {seed!r}.") from None
