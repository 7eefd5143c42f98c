"""The one way in which compiled code is identified: by what a function traces to."""

import hashlib
import re
import uuid
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

_ADDRESS = re.compile(r"0x[0-9a-f]+")


def digest_of(jaxpr: Any, precision: type[np.floating] = np.float64) -> str:
    """Equal for two jaxprs, in any process, only if their operations and constants are.

    Constants are compared after rounding to `precision`.
    """
    digest = hashlib.sha256()
    for piece in _pieces(jaxpr):
        if isinstance(piece, np.ndarray):
            with np.errstate(over="ignore"):
                numbers = piece.astype(precision) if piece.dtype.kind == "f" else piece
            digest.update(f"{piece.dtype}{piece.shape}".encode() + numbers.tobytes())
        else:
            digest.update(f"{piece};".encode())
    return digest.hexdigest()


def _pieces(value: Any) -> Iterator[Any]:
    if isinstance(value, jax.core.Tracer):
        # It belongs to one trace of the user's own, and can stand for nothing in another.
        yield uuid.uuid4()
    elif hasattr(value, "eqns"):
        yield from _operations(getattr(value, "jaxpr", value))
        yield from _pieces(list(getattr(value, "consts", ())))
    elif isinstance(value, tuple | list):
        yield len(value)
        for member in value:
            yield from _pieces(member)
    elif isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        yield np.asarray(jax.random.key_data(value))
    elif isinstance(value, float) or (hasattr(value, "__array__") and not isinstance(value, type)):
        yield np.asarray(value)
    elif hasattr(value, "debug_info"):
        # A custom derivative, which JAX has not traced yet.
        yield value.debug_info.func_src_info
    else:
        yield _ADDRESS.sub("", repr(value))


def _operations(jaxpr: Any) -> Iterator[Any]:
    numbers: dict[Any, int] = {}

    def atoms(given: Any) -> Iterator[Any]:
        yield len(given)
        for atom in given:
            yield atom.aval.str_short()
            if isinstance(atom, Literal):
                yield from _pieces(atom.val)
            else:
                yield numbers.setdefault(atom, len(numbers))

    yield from atoms([*jaxpr.constvars, *jaxpr.invars])
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        # What a callback computes cannot be seen.
        yield uuid.uuid4() if name in ("pure_callback", "io_callback") else name
        yield from _pieces(sorted(equation.params.items(), key=lambda pair: pair[0]))
        yield from atoms([*equation.invars, *equation.outvars])
    yield from atoms(jaxpr.outvars)
