"""Values that are functions: of the other parameters, and perhaps of the time."""

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.errors import InputError
from .._tracing.axes import Dims
from .._tracing.traced import Traced
from .frame import Frame
from .functions import (
    axis_flow,
    by_name_or_position,
    describe_clashes,
    on_strata,
    required_arguments,
)
from .labels import by_label
from .layout import Field
from .namespace import OnDemand, explained
from .strata import Naming, conformed, dims_of, from_labels, with_axes
from .tables import TIME_NAMES


class Outline(NamedTuple):
    """What a tie reads and gives."""

    reads: tuple[Field, ...]
    shape: tuple[int, ...]
    dims: Dims
    is_by_name: bool
    uses_names: bool
    notes: list[str]


def outline_of(
    what: str,
    function: Callable[..., Any],
    field: Field | None,
    names: Iterable[str],
    field_of: Callable[[str], Field],
    frame: Frame,
) -> Outline:
    """Its own `field` may be unknown yet. Only the fields that it reads are asked for."""

    def attempt(naming: Naming | None) -> Outline:
        reads: dict[str, Field] = {}
        found: list[Any] = []

        def discover(t: jax.Array) -> list[Any]:
            def blank(name: str, _: Any) -> Any:
                read = reads.setdefault(name, field_of(name))
                return with_axes(jnp.broadcast_to(t, read.shape), read)

            p = OnDemand({name: functools.partial(blank, name) for name in names}, t)
            value = _value(what, function, p, field)
            found.extend([value.shape, dims_of(value)])
            return []

        jax.eval_shape(on_strata(discover, [Field("t")], naming), 0.0)
        return Outline(
            tuple(reads.values()),
            found[0],
            found[1],
            naming is not None,
            bool(naming and naming.is_used),
            [],
        )

    outline, notes = by_name_or_position(what[0].lower() + what[1:], frame, attempt)
    return outline._replace(notes=notes)


class Tie:
    """A function that gives the value of `field`, from some of the parameters `known`."""

    def __init__(
        self, function: Callable[..., Any], field: Field, known: dict[str, Field], frame: Frame
    ) -> None:
        self.function, self.field, self._frame = function, field, frame
        what, names = f"The value of {field.name!r}", list(known)
        outline = outline_of(what, function, field, names, known.__getitem__, frame)
        self.reads, self._notes = outline.reads, outline.notes
        self._fields = [Field("t"), *self.reads]

        def flat(t: jax.Array, *arrays: jax.Array) -> list[jax.Array]:
            given = dict(zip((read.name for read in outline.reads), arrays, strict=True))
            p = OnDemand({name: lambda _, name=name: given[name] for name in names}, t)  # type: ignore[misc]
            value = _value(what, function, p, field)
            with explained(what):
                return [jnp.broadcast_to(value, field.shape)]

        plain = on_strata(flat, self._fields, Naming(frame) if outline.is_by_name else None)
        self.traced = Traced(plain, [each.shape for each in self._fields])

    def __call__(self, p: Any, t: Any) -> jax.Array:
        return self.traced(t, *(p[read.name] for read in self.reads))[0]

    @functools.cached_property
    def notes(self) -> list[str]:
        if flow := axis_flow(self.traced, self._fields, self._frame.axes):
            flow.join([flow.outputs[0], self.field.along])
        return describe_clashes(f"the value of {self.field.name!r}", flow) or self._notes


def called(function: Callable[..., Any], t: Any, p: Any) -> Any:
    """`lambda p: ...`, `lambda t, p: ...` or `lambda t: ...`."""
    if len(required_arguments(function)) == 2:
        return function(t, p)
    return function(t if is_of_time(function) else p)


def is_of_time(value: Any) -> bool:
    """Whether a value is a function that takes the time."""
    arguments = required_arguments(value) if callable(value) else []
    if len(arguments) != 1 or arguments[0] not in TIME_NAMES:
        return len(arguments) == 2
    # A tie may call its argument `t` too. It then looks a name up in it, which fails on a number.
    # A plain float, since an array has a `size` or a `T`, as a model may.
    try:
        with np.errstate(all="ignore"):
            value(0.5)
    except (AttributeError, TypeError, IndexError):
        return False
    except (ArithmeticError, ValueError):
        pass
    return True


def _value(what: str, function: Callable[..., Any], p: OnDemand, field: Field | None) -> jax.Array:
    try:
        with explained(what):
            value = called(function, p._time, p)
            if field is None:
                return jnp.asarray(from_labels(what, value), float)
            return conformed(jnp.asarray(by_label(what, value, field), float), field)
    except InputError as error:
        if error.__cause__ is None or not _was_meant_for_time(function, error.__cause__):
            raise
        raise InputError(
            f"{what} is a function that is called with the other parameters, as in "
            "lambda p: 2 * p.gamma. For a value that changes over time, write lambda t, p: ... "
            "with jax.numpy, or give a schedule such as sy.Interpolated(times, levels)."
        ) from error


def _was_meant_for_time(function: Callable[..., Any], error: BaseException) -> bool:
    if not inspect.isfunction(function):
        # An interpolator, or a function of NumPy's.
        return not isinstance(function, functools.partial)
    return OnDemand.__name__ in str(error) and not is_of_time(function)
