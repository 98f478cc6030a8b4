"""Two versions of jaxvine side by side: this checkout, and a release that is installed beside it.

Both run on the same Python and libraries, so a ratio of their times is due to jaxvine alone.
"""

import compileall
import io
import json
import os
import subprocess
import sys
import tarfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

CHECKOUT = Path(__file__).resolve().parent.parent
LAST_RELEASE = "22b7d5d"
_FOLDER = CHECKOUT / ".cache" / "bench"
_WORK = Path(__file__).with_name("work.py")
#: Seconds between looks at whether a command has written its file.
_GLANCE = 0.05


class Command(NamedTuple):
    seconds: float
    #: Until its output file was there, which may be before the command has completed it.
    seconds_to_file: float
    gigabytes: float


class Version(NamedTuple):
    #: The folder that has the package, and the one for its compiled programs.
    source: Path
    cache: Path

    @classmethod
    def of_checkout(cls) -> "Version":
        return cls._ready(CHECKOUT, "checkout")

    @classmethod
    def of_release(cls, name: str) -> "Version":
        """`name` is a commit or a tag. It is installed once, and kept."""
        commit = _git("rev-parse", "--short", f"{name}^{{commit}}").decode().strip()
        source = _FOLDER / commit
        if not source.exists():
            with tarfile.open(fileobj=io.BytesIO(_git("archive", commit, "jaxvine"))) as files:
                files.extractall(source, filter="data")
        return cls._ready(source, commit)

    @classmethod
    def _ready(cls, source: Path, name: str) -> "Version":
        # An installed package has its bytecode, whatever this shell says.
        compileall.compile_dir(source / "jaxvine", quiet=1)
        cache = _FOLDER / f"compiled-{name}"
        cache.mkdir(mode=0o700, parents=True, exist_ok=True)
        return cls(source, cache)

    def _start(self, arguments: list[Any], cache: Path | str, **streams: Any) -> subprocess.Popen:
        places = {"PYTHONPATH": str(self.source), "JAXVINE_CACHE": str(cache)}
        line = [sys.executable, _WORK, self.source, *map(str, arguments)]
        return subprocess.Popen(line, env=os.environ | places, text=True, **streams)

    @contextmanager
    def warm_process(self) -> Iterator[Any]:
        """A function that has one of the jobs in `work.py` done, and returns its answer."""
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with self._start([], self.cache, **pipes) as process:

            def ask(job: str, **arguments: Any) -> Any:
                print(json.dumps([job, arguments]), file=process.stdin, flush=True)
                if not (answer := process.stdout.readline()):
                    sys.exit(f"The job {job} failed in {self.source}.")
                return json.loads(answer)

            yield ask

    def command(self, cache: str, *arguments: Any, output: Path | None = None) -> Command:
        """Run `jaxvine` with these arguments, in a new process with this compilation cache."""
        began, seconds_to_file = time.perf_counter(), None
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
        with self._start([*arguments, *(["-o", output] if output else [])], cache, **pipes) as run:
            while True:
                try:
                    _, messages = run.communicate(timeout=_GLANCE)
                    break
                except subprocess.TimeoutExpired:
                    if output and seconds_to_file is None and output.exists():
                        seconds_to_file = time.perf_counter() - began
        seconds = time.perf_counter() - began
        if run.returncode:
            sys.exit(f"jaxvine {arguments[0]} failed in {self.source}:\n{messages}")
        return Command(seconds, seconds_to_file or seconds, float(messages.split()[-1]))


def _git(*arguments: str) -> bytes:
    done = subprocess.run(["git", *arguments], cwd=CHECKOUT, capture_output=True)
    if done.returncode:
        sys.exit(f"Name a release by its commit or tag. Git says: {done.stderr.decode().strip()}")
    return done.stdout
