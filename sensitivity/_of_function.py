"""The response of a batched function."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from syndemic import InputError
from syndemic._toolkit import Draws, Namespace, Settings, describe_parameters, side_by_side

from ._arrays import cells_of, named_arrays, plain_attrs, precision_of
from ._ranges import Ranges
from ._response import Differentiable, Query, Values, pilot_draws

_CONVENTION = (
    "A batched function takes one argument, p, in which p.beta or p['beta'] is a column of draws; "
    "if the ranges are a SALib problem, it takes SALib's (draw, parameter) matrix instead."
)


class FunctionResponse(Differentiable):
    def __init__(
        self, function: Callable, draws: Draws, ranges: Ranges | None, query: Query
    ) -> None:
        outputs, times, parameters, options = query
        settings = Settings.of(options).for_width(draws.size)
        self.function, self.draws, self.outputs = function, draws, outputs
        self.takes_matrix = ranges is not None and ranges.from_salib
        self.parameters = dict(parameters or {})
        if self.takes_matrix and self.parameters:
            raise InputError("A function of SALib's matrix cannot be given parameters=.")
        # Nothing says that the user's function is safe in threads, unless they ask for them.
        self.settings = dataclasses.replace(settings, threads=settings.threads or 1)
        self.attrs = plain_attrs(getattr(function, "__name__", "function")) | settings.placement
        self.attrs["parameters"] = describe_parameters(self.parameters)
        pilot = pilot_draws(draws, ranges)
        try:
            returned = function(self._argument(pilot))
        except (TypeError, IndexError, AttributeError, InputError) as error:
            raise InputError(f"The function failed: {error}\n{_CONVENTION}") from error
        arrays = named_arrays(returned, outputs, pilot.shape[1])
        self.cells = cells_of(arrays, times)
        values = side_by_side(arrays.values()).astype(float)
        self._calibrate(values, precision=precision_of(arrays.values()))

    def batch(self, start: int, stop: int) -> Values:
        with self._placed(stop - start):
            arrays = self._call(self.draws.columns(start, stop))
        return Values.of(side_by_side(arrays.values()).astype(float, copy=False))

    def derivatives(self, varied: np.ndarray) -> Values:
        with self._placed(varied.shape[1]):
            return self._linearised(varied)

    def _placed(self, draws: int) -> contextlib.AbstractContextManager[Any]:
        is_wide = self.settings.is_wide_for(draws)
        return self.settings.on_own_device() if is_wide else contextlib.nullcontext()

    def _linearised(self, varied: np.ndarray) -> Values:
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
        return named_arrays(self.function(self._argument(varied)), self.outputs, varied.shape[1])

    def _argument(self, varied: Any) -> Any:
        varied = varied.copy()  # The function may write to its argument.
        columns = dict(zip(self.draws.names, varied, strict=True))
        return varied.T if self.takes_matrix else Namespace("parameter", self.parameters | columns)
