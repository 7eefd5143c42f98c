"""One series of data, placed on a model's clock."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """What `read` returns, and `calibration.Series.from_data` takes. Gaps have no entry.

    Attributes:
        name: The column that was read.
        kind: "prevalence", "incidence" or "cumulative".
        times: Increasing times on the model's clock. For incidence, the end of each period.
        values: The number at each time.
        periods: For incidence, the length of each period.
        low, high: The published interval of each value, if it was read.
        per: For a rate, the number of people that it refers to; None for a count.
        unit: The unit of `times`; empty where the file held plain numbers.
        origin: The date at whose end `times` are 0; empty for calendar years and plain numbers.
        source, places: The file, and where in it each value stands.
        how: How the file was read, in words.
        counted_in: For plain numbers without a `unit`, the one that their column's name gives.
    """

    name: str
    kind: str
    times: np.ndarray
    values: np.ndarray
    periods: np.ndarray | None
    low: np.ndarray | None
    high: np.ndarray | None
    per: float | None
    unit: str
    origin: str
    source: str
    places: tuple[str, ...]
    how: str = ""
    counted_in: str = ""

    def __len__(self) -> int:
        return len(self.times)

    def to_frame(self) -> pd.DataFrame:
        """A row for each value, to check how the file was read."""
        when = {"time": self.times}
        if self.periods is not None:
            when = {"from": self.times - self.periods, "to": self.times}
        ends = {} if self.low is None else {"low": self.low, "high": self.high}
        return pd.DataFrame({**when, "value": self.values, **ends}, index=list(self.places))

    def __repr__(self) -> str:
        rate = f" per {self.per:,g}" if self.per else ""
        clock = f", in {self.unit}s" if self.unit else ""
        clock += f" since the end of {self.origin}" if self.origin else ""
        heading = f"{self.name} from {self.source}: {len(self)} values of {self.kind}{rate}{clock}"
        return f"{heading}\n{self.how}\n{self.to_frame().to_string(max_rows=10)}"
