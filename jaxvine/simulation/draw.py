"""Draw a review from a model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from jaxvine.data import Studies, as_studies
from jaxvine.data.limits import MAX_COUNT, MAX_STUDIES
from jaxvine.errors import InputError
from jaxvine.fitting.latent import latent_logits
from jaxvine.fitting.result import Fit, solution_of
from jaxvine.fitting.terms import design
from jaxvine.kinds import JointNonEvaluable, KindModel, Request, choose_model
from jaxvine.model.margins import MARGINS
from jaxvine.model.specification import Model, Names, check_values, check_whole

PAPER_STUDIES = 30
_PAPER_MEANS = (0.7, 0.9, 0.25)
_PAPER_TAUS = (-0.5, 0.5, -0.5)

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
    if isinstance(parameters, Fit):
        if options:
            raise InputError(f"The fit names the model. Leave out {', '.join(options)}.")
        solution = solution_of(parameters)
        if not isinstance(solution.model, KindModel):
            _refuse("A fit of the default model simulates its own studies", like=like)
            return _like(parameters, n_studies, sizes, non_evaluable, random)
        layout = {"n_studies": n_studies, "sizes": sizes, "non_evaluable": non_evaluable}
        _refuse("A fit of this model simulates its own studies", like=like, **layout)
        return solution.model.draw(parameters.studies, solution.working, random)
    model = choose_model(**options)
    if isinstance(model, Request):
        rows = design_of(model, parameters, like, n_studies, sizes, non_evaluable, random)
        bound = model.bind(rows)
        return bound.draw(rows, bound.true_values(parameters), random)
    _refuse("like needs a model", like=like)
    working, share = true_values(model, parameters)
    groups = draw_sizes(model, n_studies, sizes, random)
    logits = latent_logits(model, working, random.standard_normal((len(groups), model.size)))
    return Studies.from_counts(
        draw_tables(logits, groups, share, check_shares(non_evaluable), random)
    )


def _refuse(reason: str, **arguments: Any) -> None:
    if given := [name for name, value in arguments.items() if value is not None]:
        raise InputError(f"{reason}. Leave out {', '.join(given)}.")


def design_of(
    request: Request,
    parameters: Any,
    like: Any,
    n_studies: int | None,
    sizes: Any,
    non_evaluable: Any,
    random: np.random.Generator,
) -> Studies:
    """The rows and sizes to simulate for another kind of review. A quarter are diseased."""
    if like is not None:
        _refuse(
            "like gives the design", n_studies=n_studies, sizes=sizes, non_evaluable=non_evaluable
        )
        return request.kind.select(as_studies(like))
    if isinstance(request.kind, JointNonEvaluable):
        _refuse("This model has p_nep and p_nen for parameters", non_evaluable=non_evaluable)
    groups = draw_sizes(Model.of(prevalence=False), n_studies, sizes, random)
    logits, shares = np.zeros((len(groups), 2)), check_shares(non_evaluable)
    plain = Studies.from_counts(draw_tables(logits, groups, _PAPER_MEANS[-1], shares, random))
    named = parameters.items() if hasattr(parameters, "items") else enumerate(np.ravel(parameters))
    return request.kind.template(plain, dict(named))


def true_values(model: Model, parameters: Any) -> tuple[np.ndarray, float]:
    """The working parameters, and the fixed prevalence that a bivariate model is drawn with."""
    share = _PAPER_MEANS[-1]
    if hasattr(parameters, "items") and "prevalence" not in model.variables:
        parameters = dict(parameters.items())
        given = {"prevalence": parameters.pop("prevalence", share)}
        share = check_values(Model.of().parameters, given, "parameters")["prevalence"]
    values = check_values(model.parameters, {} if parameters is None else parameters, "parameters")
    dispersions = [0.1 if MARGINS[name].centre == "mean" else 1.0 for name in model.margins]
    taus = [
        abs(tau) * signs.prod() if name.startswith("clayton") else tau * (name != "independence")
        for name, signs, tau in zip(model.copulas, model.signs, _PAPER_TAUS, strict=False)
    ]
    defaults = zip(
        model.parameters, [*_PAPER_MEANS[: model.size], *dispersions, *taus], strict=True
    )
    working = [
        np.clip(p.working(np.float64(values.get(p.name, x))), *p.bounds) for p, x in defaults
    ]
    return np.array(working), share


def check_shares(non_evaluable: Any) -> np.ndarray:
    try:
        shares = np.broadcast_to(np.array(0 if non_evaluable is None else non_evaluable, float), 2)
    except (TypeError, ValueError):
        shares = np.full(2, np.nan)
    if not ((shares >= 0) & (shares < 1)).all():
        raise InputError(
            "non_evaluable must be two probabilities from 0 to below 1, for the diseased and the "
            f"non-diseased; got {non_evaluable!r}."
        )
    return shares


def draw_sizes(
    model: Model, n_studies: int | None, sizes: Any, random: np.random.Generator
) -> np.ndarray:
    """Shape (studies,), or (studies, 2) where the two groups' sizes are given."""
    count = (
        PAPER_STUDIES if n_studies is None else check_whole("n_studies", n_studies, 1, MAX_STUDIES)
    )
    if sizes is None:
        return np.rint(30 + random.gamma(1.2, 100, count)).astype(np.int64)
    try:
        given = np.array(sizes, float)
    except (TypeError, ValueError):
        given = np.array(np.nan)
    given = np.full(count, given) if given.ndim == 0 else given
    paired = given.shape[1:] == (2,) and "prevalence" not in model.variables
    whole = (given == np.floor(given)) & (given >= (not paired)) & (given <= MAX_COUNT)
    if not (given.ndim == 1 or paired) or not whole.all() or not given.size:
        raise InputError(
            f"sizes must be whole numbers from 1 to {MAX_COUNT:,}: one for all studies, one a "
            "study, or for a bivariate model a pair a study."
        )
    if n_studies is not None and len(given) != count:
        raise InputError(f"There are {len(given)} sizes for {count} studies. Give one a study.")
    return given.astype(np.int64)


