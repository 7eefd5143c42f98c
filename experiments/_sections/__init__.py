"""The analyses of a study. The module `name.py` defines the `Section` for the table [name]."""

import importlib
import inspect
import pkgutil

from ._section import Section


def table_names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__) if module.name[0] != "_"]


def section_for(table: str) -> type[Section]:
    module = importlib.import_module(f".{table}", __name__)
    own = (kind for kind in vars(module).values() if inspect.getmodule(kind) is module)
    (section,) = (kind for kind in own if isinstance(kind, type) and issubclass(kind, Section))
    return section
