"""Ways to start with no file of one's own: a simulated review of each design, and empty tables."""

from pathlib import Path
from typing import NamedTuple

from jaxvine.app.products import File


def example_file(design: str) -> Path:
    """`tools/app_examples.py` draws these."""
    return Path(__file__).parent / "simulated" / f"simulated-{design}.csv"


class Template(NamedTuple):
    title: str
    #: It has no rows, since any that were left in would pass for studies.
    header: str

    def file(self) -> File:
        name = self.title.replace(" ", "-")
        return File(f"template-{name}.csv", f"{self.header}\r\n".encode())


TEMPLATES = {
    "one-test": Template("one test", "study,year,TP,FP,FN,TN"),
    "several-tests": Template("several tests", "study,year,test,TP,FP,FN,TN"),
    "thresholds": Template("several thresholds", "study,year,threshold,TP,FP,FN,TN"),
}
