"""What every public analysis does round its own work."""

from collections.abc import Callable

from .devices import Arguments, Result, on_cpu
from .progress import shows_work


def analysis(label: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """It stays on its device, and shows the `label` during any long wait."""
    return lambda function: on_cpu(shows_work(label)(function))