def draw_tables(
    logits: np.ndarray,
    sizes: np.ndarray,
    share: float,
    non_evaluable: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """Six cells a study, given its latent logits. `share` serves where there is no prevalence."""
    sensitivity, specificity, *rest = expit(logits.T)
    if sizes.ndim == 1:
        diseased = random.binomial(sizes, rest[0] if rest else share)
        sizes = np.c_[diseased, sizes - diseased]
    unread = random.binomial(sizes, non_evaluable)
    diseased, healthy = (sizes - unread).T
    tp, tn = random.binomial(diseased, sensitivity), random.binomial(healthy, specificity)
    return np.c_[tp, diseased - tp, healthy - tn, tn, unread]


def _like(
    fit: Fit, n_studies: int | None, sizes: Any, non_evaluable: Any, random: np.random.Generator
) -> Studies:
    solution, (tp, fn, fp, tn, nep, nen) = solution_of(fit), fit.studies.counts.T
    model, groups = solution.model, np.c_[tp + fn + nep, fp + tn + nen]
    same_studies = sizes is None and n_studies in (None, fit.n_studies)
    if same_studies:
        sizes = groups.sum(1) if "prevalence" in model.variables else groups
    else:
        sizes = draw_sizes(model, n_studies, sizes, random)
    if non_evaluable is None:
        non_evaluable = np.array([nep.sum(), nen.sum()]) / np.maximum(groups.sum(0), 1)
    nodes = random.standard_normal((len(sizes), model.size))
    working, effects = np.split(solution.working, [len(model.parameters)])
    if not solution.terms:
        logits = latent_logits(model, working, nodes)
    elif same_studies:
        shifts = design(fit.studies, solution.terms, model.size) @ effects
        own = working + np.pad(shifts, ((0, 0), (0, len(working) - model.size)))
        logits = np.vstack(
            [latent_logits(model, *pair) for pair in zip(own, nodes[:, None], strict=True)]
        )
    else:
        raise InputError("A fit with covariates simulates its own studies. Leave out the sizes.")
    share = groups[:, 0].sum() / groups.sum()
    counts = draw_tables(logits, sizes, share, check_shares(non_evaluable), random)
    return fit.studies.with_counts(counts) if same_studies else Studies.from_counts(counts)


def _generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number of 0 or more; got {seed!r}.") from None
