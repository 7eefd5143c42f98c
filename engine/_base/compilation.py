"""`jax.jit` for programs that must stay free of host callbacks.

diffrax and equinox guard their arguments with `error_if`, which puts a Python callback into the
compiled program, even inside its loops. Such a program stalls a GPU and is never written to the
disk cache. Our arguments are checked before tracing and failures come back as statuses, so
`_solvers/diffrax` leaves those guards out while one of our programs is traced, and only then.
"""

import contextvars
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax

is_tracing_ours = contextvars.ContextVar("is_tracing_ours", default=False)


def compiled(*static: str) -> Callable[[Callable[..., Any]], Any]:
    """Decorate a function as a compiled program; `static` names its hashable arguments.

    Take derivatives inside the decorated function, so that they are traced without guards too.
    """
    return functools.partial(_compile, static=static)


def _compile(function: Callable[..., Any], static: Sequence[str]) -> Any:
    @functools.wraps(function)
    def traced(*args: Any, **kwargs: Any) -> Any:
        token = is_tracing_ours.set(True)
        try:
            return function(*args, **kwargs)
        finally:
            is_tracing_ours.reset(token)

    return jax.jit(traced, static_argnames=static)
