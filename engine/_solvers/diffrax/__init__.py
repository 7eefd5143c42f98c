"""The diffrax back end: the reference, the path to a GPU, and the way in for any model."""

from typing import Any

import equinox._errors

from ..._base.compilation import is_tracing_ours

_guard = equinox._errors.branched_error_if


def _guard_unless_ours(value: Any, *args: Any, **kwargs: Any) -> Any:
    return value if is_tracing_ours.get() else _guard(value, *args, **kwargs)


equinox._errors.branched_error_if = _guard_unless_ours  # type: ignore[assignment]
