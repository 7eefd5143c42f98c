"""Reading surveillance data from CSV, TSV and Excel files, and from data frames."""

from ._observations import Observations
from ._read import read, read_table

__all__ = ["Observations", "read", "read_table"]
