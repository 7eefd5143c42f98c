"""The `syndemic` command. The module `name.py` defines `command`, run as `syndemic name`.

Those modules import the engine only inside `command`, so that `--help` answers at once.
"""

import importlib
import io
import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import cyclopts

from syndemic import InputError, SolveError, SyndemicWarning, __version__


def application() -> cyclopts.App:
    app = cyclopts.App(
        name="syndemic",
        help="Fast, differentiable compartmental epidemic models.",
        version=__version__,
        default_parameter=cyclopts.Parameter(negative=()),
        result_action="return_value",
        suppress_keyboard_interrupt=False,
    )
    for module in pkgutil.iter_modules(__path__):
        if not module.name.startswith("_"):
            app.command(
                importlib.import_module(f".{module.name}", __name__).command, name=module.name
            )
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Bad input gives exit code 2, and a failed computation or write gives 1."""
    for stream in (sys.stdout, sys.stderr):
        # On Windows, redirected output would be in a code page that lacks many labels.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", SyndemicWarning)
            warnings.showwarning = _show_warning
            application()(arguments, exit_on_error=False)
    except cyclopts.CycloptsError:
        return 2
    except BrokenPipeError:
        # The reader, such as `head`, has gone; stop Python from flushing to it again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InputError, SolveError, OSError, MemoryError) as error:
        print(f"error: {error or 'Out of memory.'}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    return 0


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)
