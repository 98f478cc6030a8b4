"""A progress bar on standard error, with the time left."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(
    description: str, total: int | None, show: bool | None = None
) -> Iterator[Callable[..., None]]:
    """Yield `advance(steps, stage=None)`. By default the bar shows in a terminal or a notebook.

    With no `total`, it shows the stage and the time so far.
    """
    notebook = "ipykernel" in sys.modules
    if show is None:
        show = notebook or bool(sys.stderr and sys.stderr.isatty())
    if not show:
        yield lambda steps, stage=None: None
        return
    from tqdm import tqdm

    # A log file gets a line now and then; a screen, a bar that is wiped at the end.
    screen = notebook or sys.stderr.isatty()
    layout = {} if total else {"bar_format": "{desc}: {n} [{elapsed}{postfix}]"}
    with tqdm(
        desc=description,
        total=total,
        leave=not screen,
        mininterval=0.5 if screen else 10,
        unit="",
        smoothing=0.02,
        **layout,
    ) as bar:

        def advance(steps: int, stage: str | None = None) -> None:
            bar.update(steps)
            if stage:
                bar.set_postfix_str(stage)

        done = threading.Event()

        def tick() -> None:
            while not done.wait(max(bar.mininterval, 1)):
                bar.refresh()

        # Compiling a model takes seconds, in which only the clock can move.
        clock = threading.Thread(target=tick, daemon=True)
        clock.start()
        try:
            yield advance
        finally:
            done.set()
            clock.join()
