"""How `make docs` builds the manual as a site that needs no network."""

import importlib
import inspect
from typing import Any

import syndemic

project, release = "syndemic", syndemic.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", "syndemic"
html_show_copyright = html_show_sourcelink = False
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
napoleon_use_ivar, napoleon_use_param = True, False
# As plain text, so that what comes before a colon is not taken for a type.
napoleon_custom_sections = ["Returns"]
autodoc_default_options = {"exclude-members": "columns, counts, extremes, places, size"}

_LISTING = "<!-- everything in "


def _fill_in_reference(app: Any, page: str, source: list[str]) -> None:
    source[0] = "\n".join(
        _listing(line.removeprefix(_LISTING).split()[0]) if line.startswith(_LISTING) else line
        for line in source[0].splitlines()
    )


def _listing(name: str) -> str:
    module, lines = importlib.import_module(name), [f".. currentmodule:: {name}"]
    for member in sorted(getattr(module, "__all__", dir(module)), key=str.lower):
        value = None if member.startswith("_") else getattr(module, member)
        if inspect.isclass(value):
            lines.append(f".. autoclass:: {member}\n   :members:")
        elif inspect.isfunction(value):
            lines.append(f".. autofunction:: {member}")
    return "\n\n".join(["```{eval-rst}", *lines, "```"])


def setup(app: Any) -> None:
    app.connect("source-read", _fill_in_reference)
