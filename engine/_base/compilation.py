"""`jax.jit` for programs that must stay free of host callbacks.

diffrax and equinox guard their arguments with `error_if`, which puts a Python callback into the
compiled program, even inside its loops. Such a program stalls a GPU and is never written to the
disk cache. Our arguments are checked before tracing and failures come back as statuses, so those
guards are left out while one of our programs is traced, and only then.
"""

import contextvars
import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox._errors
import jax

_tracing_ours = contextvars.ContextVar("tracing_ours", default=False)
_guard = equinox._errors.branched_error_if


def _guard_unless_ours(value: Any, *args: Any, **kwargs: Any) -> Any:
    return value if _tracing_ours.get() else _guard(value, *args, **kwargs)


equinox._errors.branched_error_if = _guard_unless_ours  # type: ignore[assignment]


def compiled(*static: str) -> Callable[[Callable[..., Any]], Any]:
    """Decorate a function as a compiled program; `static` names its hashable arguments.

    Take derivatives inside the decorated function, so that they are traced without guards too.
    """
    return functools.partial(_compile, static=static)


def _compile(function: Callable[..., Any], static: Sequence[str]) -> Any:
    @functools.wraps(function)
    def traced(*args: Any, **kwargs: Any) -> Any:
        token = _tracing_ours.set(True)
        try:
            return function(*args, **kwargs)
        finally:
            _tracing_ours.reset(token)

    return jax.jit(traced, static_argnames=static)
