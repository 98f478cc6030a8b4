"""How much the readers accept. Past a limit they refuse before doing the work."""

from jaxvine.errors import InputError

MAX_STUDIES = 10_000
MAX_COUNT = 10**8
MAX_BYTES = 50_000_000

# A table may hold more rows than one analysis takes, since `where` can select among them.
MAX_ROWS = 100_000
MAX_COLUMNS = 1_000
MAX_CELLS = 1_000_000
# Spreadsheets save empty rows that were once formatted, up to the last row that they can have.
MAX_LINES = 2**20 + 1
SHEET_WIDTH = 2**14


def too_large(excess: str) -> InputError:
    """The error for data that has `excess`, such as "more than 1,000 columns"."""
    return InputError(
        f"The data is too large: it has {excess}. The limits are {MAX_STUDIES:,} studies and "
        f"{MAX_BYTES // 10**6} MB, packed or unpacked. Save the table of studies on its own."
    )
