"""Reading surveillance data from text files and workbooks, and from data frames."""

from ._arrays import read_array
from ._observations import Observations
from ._read import read
from ._tables import read_table

__all__ = ["Observations", "read", "read_array", "read_table"]
