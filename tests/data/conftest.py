import pytest

from jaxvine.cli.remedies import for_terminal
from jaxvine.data import read_studies
from jaxvine.errors import InputError


@pytest.fixture
def read(tmp_path):
    """Read text or bytes by way of a file, whose name says nothing of its format."""

    def read(content, **options):
        path = tmp_path / "review"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_studies(path, **options)

    return read


@pytest.fixture
def refusal(read):
    """The message with which some content is refused, as the terminal shows it."""

    def refusal(content, **options):
        with pytest.raises(InputError) as caught:
            read(content, **options)
        return for_terminal(caught.value.finding)

    return refusal
