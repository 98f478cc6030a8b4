"""`Plan`: a review's plan, which can be saved, loaded and run."""

import os
from pathlib import Path
from typing import Any, Self

from jaxvine.errors import InputError
from jaxvine.files import PathLike, check_output, protect, write_output
from jaxvine.plan import project, running, storage
from jaxvine.plan.contents import Contents


class Plan(Contents):
    """A review's data, choices and analyses. It cannot be changed: each change is a new plan.

    Args:
        file: The path of the studies' file.
        data: Arguments of `read_studies`. `exclude` may map each name to its reason.
        analyses: A mapping for each, with its `name`, whether it was `prespecified`, and any
            arguments of `read_studies` and `fit`, `by`, `thresholds`, `curve` or
            `without_high_risk`. The first is the main one, and the others start from its options.
        questions: Findings that must be answered before it can run.
        settings: The other arguments of `write_report`, such as `title` and `prevalences`.
    """

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a plan's file. A wrong key or value is an error that gives its line."""
        path = Path(path).expanduser()
        try:
            with open(path, encoding="utf-8") as file:
                text = file.read(storage.LONGEST + 1)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check its name.") from error
        except UnicodeDecodeError:
            raise InputError(f"{path} is not UTF-8 text. Save it in that encoding.") from None
        return cls.from_toml(text, path.parent, path.name)

    @classmethod
    def from_toml(cls, text: str, folder: PathLike = ".", name: str = "The plan") -> Self:
        """The data's path is relative to `folder`. Errors begin with the `name`."""
        return storage.from_toml(cls, text, folder, name)

    def to_toml(self, folder: PathLike | None = None) -> str:
        """The data's path is relative to `folder`, or by default is the file's name alone."""
        return storage.to_toml(self, folder)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write it as TOML, which `Plan.load` of any later release opens."""
        check_new(path, overwrite, self.file)
        write_output(path, self.to_toml(Path(path).parent))

    def run(self, *, device: Any = None) -> dict[str, running.Result]:
        """Each analysis's result, by name: a `Fit`, or with `by` what `subgroups` gives.

        One that cannot be fitted gives a `FailedFit`. A main analysis of one or two studies is not
        pooled, and gives the `Studies`.
        """
        jobs = running.prepare(self)
        return {job.analysis.name: running.run_one(job, device).result for job in jobs}


def check_new(path: PathLike, overwrite: bool, data: PathLike) -> None:
    """A plan holds its author's work, so none is replaced unasked. Its `data` never are."""
    protect(data)
    check_output(path)
    if os.path.isfile(path) and os.path.getsize(path) and not overwrite:
        raise InputError(
            f"{path} exists already. Choose another name, or replace it with overwrite=True "
            "(--overwrite)."
        )


def plan_in(source: Any) -> Plan | None:
    """The plan that `source` is, or is the path of. None for anything else, such as studies."""
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".toml":
        return Plan.load(source)
    if isinstance(source, str | os.PathLike) and project.is_project(source):
        return project.open_project(Plan, source)
    return source if isinstance(source, Plan) else None
