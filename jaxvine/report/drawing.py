"""A figure of a report, which becomes an image in whichever format is asked of it."""

import base64
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from jaxvine.plot.style import render, tips

_MARGIN = 0.06  # Inches.


def data_address(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


@contextmanager
def any_script() -> Iterator[None]:
    """A page's text stays text, so the browser's fonts draw the scripts that matplotlib's lack."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
        yield


class Drawing:
    """It is laid out once and then held still, since laying out costs more than drawing."""

    def __init__(self, figure: Figure) -> None:
        self.figure = figure
        self._files: dict[str, bytes] = {}
        #: What is shown of the figure, in inches.
        self.box = Bbox.from_bounds(0, 0, *figure.get_size_inches())
        if engine := figure.get_layout_engine():
            with any_script():
                engine.execute(figure)
                figure.set_layout_engine(None)
                self.box = figure.get_tightbbox().padded(_MARGIN)

    def file(self, kind: str) -> bytes:
        """As "svg", "pdf", "png" or "tiff"."""
        if kind == "svg" and kind not in self._files:
            with any_script():
                self._files[kind] = render(self.figure, kind, self.box, **{"svg.fonttype": "none"})
        elif kind not in self._files:
            self._files[kind] = render(self.figure, kind, self.box)
        return self._files[kind]

    @cached_property
    def on_page(self) -> dict[str, Any]:
        """With the studies to point at, in percent of the image from its top left."""
        spots, box = [], self.box
        for ax in self.figure.axes:
            for point, tip in tips(ax):
                x, y = 100 * (ax.transData.transform(point) / self.figure.dpi - box.min) / box.size
                if np.isfinite(x + y) and 0 <= x <= 100 and 0 <= y <= 100:
                    spots.append({"x": round(x, 2), "y": round(100 - y, 2), **tip._asdict()})
        address = data_address("image/svg+xml", self.file("svg"))
        return {"address": address, "inches": box.width, "spots": spots}
