"""The validated table of studies, and the readers that make it from files and data frames."""

from jaxvine.data.checks import data_findings
from jaxvine.data.read import as_studies, read_studies
from jaxvine.data.studies import CELLS, Studies

__all__ = ["CELLS", "Studies", "as_studies", "data_findings", "read_studies"]
