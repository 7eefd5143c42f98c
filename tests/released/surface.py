"""The public surface as lines of text: Python names, command-line flags and study-file keys."""

import enum
import inspect
import types
import typing

import syndemic as sy
from syndemic._base.settings import Options
from syndemic._ensemble.draws import Draws
from syndemic._results.result import Result
from syndemic.experiments._cli import application
from syndemic.experiments._places.table import Lookup, PlacesTable
from syndemic.experiments._sections import section_for, table_names
from syndemic.experiments._study.schema import Header, table_in

# What other parts of the package need from public classes, and users are not promised.
INTERNAL = {"counts", "columns", "extremes", "places", "size"}


def surface():
    lines = [*_module("sy", sy), *_commands(), *_keys("", Header)]
    lines += [f"option {name}" for name in typing.get_type_hints(Options)]
    for table in table_names():
        lines += [f"study [{table}]", *_keys(f"[{table}] ", section_for(table))]
    return [*lines, *_keys("[places] ", PlacesTable), *_keys("[places] lookup.", Lookup)]


def _module(prefix, module):
    for name in sorted(module.__all__):
        path, value = f"{prefix}.{name}", getattr(module, name)
        if isinstance(value, types.ModuleType):
            yield from _module(path, value)
        elif isinstance(value, enum.EnumType):
            yield from (f"{path}.{member.name} = {member.value}" for member in value)
        elif isinstance(value, type):
            yield from _class(path, value)
        else:
            yield path + _signature(value)


def _class(path, kind):
    only_returned = issubclass(kind, BaseException | Result | Draws | sy.data.Observations)
    yield path + ("" if only_returned else _signature(kind))
    ours = [base for base in kind.__mro__ if base.__module__.startswith("syndemic")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    for name in sorted(name for name in names - INTERNAL if not name.startswith("_")):
        member = getattr(kind, name, None)
        yield f"{path}.{name}" + (
            _signature(member) if inspect.isroutine(member) and callable(member) else ""
        )


def _signature(function):
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        # The others exist only to answer a likely mistake with advice.
        if parameter.name not in ("self", "_positional", "as_prior", "named_as_prior")
    ]
    return str(inspect.Signature(parameters))


def _commands():
    app = application()
    for name in sorted(name for name in app if not name.startswith("-")):
        arguments = app[name].assemble_argument_collection()
        flags = ["/".join(a.parameter.name) for a in arguments if not a.children]
        yield " ".join(["syndemic", name, *flags])


def _keys(prefix, table):
    for name, field in table.model_fields.items():
        default = (
            "" if field.is_required() else f" = {field.get_default(call_default_factory=True)!r}"
        )
        yield f"study {prefix}{field.alias or name}{default}"
        if inner := table_in(field.annotation):
            yield from _keys(f"{prefix}{name}.", inner)


if __name__ == "__main__":
    print(*surface(), sep="\n")
