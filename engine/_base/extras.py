"""Optional dependencies."""

import importlib
from types import ModuleType

from .errors import InputError


def install_command(extra: str) -> str:
    return f'pip install "syndemic[{extra}]"'


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say how to install the extra that holds it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs {module}, from the {extra!r} extra. Run {install_command(extra)}."
        ) from error
