"""The response of a batched function, and outputs that exist already."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from syndemic._base.checks import increasing_times
from syndemic._base.errors import InputError, unknown_name
from syndemic._base.settings import Settings
from syndemic._ensemble.draws import Draws
from syndemic._ensemble.evaluator import describe_parameters
from syndemic._model.layout import Field
from syndemic._model.namespace import Namespace

from ._cells import Block, Cells, side_by_side
from ._ranges import Ranges
from ._response import Differentiable, Response, Values, pilot_draws

Names = str | Sequence[str] | None

_CONVENTION = (
    "A batched function takes one argument, p, in which p.beta or p['beta'] is a column of draws; "
    "if the ranges are a SALib problem, it takes SALib's (draw, parameter) matrix instead."
)


class FunctionResponse(Differentiable):
    def __init__(
        self,
        function: Callable[[Any], Any],
        draws: Draws,
        ranges: Ranges | None,
        outputs: Names,
        times: Any,
        parameters: Mapping[str, Any] | None,
        settings: Settings,
    ) -> None:
        self.function, self.draws, self.outputs = function, draws, outputs
        self.takes_matrix = ranges is not None and ranges.from_salib
        self.parameters = dict(parameters or {})
        if self.takes_matrix and self.parameters:
            raise InputError("A function of SALib's matrix cannot be given parameters=.")
        # Nothing says that the user's function is safe in threads, unless they ask for them.
        self.settings = dataclasses.replace(settings, threads=settings.threads or 1)
        self.attrs = _plain_attrs(getattr(function, "__name__", "function"))
        self.attrs["parameters"] = describe_parameters(self.parameters)
        pilot = pilot_draws(draws, ranges)
        try:
            arrays = self._call(pilot)
        except (TypeError, IndexError, AttributeError, InputError) as error:
            error.add_note(_CONVENTION)
            raise
        self.cells = _cells_of(arrays, times)
        self._calibrate(side_by_side(arrays.values()).astype(float), precision=_precision(arrays))

    def stretch(self, start: int, stop: int) -> Values:
        arrays = self._call(self.draws.columns(start, stop))
        return Values.of(side_by_side(arrays.values()).astype(float, copy=False))

    def derivatives(self, varied: np.ndarray) -> Values:
        def cells(varied: jax.Array) -> jax.Array:
            return side_by_side(self._call(varied).values(), jnp)

        try:
            values, slope = jax.linearize(cells, jnp.asarray(varied))
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise InputError(
                "JAX cannot differentiate this function. Write it with jax.numpy, or use sobol "
                "or morris, which need no derivatives."
            ) from error
        # Draws are independent, so one direction gives a parameter's derivative in all of them.
        slopes = [slope(np.broadcast_to(u[:, None], varied.shape)) for u in np.eye(len(varied))]
        return Values.of(np.stack([values, *slopes], axis=1))

    def _call(self, varied: Any) -> dict[str, Any]:
        varied = varied.copy()  # The function may write to its argument.
        columns = dict(zip(self.draws.names, varied, strict=True))
        given = varied.T if self.takes_matrix else Namespace("parameter", self.parameters | columns)
        return _named(self.function(given), self.outputs, varied.shape[1])


class StoredResponse(Response):
    """A run of `simulate`, or arrays such as a batched function returns, for all the draws."""

    def __init__(
        self, stored: Any, draws: Draws, outputs: Names, times: Any, settings: Settings
    ) -> None:
        self.draws, self.settings = draws, settings
        self.attrs = _plain_attrs("given outputs")
        self.status = np.zeros(draws.size, np.int8)
        rtol = 0.0
        if isinstance(stored, xr.Dataset):
            run = _at_times(stored, times)
            self.attrs |= {key: run.attrs[key] for key in _RUN_ATTRS if key in run.attrs}
            rtol = run.attrs.get("rtol", rtol)
            variables = _named(run.drop_vars("status", errors="ignore"), outputs, draws.size, False)
            if "status" in run:
                self.status = run["status"].to_numpy()
            ordered = [
                v.transpose("draw", *{"time"} & set(v.dims), ...) for v in variables.values()
            ]
            arrays = {str(variable.name): variable.to_numpy() for variable in ordered}
            run_times = run["time"].to_numpy() if "time" in run.dims else None
            self.cells = Cells(map(_block_of, ordered), run_times)
        else:
            arrays = _named(stored, outputs, draws.size)
            self.cells = _cells_of(arrays, times)
        self.arrays = list(arrays.values())
        spaced = slice(None, None, draws.size // 1000 + 1)
        pilot = side_by_side(array[spaced] for array in self.arrays).astype(float)
        self._calibrate(pilot, precision=_precision(arrays))
        self.noise += rtol * np.abs(self.centre)

    def stretch(self, start: int, stop: int) -> Values:
        matrix = side_by_side(array[start:stop] for array in self.arrays)
        values, status = Values.of(matrix.astype(float, copy=False))
        known = self.status[start:stop]
        return Values(values, np.where((status != 0) & (known != 0), known, status))


_RUN_ATTRS = ("model", "time_unit", "parameters", "notes", "backend", "rtol", "atol")


def drawn_in(run: xr.Dataset) -> dict[str, np.ndarray]:
    """The parameters of each draw of a run, which are its coordinates."""
    drawn = {str(n): c.to_numpy() for n, c in run.coords.items() if c.dims == ("draw",)}
    drawn.pop("draw", None)
    # A parameter that shares its name with an output was given a prefix.
    renamed = {f"parameter_{name}": str(name) for name in run.variables}
    return {renamed.get(name, name): column for name, column in drawn.items()}


def _plain_attrs(name: str) -> dict[str, Any]:
    return {"model": name, "time_unit": "", "notes": ""}


def _named(given: Any, outputs: Names, count: int, convert: bool = True) -> dict[str, Any]:
    """The wanted outputs among those given, each with `count` rows."""
    wanted = None if outputs is None else [outputs] if isinstance(outputs, str) else list(outputs)
    if hasattr(given, "keys") and getattr(given, "ndim", None) != 1:
        for name in wanted or ():
            if name not in given:
                raise unknown_name("output", name, map(str, given))
        found = {str(name): given[name] for name in (given if wanted is None else wanted)}
    elif wanted is not None and len(wanted) != 1:
        if np.ndim(given) < 2 or np.shape(given)[-1] != len(wanted):
            raise InputError(
                f"outputs has {len(wanted)} names for the last axis of an array of shape "
                f"{np.shape(given)}. Give one name for each column."
            )
        found = {name: _numbers(name, given)[..., at] for at, name in enumerate(wanted)}
    else:
        found = {wanted[0] if wanted else "y": given}
    for name, values in found.items():
        if count not in np.shape(values)[: 1 if convert else None]:
            raise InputError(
                f"The output {name!r} has shape {np.shape(values)}, but needs one row for each "
                f"of {count:,} draws."
            )
    return {name: _numbers(name, v) for name, v in found.items()} if convert else found


def _numbers(name: str, values: Any) -> Any:
    array = values if isinstance(values, jax.Array) else np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise InputError(f"The output {name!r} must hold real numbers, not {array.dtype}.")
    return array


def _precision(arrays: Mapping[str, Any]) -> Any:
    return np.float32 if any(array.dtype == np.float32 for array in arrays.values()) else float


def _cells_of(arrays: Mapping[str, Any], times: Any) -> Cells:
    """With `times`, an output's second axis is time. Any further axes are numbered."""
    times = None if times is None else increasing_times("times", times)
    blocks = []
    for name, array in arrays.items():
        has_time = times is not None and array.ndim > 1
        if has_time and array.shape[1] != len(times):
            raise InputError(
                f"The output {name!r} has {array.shape[1]} values for each draw, but there are "
                f"{len(times)} times. Give it the shape (draw, time)."
            )
        blocks.append(Block(Field.of(name, array.shape[1 + has_time :], {}).elements, has_time))
    return Cells(blocks, times)


def _block_of(variable: xr.DataArray) -> Block:
    own = tuple(str(dim) for dim in variable.dims if dim not in ("draw", "time"))
    labels = tuple(tuple(variable[dim].to_numpy().tolist()) for dim in own)
    return Block(Field(str(variable.name), own, labels).elements, "time" in variable.dims)


def _at_times(run: xr.Dataset, times: Any) -> xr.Dataset:
    if "draw" not in run.dims:
        raise InputError("This dataset has no draw axis. Give a run of simulate(..., draws=...).")
    if times is None:
        return run
    times = increasing_times("times", times)
    if "time" not in run.dims:
        return run.assign_coords(time=times)
    try:
        return run.sel(time=times, method="nearest", tolerance=1e-9 * np.abs(times).max())
    except KeyError:
        raise InputError("Some of these times are not in the run. Pick among its own.") from None
