"""Progress on standard error: a bar on a screen, and plain lines elsewhere."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

#: Seconds between lines. Counted work can run for hours, and would fill a log.
_STAGED, _COUNTED = 4.0, 10.0


class _Lines:
    """What a log file needs of tqdm's bar, with no carriage returns."""

    def __init__(self, description: str, total: int | None) -> None:
        self.description, self.total, self.done, self.stage = description, total, 0, ""
        self.began = time.monotonic()

    def update(self, steps: int) -> None:
        self.done += steps

    def set_postfix_str(self, stage: str) -> None:
        self.stage = stage
        self.refresh()

    def refresh(self) -> None:
        spent = time.monotonic() - self.began
        state = f"{self.done}/{self.total}" if self.total else self.stage or str(self.done)
        left = (
            f", about {spent * (self.total / self.done - 1):.0f} s left"
            if self.total and self.done
            else ""
        )
        sys.stderr.write(f"{self.description}: {state} ({spent:.0f} s{left})\n")
        sys.stderr.flush()

    def close(self) -> None:
        if not self.stage:
            self.refresh()


@contextmanager
def progress_bar(
    description: str, total: int | None, show: bool | None = None
) -> Iterator[Callable[..., None]]:
    """Yield `advance(steps, stage=None)`. By default it shows in a terminal or a notebook.

    With no `total`, it shows the stage and the time so far.
    """
    screen = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    if not (screen if show is None else show):
        yield lambda steps, stage=None: None
        return
    if screen:
        from tqdm import tqdm

        layout = {} if total else {"bar_format": "{desc}: {n} [{elapsed}{postfix}]"}
        bar = tqdm(
            desc=description,
            total=total,
            leave=False,
            mininterval=0.5,
            unit="",
            smoothing=0.02,
            **layout,
        )
    else:
        bar = _Lines(description, total)

    def advance(steps: int, stage: str | None = None) -> None:
        bar.update(steps)
        if stage:
            bar.set_postfix_str(stage)

    done = threading.Event()

    def tick() -> None:
        while not done.wait(1 if screen else _COUNTED if total else _STAGED):
            bar.refresh()

    # Compiling a model takes seconds, in which only the clock can move.
    clock = threading.Thread(target=tick, daemon=True)
    clock.start()
    try:
        yield advance
    finally:
        done.set()
        clock.join()
        bar.close()
