"""Outputs that come as plain arrays: from a batched function, or computed beforehand."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from syndemic import InputError
from syndemic._toolkit import Field, checks, unknown_name

from ._cells import Block, Cells

Names = str | Sequence[str] | None


def plain_attrs(name: str) -> dict[str, Any]:
    return {"model": name, "time_unit": "", "notes": ""}


def chosen(table: Any, outputs: Names) -> dict[str, Any]:
    """The wanted entries of a mapping, data frame or dataset; all of them by default."""
    wanted = list(table) if outputs is None else _as_list(outputs)
    if not wanted:
        raise InputError("There are no outputs. Give at least one.")
    for name in wanted:
        if name not in table:
            raise unknown_name("output", name, map(str, table))
    return {str(name): table[name] for name in wanted}


def named_arrays(given: Any, outputs: Names, draws: int) -> dict[str, Any]:
    """A table's wanted outputs; or one array, whose last axis several `outputs` may name."""
    if hasattr(given, "keys") and getattr(given, "ndim", None) != 1:
        return {name: _checked(name, v, draws) for name, v in chosen(given, outputs).items()}
    names = ["y"] if outputs is None else _as_list(outputs)
    array = _checked(", ".join(names), given, draws)
    if len(names) == 1:
        return {names[0]: array}
    if array.ndim < 2 or array.shape[-1] != len(names):
        raise InputError(
            f"outputs has {len(names)} names for the last axis of an array of shape "
            f"{array.shape}. Give one name for each column."
        )
    return {name: array[..., at] for at, name in enumerate(names)}


def precision_of(arrays: Iterable[Any]) -> Any:
    return np.float32 if any(array.dtype == np.float32 for array in arrays) else float


def cells_of(arrays: Mapping[str, Any], times: Any) -> Cells:
    """With `times`, an output's second axis is time. Any further axes are numbered."""
    times = None if times is None else checks.increasing_times("times", times)
    blocks = []
    for name, array in arrays.items():
        has_time = times is not None and array.ndim > 1
        if times is not None and has_time and array.shape[1] != len(times):
            raise InputError(
                f"The output {name!r} has {array.shape[1]} values for each draw, but there are "
                f"{len(times)} times. Give it the shape (draw, time)."
            )
        blocks.append(Block(Field.of(name, array.shape[1 + has_time :], {}).elements, has_time))
    return Cells(blocks, times)


def _as_list(outputs: str | Sequence[str]) -> list[str]:
    return [outputs] if isinstance(outputs, str) else list(outputs)


def _checked(name: str, values: Any, draws: int) -> Any:
    array = values if isinstance(values, jax.Array) else np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise InputError(f"The output {name!r} must hold real numbers, not {array.dtype}.")
    if array.shape[:1] != (draws,):
        raise InputError(
            f"The output {name!r} has shape {array.shape}, but needs one row for each of "
            f"{draws:,} draws."
        )
    return array
