"""Following named axes through code that works by position, to see where two are confused."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from .graph import Graph, Step, Value


class Along(NamedTuple):
    """One dimension of an array: the axis that it runs along, and the array that gave it that."""

    axis: str
    origin: str
    labels: tuple[Any, ...] | None = None
    """Those of its elements, unless they have been rearranged."""

    @property
    def is_lone(self) -> bool:
        """Whether it has one label, and so would be broadcast along any other axis."""
        return self.labels is not None and len(self.labels) == 1


Dims = tuple[Along | None, ...]
"""None where the axis is not known."""

_KEEP_FIRST = {"dynamic_slice", "dynamic_update_slice", "pad", "rev", "split"}
_UNKNOWN = {"gather", "while", "scan", "sort", "tile", "searchsorted", "conv_general_dilated"}
_LINEAR_ALGEBRA = {"lu", "triangular_solve", "custom_linear_solve", "cholesky", "eig", "eigh"}


class AxisFlow:
    """`outputs` has each output's dimensions, and `clashes` the pairs that met by position."""

    def __init__(
        self,
        graph: Graph,
        inputs: Sequence[Dims],
        are_alike: Callable[[str, str], bool] = str.__eq__,
    ) -> None:
        self.clashes: list[tuple[Along, Along]] = []
        self._are_alike = are_alike
        self._dims = dict(zip(graph.inputs, inputs, strict=True))
        for step in graph.steps:
            dims = self._through(step)
            for result in step.results:
                fits = len(dims) == len(result.aval.shape)
                self._dims[result] = dims if fits else ()
        self.outputs = [self._of(value) for value in graph.outputs]

    def join(self, arrays: Iterable[Dims]) -> Dims:
        """The dimensions of arrays that are combined element by element."""
        joined = []
        for column in zip(*arrays, strict=True):
            known = sorted(filter(None, column), key=lambda along: along.is_lone)
            self.clashes += [
                (known[0], b)
                for b in known
                if not b.is_lone and not self._are_alike(known[0].axis, b.axis)
            ]
            joined.append(known[0] if known else None)
        return tuple(joined)

    def _of(self, value: Value) -> Dims:
        shape = value.aval.shape
        dims = self._dims.get(value) or (None,) * len(shape)
        return tuple(map(_fitted, dims, shape))

    def _through(self, step: Step) -> Dims:
        name, params, given = step.name, step.params, [self._of(v) for v in step.operands]
        if not any(map(any, given)) or name in _UNKNOWN or name in _LINEAR_ALGEBRA:
            return ()
        first, shape = given[0], step.results[0].aval.shape
        if name == "slice":
            strides = params["strides"] or [1] * len(first)
            cuts = map(slice, params["start_indices"], params["limit_indices"], strides)
            return tuple(map(_sliced, first, cuts))
        if name == "rev":
            turned = params["dimensions"]
            return tuple(
                a._replace(labels=None) if a and at in turned else a for at, a in enumerate(first)
            )
        if name in _KEEP_FIRST or name.startswith("scatter"):
            return first
        if name == "squeeze":
            return _without(first, params["dimensions"])
        if name == "broadcast_in_dim":
            placed = dict(zip(params["broadcast_dimensions"], first, strict=True))
            return tuple(placed.get(at) for at in range(len(shape)))
        if name == "reshape":
            return _reshaped(first, step.operands[0].aval.shape, shape)
        if name == "transpose":
            return tuple(first[at] for at in params["permutation"])
        if name.startswith(("reduce_", "arg")) and "axes" in params:
            return _without(first, params["axes"])
        if name == "unstack":
            return _without(first, [params["axis"]])
        if name == "stack":
            joined, at = self.join(given), params["axis"]
            return (*joined[:at], None, *joined[at:])
        if name == "concatenate":
            at = params["dimension"]
            return self.join((*dims[:at], None, *dims[at + 1 :]) for dims in given)
        if name == "dot_general":
            summed, batch = params["dimension_numbers"]
            self.join(tuple(d[at] for at in axes) for d, axes in zip(given, summed, strict=True))
            shared = self.join(tuple(d[at] for at in a) for d, a in zip(given, batch, strict=True))
            left, right = (_without(given[at], [*summed[at], *batch[at]]) for at in range(2))
            return (*shared, *left, *right)
        arrays = [dims for dims in given if dims]
        return self.join(arrays) if all(len(dims) == len(shape) for dims in arrays) else ()


def _fitted(along: Along | None, length: int) -> Along | None:
    """What is left of it in a dimension of this length, which may have been cut or broadcast."""
    if along is None or (along.labels and len(along.labels) == length):
        return along
    return None if length == 1 or along.is_lone else along._replace(labels=None)


def _sliced(along: Along | None, cut: slice) -> Along | None:
    if along is None or along.labels is None or along.is_lone:
        return along
    labels = along.labels[cut]
    return along._replace(labels=labels) if len(labels) > 1 else None


def _without(dims: Dims, dropped: Sequence[int]) -> Dims:
    return tuple(along for at, along in enumerate(dims) if at not in dropped)


def _reshaped(dims: Dims, before: Sequence[int], after: Sequence[int]) -> Dims:
    """Known only if nothing but dimensions of length 1 come or go."""
    if [n for n in before if n != 1] != [n for n in after if n != 1]:
        return ()
    kept = (along for along, length in zip(dims, before, strict=True) if length != 1)
    return tuple(None if length == 1 else next(kept) for length in after)
