"""The base of results that are more than a dataset."""

import abc

import xarray as xr


class Result(abc.ABC):
    """A view of one dataset, which holds everything. That makes it save and load like any other.

    `result["name"]` and `result.attrs` read the dataset; printing gives a summary in words.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset = dataset

    def __getitem__(self, name: str) -> xr.DataArray:
        return self.dataset[name]

    @property
    def attrs(self) -> dict:
        return self.dataset.attrs

    @property
    def notes(self) -> list[str]:
        """The caveats that a reader of this result must know."""
        return list(self.attrs["notes"].splitlines())

    @abc.abstractmethod
    def __repr__(self) -> str: ...
