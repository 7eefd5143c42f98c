"""The `x` and `p` that a model's functions receive."""

import contextlib
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from .._base.errors import InputError, listed, unknown_name
from .strata import naming, use_names


class _UnknownAttribute(InputError, AttributeError):
    """Reads as bad input to users, and as a missing attribute to `hasattr`."""


@jax.tree_util.register_pytree_node_class
class Namespace:
    """Named arrays: `x.S` or `x["S"]`. Iterating gives the names, and `x.total()` their sum."""

    def __init__(self, kind: str, values: Mapping[str, Any]) -> None:
        self.__dict__.update(values, _kind=kind, _values=values)

    def __getitem__(self, name: str) -> Any:
        return self._values[spelled_as(self._kind, name, self._values)]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        try:
            return self[name]
        except InputError as error:
            raise _UnknownAttribute(str(error)) from None

    def __setattr__(self, name: str, value: Any) -> None:
        raise InputError(f"A model's functions cannot assign to {name!r}. Use a local variable.")

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def total(self, by: str | Sequence[str] = ()) -> Any:
        """The sum of every element of every entry: for `x`, the whole population.

        With `by`, it keeps those axes, and adds up the entries that have them all.
        """
        values, axes = self._values.values(), [by] if isinstance(by, str) else list(by)
        if not axes:
            return add_up(jnp.sum(value) if jnp.ndim(value) else value for value in values)
        use_names()
        own = [getattr(value, "axes", ()) for value in values]
        terms = [
            value.sum([at for at, axis in enumerate(each) if axis not in axes]).transpose(
                [[axis for axis in each if axis in axes].index(axis) for axis in axes]
            )
            for value, each in zip(values, own, strict=True)
            if all(each.count(axis) == 1 for axis in axes)
        ]
        if not terms:
            known = dict.fromkeys(axis for each in own for axis in each if axis)
            for axis in (axis for axis in axes if axis not in known):
                raise unknown_name("axis", axis, known)
            raise InputError(f"No {self._kind} has each of the axes {listed(axes)} once.")
        return add_up(terms)

    def tree_flatten(self) -> tuple[list[Any], tuple[str, tuple[str, ...]]]:
        return list(self._values.values()), (self._kind, tuple(self._values))

    @classmethod
    def tree_unflatten(cls, labels: tuple[str, tuple[str, ...]], leaves: Any) -> "Namespace":
        return cls(labels[0], dict(zip(labels[1], leaves, strict=True)))


def normalised(name: str) -> str:
    """As Python reads a name in code, which turns some forms of a Greek letter into others."""
    return unicodedata.normalize("NFKC", name)


def spelled_as(kind: str, name: str, known: Iterable[str]) -> str:
    """The one of `known` that is `name`, or that Python would read as the same name."""
    if isinstance(name, str):
        if name in known:
            return name
        for other in known:
            if normalised(other) == normalised(name):
                return other
    raise unknown_name(kind, name, known)


def add_up(terms: Iterable[Any]) -> Any:
    """The sum as a balanced tree, whose additions need not wait for each other; 0.0 if empty."""
    terms = list(terms)
    if len(terms) < 2:
        return terms[0] if terms else 0.0
    return add_up(terms[: len(terms) // 2]) + add_up(terms[len(terms) // 2 :])


class OnDemand:
    """Values computed when first read, so that ties may be declared in any order."""

    def __init__(self, rules: Mapping[str, Callable[[Any], Any]], time: Any = 0.0) -> None:
        self._rules, self._time = rules, time
        self._known: dict[str, Any] = {}
        self._open: list[str] = []

    def __getitem__(self, name: str) -> Any:
        name = spelled_as("parameter", name, self._rules)
        if name in self._open:
            circle = " -> ".join([*self._open[self._open.index(name) :], name])
            raise InputError(
                f"Parameters are tied in a circle: {circle}. Give one of them a value. To scale "
                f"a parameter's own value, use sy.Steps([start], [lambda p: 0.5 * p.{name}])."
            )
        if name not in self._known:
            self._open.append(name)
            try:
                self._known[name] = self._rules[name](self)
            finally:
                self._open.pop()
        return self._known[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rules)


@contextlib.contextmanager
def explained(what: str) -> Iterator[None]:
    """Turn what goes wrong while a user's function is traced into one clear `InputError`."""
    try:
        yield
    except InputError:
        raise
    except jax.errors.TracerBoolConversionError as error:
        raise InputError(
            f"{what} uses a Python `if`, `and`, `or`, `min` or `max` on a traced value"
            f"{_user_line(error)}. Write jnp.where(condition, a, b), jnp.minimum or jnp.maximum "
            "instead, or give the parameter a schedule."
        ) from error
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise InputError(
            f"{what} passes a traced value to NumPy, math or float(){_user_line(error)}. "
            "Use the same function from jax.numpy instead."
        ) from error
    except Exception as error:
        reason = str(error).partition("\n")[0]
        if "broadcast" in reason and naming():
            reason += (
                " Operators align arrays by name if both know their axes. For a function such as "
                "jnp.where, first write a.broadcast_like(b)."
            )
        raise InputError(
            f"{what} raised {type(error).__name__}{_user_line(error)}: {reason}"
        ) from error


@contextlib.contextmanager
def strict_indexing() -> Iterator[None]:
    """Refuse an index past an array's end, for which JAX would silently read the last element."""
    before = jax.config.values["jax_check_static_indices"]
    jax.config.update("jax_check_static_indices", True)
    try:
        yield
    finally:
        jax.config.update("jax_check_static_indices", before)


def _user_line(error: BaseException) -> str:
    """Where in the user's own code the error arose."""
    place = ""
    trace = error.__traceback__
    while trace is not None:
        package = trace.tb_frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in ("syndemic", "jax", "jaxlib", "numpy", "contextlib"):
            place = f" ({trace.tb_frame.f_code.co_filename}, line {trace.tb_lineno})"
        trace = trace.tb_next
    return place
