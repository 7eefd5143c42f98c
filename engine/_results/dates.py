"""Dates in saved results, also from before 1678."""

import xarray as xr

from .._base.clock import as_labels

ANY_DATE = xr.coders.CFDatetimeCoder(time_unit="s")


def with_dates(dataset: xr.Dataset) -> xr.Dataset:
    """Labelled as it was before it was saved."""
    dated = {name: own for name, own in dataset.coords.items() if own.dtype.kind == "M"}
    return dataset.assign_coords(
        {n: (own.dims, as_labels(own.to_numpy()).reshape(own.shape)) for n, own in dated.items()}
    )
