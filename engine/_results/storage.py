"""Results as netCDF files."""

import importlib
import io
import itertools
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from .._base.errors import InputError
from .._base.files import PathLike, local_path, require_known_format, whole_file
from .._base.machine import in_bytes
from .._base.version import VERSION
from .blocks import open_store
from .dates import ANY_DATE, with_dates
from .names import escaped, unescaped
from .result import Result

FORMAT_VERSION = 1

_OTHER_FORMATS = (".csv", ".tsv", ".txt", ".xlsx", ".json", ".pkl", ".png", ".pdf", ".zarr")
_MADE_IN_MEMORY = 2**27
_FORMAT = "syndemic_format"
_CLASS = "syndemic_class"
_COLLECTION = "syndemic_results"


def save(result: Any, path: PathLike, *, overwrite: bool = False) -> None:
    """Write any result, or a mapping of named results, as one netCDF file.

    The file appears whole or not at all, and xarray opens it without syndemic.

    Args:
        result: What any analysis returned, or several of those by name.
        path: The file to write, such as "run.nc".
        overwrite: Replace a file that is already there.

    Examples:
        >>> model = sy.models.sir()
        >>> sy.save({"run": sy.simulate(model, [10]), "r0": sy.r0(model)}, "both.nc")
        >>> sorted(sy.load("both.nc"))
        ['r0', 'run']
    """
    path = local_path(path)
    if path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(
            f"save writes netCDF, so name the file .nc, not {path.suffix}. For a table, use "
            "xarray's to_dataframe().to_csv(...)."
        )
    if isinstance(result, Mapping) and not isinstance(result, xr.Dataset):
        for name in result:
            if not isinstance(name, str) or not name.strip(".") or "\n" in name:
                raise InputError(f"A result cannot be saved as {name!r}. Use a plain name.")
        groups = {"/": xr.Dataset(attrs={_COLLECTION: "\n".join(result)})}
        groups |= {escaped(name): _encoded(member) for name, member in result.items()}
    else:
        groups = {"/": _encoded(result)}
    groups["/"] = groups["/"].assign_attrs({_FORMAT: FORMAT_VERSION, "syndemic_version": VERSION})
    size = sum(dataset.nbytes for dataset in groups.values())
    with whole_file(path, overwrite) as scratch:
        # HDF5 does not recover cleanly from a write that fails, so what fits is made in memory.
        target: Any = io.BytesIO() if size < _MADE_IN_MEMORY else scratch
        try:
            for name, dataset in groups.items():
                mode: Any = "w" if name == "/" else "a"
                dataset.to_netcdf(target, mode, group=name, engine="h5netcdf")
            if target is not scratch:
                scratch.write_bytes(target.getbuffer())
        except (OSError, RuntimeError) as error:
            if not re.search("No space|too large|quota", str(error)):
                raise
            size = size if target is scratch else target.getbuffer().nbytes
            raise OSError(
                f"There is no room for {path.name}, which needs about {in_bytes(size)}. Free "
                "some of the disk, or write it elsewhere."
            ) from None


def load(path: PathLike) -> Any:
    """Read what `save` wrote, as the same kind of result; or open a `store=` lazily.

    Args:
        path: A file from `save`, or the folder of a store.

    Returns:
        The result, or a mapping of the named results.

    Examples:
        >>> sy.save(sy.r0(sy.models.sir()), "r0.nc")
        >>> sy.load("r0.nc")["R0"].item()
        2.5
    """
    path = local_path(path)
    if path.is_dir():
        return open_store(path)
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    try:
        root = _group(path, "/")
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is damaged, or is not a netCDF file from sy.save.") from error
    require_known_format(path, root.attrs.pop(_FORMAT, None), FORMAT_VERSION)
    root.attrs.pop("syndemic_version", None)
    if _COLLECTION not in root.attrs:
        return _decoded(root)
    return {
        name: _decoded(_group(path, escaped(name)))
        for name in filter(None, root.attrs[_COLLECTION].split("\n"))
    }


def _group(path: Path, group: str) -> xr.Dataset:
    return with_dates(xr.load_dataset(path, group=group, engine="h5netcdf", decode_times=ANY_DATE))


def _encoded(result: Any) -> xr.Dataset:
    if isinstance(result, Result):
        return _encoded(result.dataset).assign_attrs({_CLASS: _public_name(type(result))})
    if not isinstance(result, xr.Dataset):
        raise InputError(f"save takes a result or a mapping of them, not {type(result).__name__}.")
    return _renamed(result, escaped)


def _public_name(kind: type) -> str:
    """Such as "calibration.Fit": a name that stays, wherever the class's module moves."""
    packages = kind.__module__.split(".")[1:]
    return ".".join([*itertools.takewhile(lambda name: name[0] != "_", packages), kind.__name__])


def _decoded(dataset: xr.Dataset) -> Any:
    dataset = _renamed(dataset, unescaped)
    if _CLASS not in dataset.attrs:
        return dataset
    name = dataset.attrs.pop(_CLASS)
    found: Any = importlib.import_module("syndemic")
    for step in name.split("."):
        found = getattr(found, step, None)
    if not (isinstance(found, type) and issubclass(found, Result)):
        raise InputError(f"The file holds a {name!r}, which this syndemic does not know.")
    return found(dataset)


def _renamed(dataset: xr.Dataset, spelling: Callable[[str], str]) -> xr.Dataset:
    names = {name: spelling(str(name)) for name in dataset.variables}
    return dataset.rename({old: new for old, new in names.items() if old != new})
