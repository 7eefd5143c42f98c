"""The analyses of a study. The module `name.py` defines `SECTION`, read from the table [name]."""

import importlib
import pkgutil

from ._section import Section


def table_names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__) if module.name[0] != "_"]


def section_for(table: str) -> type[Section]:
    section: type[Section] = importlib.import_module(f".{table}", __name__).SECTION
    return section
