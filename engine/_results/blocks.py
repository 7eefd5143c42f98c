"""A Zarr store that is filled a block of draws at a time.

Until the last block is in, the store lacks the file that makes it a Zarr group, so no reader can
take it for finished. A block counts as done once its receipt is written, after all its arrays.
"""

import itertools
import json
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._base.errors import InputError, listed
from .._base.extras import require
from .._base.files import make_durable
from .manifest import PRIVATE, read_manifest, write_json
from .names import as_compared, escaped, folder_names, unescaped
from .replicates import with_replicates

DRAWN, DRAWN_NAMES = "draw_values", "draw_parameter"
"""The draws' parameters are one array, since their names may differ only in case."""


class BlockStore:
    """The writer's side; use it inside `claim`."""

    def __init__(self, folder: Path, template: xr.Dataset, draws: int, block: int) -> None:
        """`template` gives the variables, over any number of draws."""
        self.folder, self.block = folder, block
        self._receipts = folder / PRIVATE / "blocks"
        self._zarr = require("zarr", "cluster")
        self._format, names = read_manifest(folder)["format"], list(map(str, template.variables))
        spelled = folder_names(names) if self._format > 1 else {n: escaped(n) for n in names}
        self._folders = {name: folder / own for name, own in spelled.items()}
        is_new = not self._receipts.is_dir()
        for name, variable in template.variables.items():
            if is_new or not _is_described(self._folders[str(name)]):
                self._create(str(name), variable, draws)
        self._receipts.mkdir(exist_ok=True)
        _require_distinct(folder, spelled.values())
        settings = {"mode": "r+", "zarr_format": 2}
        with self._zarr.config.set({"array.write_empty_chunks": True}):
            self._arrays = {
                str(name): self._zarr.open_array(self._folders[str(name)], **settings)
                for name, variable in template.variables.items()
                if "draw" in variable.dims
            }

    def _create(self, name: str, variable: xr.Variable, draws: int) -> None:
        def sizes(of_draw: int) -> tuple[int, ...]:
            return tuple(of_draw if dim == "draw" else n for dim, n in variable.sizes.items())

        values = np.array(variable.to_numpy().tolist()) if variable.dtype == object else variable
        dims = [self._folders[d].name if d in self._folders else d for d in map(str, variable.dims)]
        array = self._zarr.create_array(
            self._folders[name],
            shape=sizes(draws),
            chunks=sizes(min(self.block, draws)),
            dtype=values.dtype,
            fill_value=np.nan if variable.dtype.kind == "f" else None,
            # The digits of a solution hardly compress.
            compressors=None,
            attributes={"_ARRAY_DIMENSIONS": dims, **_plain(variable.attrs)},
            zarr_format=2,
            overwrite=True,
            config={"write_empty_chunks": True},
        )
        if "draw" not in variable.dims:
            array[...] = np.asarray(values)
        make_durable(*self._folders[name].iterdir())

    def receipts(self) -> dict[int, Any]:
        """What was noted of each block that is done, by its first draw."""
        lost = {self.block * int(path.name.split(".")[0]) for path in _lost_chunks(self.folder)}
        done = (path for path in self._receipts.glob("[0-9]*.json") if int(path.stem) not in lost)
        return {int(path.stem): json.loads(path.read_text(encoding="utf-8")) for path in done}

    def write(self, start: int, values: Mapping[str, np.ndarray], receipt: Any) -> None:
        """Store the block that begins at draw `start`. Every array has its draws first."""
        for name, array in self._arrays.items():
            array[start : start + len(values[name])] = values[name]
        number = start // self.block
        make_durable(*(_chunk(self._folders[n], number, a.ndim) for n, a in self._arrays.items()))
        write_json(self._receipts / f"{start}.json", receipt)

    def finish(self, attrs: Mapping[str, Any]) -> None:
        if _is_finished(self.folder) and not _lost_arrays(self.folder):
            return
        write_json(self.folder / ".zattrs", {**_plain(attrs), "syndemic_format": self._format})
        write_json(self.folder / ".zgroup", {"zarr_format": 2})
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Object at .* is not recognized")
            self._zarr.consolidate_metadata(self.folder, zarr_format=2)
        make_durable(*(self.folder / name for name in (".zattrs", ".zgroup", ".zmetadata")))
        write_json(self.folder / PRIVATE / "finished.json", True)


