"""How the benchmarks time work, and print it."""

import statistics
import time
from collections.abc import Callable, Sequence
from typing import Any


def row(*cells: str) -> None:
    """One row of a Markdown table."""
    print(f"| {' | '.join(cells)} |", flush=True)


def seconds(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def warm(work: Callable[[], Any], repeats: int = 5) -> float:
    """The median seconds, after a first call that compiles."""
    work()
    return statistics.median(seconds(work) for _ in range(repeats))


def as_time(seconds: float) -> str:
    return f"{1e3 * seconds:.0f} ms" if seconds < 1 else f"{seconds:.1f} s"


def show_gain(
    work: str, turns: Sequence[tuple[float, float]], floor: float | None, note: str = ""
) -> bool:
    """Print the median of the turns' ratios, and return whether it reaches any floor.

    Each turn has our seconds and then the other program's. A slow spell of the machine falls on
    both, so the ratio is far steadier than either time.
    """
    ratios = [theirs / ours for ours, theirs in turns]
    gain = statistics.median(ratios)
    ours, theirs = (as_time(statistics.median(times)) for times in zip(*turns, strict=True))
    is_met = floor is None or gain >= floor
    target = "" if floor is None else f"{floor:g}×" + ("" if is_met else ", missed")
    spread = f"{min(ratios):.2f}–{max(ratios):.2f} in {len(ratios)}"
    row(work, ours, theirs, f"{gain:.2f}×", spread, target, note)
    return is_met
