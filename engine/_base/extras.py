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
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == module:
            raise InputError(
                f"This needs {module}, from the {extra!r} extra. Run {install_command(extra)}."
            ) from error
        raise InputError(
            f"{module} is installed, but cannot be imported ({type(error).__name__}: {error}). It "
            f"may be too old for the libraries beside it. Run pip install --upgrade {module}."
        ) from error