def open_store(folder: Path) -> xr.Dataset:
    """A finished store as a lazy dataset, shaped like the result of `simulate`."""
    identity = read_manifest(folder)["identity"]
    if identity["analysis"] != "simulate":
        raise InputError(
            f"{folder} holds the running sums of {identity['analysis']}. Repeat that call to get "
            "its result."
        )
    if not _is_finished(folder):
        done = len(list((folder / PRIVATE / "blocks").glob("[0-9]*.json")))
        needed = -(-identity["draws"]["size"] // identity["block"])
        raise InputError(
            f"{folder} is unfinished, with {done:,} of {needed:,} blocks. Repeat the command that "
            "made it, and it will do the rest."
        )
    _require_distinct(folder, map(escaped, identity["outputs"]))
    paths = [*_lost_arrays(folder), *_lost_chunks(folder)]
    if lost := [path.relative_to(folder).as_posix() for path in paths]:
        raise InputError(
            f"{folder} is damaged: {listed(lost, 3)} is missing or cut short. Repeat the command "
            "that made it, and it will solve those draws again."
        )
    for module in ("zarr", "dask"):
        require(module, "cluster")
    run = xr.open_zarr(folder, zarr_format=2)
    run = run.rename({name: unescaped(str(name)) for name in run.variables})
    drawn = {
        str(n): ("draw", run[DRAWN].data[:, at]) for at, n in enumerate(run[DRAWN_NAMES].values)
    }
    del run.attrs["syndemic_format"]
    return with_replicates(run.drop_dims(DRAWN_NAMES).assign_coords(drawn).drop_encoding())


def _lost_chunks(folder: Path) -> Iterator[Path]:
    """Of the arrays over draws. Zarr would fill them in silence."""
    for description in (own / ".zarray" for own in folder.iterdir() if _is_described(own)):
        array, attrs = (
            json.loads(description.with_name(name).read_text(encoding="utf-8"))
            for name in (".zarray", ".zattrs")
        )
        if attrs["_ARRAY_DIMENSIONS"][:1] != ["draw"] or not all(array["shape"]):
            continue
        size = math.prod(array["chunks"]) * np.dtype(array["dtype"]).itemsize
        for block in range(math.ceil(array["shape"][0] / array["chunks"][0])):
            path = _chunk(description.parent, block, len(array["shape"]))
            if not path.is_file() or (not array["compressor"] and path.stat().st_size < size):
                yield path


def _lost_arrays(folder: Path) -> list[Path]:
    """Or the labels in one. Zarr would make them up from its summary of the folder."""
    try:
        listing = json.loads((folder / ".zmetadata").read_text(encoding="utf-8"))["metadata"]
    except (OSError, ValueError):
        return [folder / ".zmetadata"]
    arrays = [(folder / name).parent for name in listing if name.endswith("/.zarray")]
    return [array for array in arrays if not _is_described(array)]


def _is_described(array: Path) -> bool:
    """Whether it has all its files but any chunks over draws."""
    try:
        facts, attrs = (json.loads((array / n).read_bytes()) for n in (".zarray", ".zattrs"))
    except (OSError, ValueError):
        return False
    is_over_draws = attrs["_ARRAY_DIMENSIONS"][:1] == ["draw"] or not all(facts["shape"])
    return is_over_draws or _chunk(array, 0, len(facts["shape"])).is_file()


def _chunk(array: Path, block: int, dimensions: int) -> Path:
    return array / (str(block) + ".0" * (dimensions - 1))


def _require_distinct(folder: Path, names: Iterable[str]) -> None:
    """In format 1, `I` and `i` had one folder where the file system ignores case."""
    if read_manifest(folder)["format"] > 1:
        return
    for first, second in itertools.combinations(names, 2):
        if as_compared(first) == as_compared(second):
            one, other = folder / first, folder / second
            if not (one.is_dir() and other.is_dir()) or one.samefile(other):
                raise InputError(
                    f"{folder} has one folder for {first!r} and {second!r}, since a file system "
                    "ignored their case, so one has the other's numbers. Run it into a new store."
                )


def _is_finished(folder: Path) -> bool:
    return (folder / PRIVATE / "finished.json").exists()


def _plain(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    return {str(name): np.asarray(value).tolist() for name, value in attrs.items()}
