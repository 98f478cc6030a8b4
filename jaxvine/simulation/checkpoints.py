"""A study's folder: what it holds, in a versioned format, and what is still to do.

`study.json` has the format's version, the design and the chunk size. `chunks/` has one JSON file
a finished chunk. Each file appears whole or not at all.
"""

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import compress
from pathlib import Path
from typing import Any

import jaxvine
from jaxvine.errors import InputError
from jaxvine.files import PathLike, write_atomically
from jaxvine.presentation.quoting import listed, printable
from jaxvine.simulation.chunks import Chunk, Row
from jaxvine.simulation.design import Design

FORMAT = "jaxvine study"
VERSION = 1


class Folder:
    def __init__(self, path: PathLike, design: Design, chunk_size: int) -> None:
        """Open the folder, or start it. One that is begun keeps its own chunk size."""
        self.path, self.design = Path(path), design
        manifest = self.path / "study.json"
        with self.writing():
            self.path.mkdir(parents=True, exist_ok=True)
            if not manifest.exists():
                if any(not entry.name.startswith(".") for entry in self.path.iterdir()):
                    raise InputError(f"{path} holds other files. Choose a new or empty folder.")
                content = {"format": FORMAT, "version": VERSION, "chunk_size": chunk_size}
                write_atomically(
                    manifest, json.dumps(content | {"design": design.content}, indent=1)
                )
            self.chunk_size = self._check(manifest)
            (self.path / "chunks").mkdir(exist_ok=True)

    def _check(self, manifest: Path) -> int:
        try:
            saved = json.loads(manifest.read_bytes())
            version, design, size = saved["version"], saved["design"], int(saved["chunk_size"])
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{manifest} is not a study's. Choose a new folder.") from None
        if version != VERSION:
            raise InputError(
                f"{self.path} has format version {version!r}, and this jaxvine reads up to "
                f"{VERSION}. Upgrade jaxvine."
            )
        own = self.design.content
        if changed := [key for key in {**own, **design} if own.get(key) != design.get(key)]:
            raise InputError(
                f"{self.path} holds a study of another design (it differs in: "
                f"{', '.join(changed)}). Choose a new folder, or restore the design."
            )
        return size

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"Cannot write in {self.path}: {error.strerror}. Finished chunks are kept: put "
                "that right, and the same command resumes."
            ) from error

    def chunks(self) -> Iterator[Chunk]:
        """Scenario by scenario."""
        for scenario in range(len(self.design.scenarios)):
            for first in range(0, self.design.replicates, self.chunk_size):
                yield Chunk(scenario, first, min(first + self.chunk_size, self.design.replicates))

    def fits(self, chunk: Chunk) -> int:
        return (chunk.stop - chunk.first) * len(self.design.scenarios[chunk.scenario].recipes)

    def _file(self, chunk: Chunk) -> Path:
        return self.path / "chunks" / f"{chunk.scenario:03}-{chunk.first:08}.json"

    def save(self, chunk: Chunk, rows: list[Row]) -> None:
        content = {"version": VERSION, "jaxvine": jaxvine.__version__, "chunk": chunk, "rows": rows}
        with self.writing():
            write_atomically(self._file(chunk), json.dumps(content, allow_nan=False))

    def load(self, chunk: Chunk) -> dict[str, Any] | None:
        """What `save` wrote, or None for a chunk that is missing or damaged."""
        try:
            saved = json.loads(self._file(chunk).read_bytes())
            whole = saved["chunk"] == list(chunk) and len(saved["rows"]) == self.fits(chunk)
            return saved if whole and saved["version"] == VERSION else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def unfinished(self) -> tuple[int, Iterator[Chunk]]:
        """The number of fits still to do, and their chunks. Warns of another version's chunks."""
        missing, fits, versions = bytearray(), 0, set()
        for chunk in self.chunks():
            saved = self.load(chunk)
            missing.append(saved is None)
            if saved is None:
                fits += self.fits(chunk)
            else:
                versions.add(printable(str(saved.get("jaxvine", "of an unknown version"))))
        if others := sorted(versions - {jaxvine.__version__}):
            warnings.warn(
                f"{self.path} holds fits made by jaxvine {listed(others)}, and this is "
                f"{jaxvine.__version__}. They are kept, and versions can differ in their results. "
                "For the results of one version, resume with that one, or choose a new folder.",
                stacklevel=3,
            )
        return fits, compress(self.chunks(), missing)

    def tidy(self) -> None:
        """Remove what a killed run was writing."""
        for leftover in self.path.rglob(".*.partial"):
            leftover.unlink(missing_ok=True)
