"""`jaxvine plan`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxvine.cli.options import flag
from jaxvine.cli.reading import File, say_what_was_read, takes_reading
from jaxvine.files import write_output
from jaxvine.presentation.quoting import printable


@takes_reading
def command(
    file: File,
    reading: dict[str, Any],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="The .toml file to write. By default, print it."
        ),
    ] = None,
    overwrite: Annotated[bool, flag("--overwrite", "Replace a plan that is there.")] = False,
) -> None:
    """Propose a plan of the whole review, which you can edit and `jaxvine report` runs."""
    from jaxvine.plan.plan import check_new
    from jaxvine.plan.proposal import propose

    if output is not None:
        check_new(output, overwrite, file)
    proposal = propose(file, **reading)
    if proposal.studies is not None:
        say_what_was_read(proposal.studies, file)
    lines = [f"Open question: {question.text}" for question in proposal.plan.questions]
    if output is None:
        print(proposal.to_toml("."), end="")
    else:
        write_output(output, proposal.to_toml(output.parent))
        run = shlex.join(["jaxvine", "report", str(output), "-o", str(output.with_suffix(".docx"))])
        first = "Answer its open questions" if lines else "Name the test and the condition in it"
        lines.append(f"Wrote {output}. {first}, and then run: {run}")
    for line in "\n".join(lines).splitlines():
        print(printable(line), file=sys.stderr)
