"""Fit many reviews, on all cores or devices.

On a CPU each review runs through the single fit's own programs. Threads take the reviews in
small chunks, and very many move on to a process a core.

An accelerator gets `stacked` batches.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from concurrent.futures import CancelledError
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from jaxvine.data import Studies, as_studies
from jaxvine.errors import InputError
from jaxvine.fitting import stacked
from jaxvine.fitting.result import FailedFit, Fit
from jaxvine.fitting.single import Recipe
from jaxvine.fitting.solution import Solution
from jaxvine.progress import progress_bar
from jaxvine.runtime import devices
from jaxvine.runtime.processes import on_this_machine

Outcome = TypeVar("Outcome")
#: A CPU's chunk has at most so many reviews, and few enough that each core gets so many chunks.
#: A slow review then holds up little.
_LARGEST_CHUNK, _CHUNKS_PER_CORE = 16, 16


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
        size = min(max((total or 0) // (_CHUNKS_PER_CORE * devices.cores()), 1), _LARGEST_CHUNK)
    results: list[Fit | FailedFit] = []
    with progress_bar("Fitting", total, progress) as advance:
        work, chunks = partial(fit_chunk, recipe), _chunks(reviews, size)
        for _, fits in on_this_machine(work, chunks, total or 0, device, workers):
            results += fits
            advance(len(fits))
    return results


def _chunks(items: Iterable[Any], size: int) -> Iterator[list[Any]]:
    rest = iter(items)
    while chunk := list(islice(rest, size)):
        yield chunk


def fit_chunk(
    recipe: Recipe, reviews: Sequence[Any], device: Any, halt: threading.Event | None = None
) -> list[Fit | FailedFit]:
    """Each step of a fit is taken for all the reviews before the next.

    That keeps a step's code in the processor's cache, and lets an accelerator solve them together.
    It gives up once `halt` is set.
    """
    failed: dict[int, FailedFit] = {}

    def each(step: Callable[[int], Outcome], numbers: Iterable[int]) -> dict[int, Outcome]:
        """The step's outcome for each of these reviews that has not failed, at it or before."""
        outcomes = {}
        for i in [i for i in numbers if i not in failed]:
            if halt and halt.is_set():
                raise CancelledError
            if isinstance(outcome := _attempt(step, i), FailedFit):
                failed[i] = outcome
            else:
                outcomes[i] = outcome
        return outcomes

    studies = each(lambda i: recipe.request.select(as_studies(reviews[i])), range(len(reviews)))
    problems = each(lambda i: recipe.problem(studies[i], device), studies)
    solutions: dict[int, Solution] = {}
    if devices.is_accelerator(device) and not recipe.restarts:
        entries = each(lambda i: stacked.prepare(recipe, problems[i]), problems)
        solutions = stacked.solve_clear_cases(recipe, entries)
    solutions |= each(lambda i: recipe.solve(problems[i]), sorted(problems.keys() - solutions))
    fits = each(lambda i: recipe.finish(studies[i], problems[i], solutions[i]), solutions)
    return [fits[i] if i in fits else failed[i] for i in range(len(reviews))]


def _attempt(work: Callable[..., Outcome], *arguments: Any) -> Outcome | FailedFit:
    try:
        return work(*arguments)
    except InputError as error:
        return FailedFit(str(error), _finding=error.finding)
    except Exception as error:
        return FailedFit(f"The fit failed unexpectedly ({error!r}). Please report it.", error)
