"""Fit many reviews, on all cores or devices.

On a CPU each review runs through the single fit's own programs, on a thread of its own, so a slow
one holds up no other. Very many move on to a process a core.

An accelerator gets `stacked` batches.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from jaxvine.data import Studies, as_studies
from jaxvine.errors import InputError
from jaxvine.fitting import stacked
from jaxvine.fitting.result import FailedFit, Fit
from jaxvine.fitting.single import Recipe
from jaxvine.progress import progress_bar
from jaxvine.runtime import devices
from jaxvine.runtime.processes import WORTHWHILE, on_this_machine

Outcome = TypeVar("Outcome")
#: Where processes may take over, each gets so many reviews at a time.
_CHUNK = 8


def fit_many(
    reviews: Iterable[Any],
    *,
    device: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> list[Fit | FailedFit]:
    """Fit one model to each review, with the results that `fit` would give, in order.

    A review that cannot be fitted gives a `FailedFit`, which has the `error`.

    Args:
        reviews: Any number of reviews, of any sizes, each as `fit` takes it.
        device: A device or a list of them. By default, all that JAX offers.
        workers: The number of threads or processes. By default, one a core or a device.
        progress: Whether to show a progress bar. By default, in a terminal or a notebook.
        options: As for `fit`.
    """
    single = isinstance(reviews, str | Studies | Mapping) or hasattr(reviews, "columns")
    if single or not isinstance(reviews, Iterable):
        raise InputError("fit_many takes a list of reviews. For a single review, use fit.")
    return fit_each(Recipe.of(**options), reviews, device, workers, progress)


def fit_each(
    recipe: Recipe,
    reviews: Iterable[Any],
    device: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> list[Fit | FailedFit]:
    """`fit_many`, with its options already checked."""
    total = len(reviews) if isinstance(reviews, Sized) else None
    if any(map(devices.is_accelerator, devices.find_devices(device))):
        size = stacked.BATCH
    else:
        size = _CHUNK if (total or 0) >= WORTHWHILE else 1
    results: list[Fit | FailedFit] = []
    with progress_bar("Fitting", total, progress) as advance:
        work, chunks = partial(_fit_reviews, recipe), _chunks(reviews, size)
        for _, fits in on_this_machine(work, chunks, total or 0, device, workers):
            results += fits
            advance(len(fits))
    return results


def _fit_reviews(recipe: Recipe, reviews: Sequence[Any], device: Any, _: Any) -> list[Any]:
    """`fit_chunk`, as `on_this_machine` calls it. A chunk is too short to need halting."""
    return fit_chunk(recipe, reviews, device)


def _chunks(items: Iterable[Any], size: int) -> Iterator[list[Any]]:
    rest = iter(items)
    while chunk := list(islice(rest, size)):
        yield chunk


def fit_chunk(recipe: Recipe, reviews: Sequence[Any], device: Any) -> list[Fit | FailedFit]:
    """On an accelerator, only the reviews that a batch leaves in doubt are fitted one by one."""
    read = [_attempt(as_studies, review) for review in reviews]
    done: dict[int, Fit | FailedFit] = {}
    if devices.is_accelerator(device) and not recipe.restarts:
        laid = {
            i: _attempt(stacked.prepare, recipe, one, device)
            for i, one in enumerate(read)
            if isinstance(one, Studies)
        }
        ready = {i: one for i, one in laid.items() if isinstance(one, stacked.Entry)}
        for i, solution in stacked.solve_clear_cases(recipe, ready).items():
            done[i] = _attempt(recipe.finish, ready[i].studies, ready[i].problem, solution)
    return [
        one if isinstance(one, FailedFit) else done.get(i) or _attempt(recipe.fit, one, device)
        for i, one in enumerate(read)
    ]


def _attempt(work: Callable[..., Outcome], *arguments: Any) -> Outcome | FailedFit:
    try:
        return work(*arguments)
    except InputError as error:
        return FailedFit(str(error), _finding=error.finding)
    except Exception as error:
        return FailedFit(f"The fit failed unexpectedly ({error!r}). Please report it.", error)
