"""The rules that refinement tries at one point, evaluated in few calls and only once each."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from jaxvine.integration.lines import BLOCK
from jaxvine.integration.refinement import node_count

#: A call costs about as much as this many nodes before it has evaluated any.
_CALL_NODES = 4000

#: A study's expansion, by its number followed by its levels.
Tried = dict[tuple[int, ...], np.ndarray]


def evaluate(
    integrate: Callable[[np.ndarray, np.ndarray], np.ndarray],
    each: Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]],
    capacity: int,
    tried: Tried,
    trials: np.ndarray,
) -> np.ndarray:
    """The expansions for the rows of `trials` that are above level 0. They are added to `tried`.

    `integrate(studies, levels)` takes up to `capacity` studies, which may repeat.
    """
    wanted = np.nonzero(trials[..., 0])
    keys = list(map(tuple, np.c_[wanted[1], trials[wanted]].tolist()))
    # Neighbours share a tile, which costs what its finest innermost axis does.
    untried = (key for key in dict.fromkeys(keys) if key not in tried)
    new = np.array(sorted(untried, key=lambda key: key[-1]))
    if len(new):
        calls = -(-len(new) // capacity)
        if each is not map:
            work = max(len(new) / BLOCK, node_count(new[:, 1:]) / _CALL_NODES, 1)
            calls = max(calls, min(2 ** round(np.log2(work)), len(trials), len(new)))
        shares = [new[first::calls] for first in range(calls)]
        found = (each if calls > 1 else map)(lambda own: integrate(own[:, 0], own[:, 1:]), shares)
        for share, rows in zip(shares, found, strict=True):
            tried.update(zip(map(tuple, share.tolist()), rows.copy(), strict=True))
    return np.array([tried[key] for key in keys])
