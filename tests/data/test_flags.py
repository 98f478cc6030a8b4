"""The reading flags, on a small command of their own."""

import json

import pytest
import typer
from data.samples import CLEAN, CSV, HEADER, ROWS, text, workbook
from typer.testing import CliRunner

from jaxvine.cli.reading import reads_studies
from jaxvine.cli.remedies import for_terminal
from jaxvine.data import Studies
from jaxvine.errors import InputError

app = typer.Typer()


@app.command()
@reads_studies
def show(studies: Studies, times: int = 1) -> None:
    """Print the true positives."""
    print((studies.counts[:, 0] * times).tolist())


@pytest.fixture
def run(tmp_path):
    def run(content, flags=""):
        path = tmp_path / "review"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return CliRunner().invoke(app, [str(path), *flags.split()], catch_exceptions=False)

    return run


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (CSV + "Study E,1,2,3,4,5,7\n", "--where NEN=13 --where NEN=1 --where NEN=0 --where NEN=8"),
        (CSV + "Study E,1,2,3,4,5,70\n", "--where NEN<70 --where NEN!=70"),
        (CSV + "Elm,1,NR,3,4,5,7\nFir,1,2,3,4,5,7\n", "--exclude Elm --exclude fir"),
        (CSV.replace("TP", "hits"), "--column TP=hits"),
        (text(ROWS), "--order TP,FN,FP,TN,NEP,NEN"),
        (workbook(A=[HEADER, ROWS[0]], B=[HEADER, *ROWS]), "--sheet B"),
        ("TP,FN,FP,TN\n1,2,3,4\n" + CSV, "--header-row 3"),
        (CSV.encode("cp500"), "--encoding cp500"),
        (CSV.replace("1204", "1.204"), "--decimal ,"),
        (CSV + "Study E,1,NR,3,4,5,6\n", "--drop-incomplete"),
        (CSV.replace("NEN", "other"), "--ignore-non-evaluable"),
        (CSV.replace("1204", "1203.96"), "--round-counts"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.startswith("--") else "",
)
def test_each_flag_reaches_the_reader(run, content, flags):
    assert json.loads(run(content, flags).stdout) == CLEAN.counts[:, 0].tolist()


def test_a_coded_column_is_declared_categorical(run):
    with pytest.raises(InputError, match="no column 'risk'"):
        run(CSV, "--categorical risk")
    assert (
        run("a,b,TP,FN,FP,TN\n1,1,2,3,4,5\n", "--categorical a --categorical b").stdout == "[2]\n"
    )


def test_the_mapping_and_notices_go_to_standard_error_as_plain_text(run):
    result = run(CSV.replace("TP", "True pos") + "\x1b[31m[bold]note\n", "--times 2")
    assert json.loads(result.stdout)[0] == 2408
    assert result.stderr.splitlines() == [
        "Read 4 studies from review. Columns: study, TP = 'True pos', FN, FP, TN, NEP, NEN",
        "Notice: Left out row 6 ('\\x1b[31m[bold]note') as a note with no counts.",
    ]


@pytest.mark.parametrize("flags", ["--where CT", "--column =x", "--column TP=a --column TP=b"])
def test_malformed_pairs(run, flags):
    with pytest.raises(InputError) as caught:
        run(CSV, flags)
    assert flags.split()[0] in for_terminal(caught.value.finding)


def test_help_keeps_the_command_and_adds_the_panel():
    page = CliRunner().invoke(app, ["--help"]).stdout
    assert all(words in page for words in ("Print the true positives", "FILE", "Reading"))
