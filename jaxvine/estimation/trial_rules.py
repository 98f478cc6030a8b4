"""Evaluate the rules that refinement tries at one point: each only once, and in few calls."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from jaxvine.integration.refinement import node_count

#: A call of the compiled program costs as much as some 3,000 nodes. With this many, that is little.
_NODES_WORTH_A_CALL = 12_000

#: Expansions at one point. A key is (study, its level on the first axis, on the second, ...).
Evaluated = dict[tuple[int, ...], np.ndarray]
#: Like `map`, and free to use other cores.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


def evaluate(
    trials: np.ndarray,
    integrate: Callable[[np.ndarray, np.ndarray], np.ndarray],
    shape: tuple[int, ...],
    capacity: int,
    evaluated: Evaluated,
    parallel_map: Mapper = map,
) -> np.ndarray:
    """Each study's expansion under each trial rule, shape (trials, studies, *shape).

    Args:
        trials: Levels, shape (trials, studies, axes). A study at level 0 is skipped and gets zeros.
        integrate: From some studies' numbers, which may repeat, and their levels to expansions.
        shape: That of one expansion.
        capacity: The most studies that `integrate` takes at once.
        evaluated: What is already known. New expansions are added to it.
        parallel_map: Runs the calls of `integrate`.
    """
    trial_numbers, studies = np.nonzero(trials[..., 0])
    keys = [tuple(row) for row in np.c_[studies, trials[trial_numbers, studies]].tolist()]
    unknown = [key for key in dict.fromkeys(keys) if key not in evaluated]
    if unknown:
        # Consecutive studies share a tile, which costs what its finest innermost axis does.
        rows = np.array(sorted(unknown, key=lambda key: key[-1]))
        calls = math.ceil(len(rows) / capacity)
        if parallel_map is not map:
            # Split further for other cores. The split changes the rounding, so it must not depend
            # on how many there are.
            worthwhile = max(node_count(rows[:, 1:]) / _NODES_WORTH_A_CALL, 1)
            calls = max(calls, min(2 ** round(np.log2(worthwhile)), len(trials), len(rows)))
        batches = [rows[first::calls] for first in range(calls)]
        mapper = parallel_map if calls > 1 else map
        results = mapper(lambda batch: integrate(batch[:, 0], batch[:, 1:]), batches)
        for batch, found in zip(batches, results, strict=True):
            # The copy lets go of the program's padded output.
            evaluated.update(zip(map(tuple, batch.tolist()), found.copy(), strict=True))

    result = np.zeros((*trials.shape[:2], *shape))
    result[trial_numbers, studies] = np.reshape([evaluated[key] for key in keys], (-1, *shape))
    return result
