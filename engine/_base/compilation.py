"""`jax.jit` for programs that must suit a GPU: no host callbacks, and no rounded products.

diffrax and equinox guard their arguments with `error_if`, which puts a Python callback into the
compiled program, even inside its loops. Such a program stalls a GPU and is never written to the
disk cache. Our arguments are checked before tracing and failures come back as statuses, so those
guards are left out while one of our programs is traced, and only then.
"""

import contextlib
import contextvars
import functools
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax

_is_ours = contextvars.ContextVar("is_ours", default=False)
_GUARD = "branched_error_if"


def compiled(*static: str) -> Callable[[Callable[..., Any]], Any]:
    """Decorate a function as a compiled program; `static` names its hashable arguments.

    Take derivatives inside the decorated function, so that they are traced without guards too.
    """
    return functools.partial(_compile, static=static)


def full_precision() -> contextlib.AbstractContextManager[Any]:
    """A GPU would otherwise multiply float32 matrices with only three digits."""
    if jax.dtypes.canonicalize_dtype(float) == "float64":
        return contextlib.nullcontext()
    return jax.default_matmul_precision("highest")


def _compile(function: Callable[..., Any], static: Sequence[str]) -> Any:
    @functools.wraps(function)
    def traced(*args: Any, **kwargs: Any) -> Any:
        with _guards.left_out(), full_precision():
            return function(*args, **kwargs)

    return jax.jit(traced, static_argnames=static)


class _Guards:
    """equinox has no public switch for one program. Without this function of its, guards stay."""

    def __init__(self) -> None:
        self._lock, self._tracing = threading.Lock(), 0
        self._guard: Any = None

    @contextlib.contextmanager
    def left_out(self) -> Iterator[None]:
        module = sys.modules.get("equinox._errors")
        if not hasattr(module, _GUARD):
            yield
            return
        with self._lock:
            if not self._tracing:
                self._guard = getattr(module, _GUARD)
                setattr(module, _GUARD, self._unless_ours)
            self._tracing += 1
        token = _is_ours.set(True)
        try:
            yield
        finally:
            _is_ours.reset(token)
            with self._lock:
                self._tracing -= 1
                if not self._tracing:
                    setattr(module, _GUARD, self._guard)

    def _unless_ours(self, value: Any, *args: Any, **kwargs: Any) -> Any:
        return value if _is_ours.get() else self._guard(value, *args, **kwargs)


_guards = _Guards()
