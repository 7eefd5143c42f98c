"""Whether anything that some functions can read has changed.

Tracing a model takes longer than solving it, so it is done again only when a snapshot differs. A
snapshot may differ needlessly, which costs a trace: the digest decides what is compiled.
"""

import dis
import functools
import hashlib
import pickle
import sys
import types
import uuid
from collections.abc import Iterable, Mapping
from typing import Any

import jax

_NUMERICAL = {"jax", "jaxlib", "numpy", "scipy", "pandas", "xarray", "diffrax", "equinox"}
_LIBRARIES = {*sys.stdlib_module_names, *_NUMERICAL} - {"__main__"}
_WRAPPERS = {property: "fget", staticmethod: "__func__", classmethod: "__func__"}


class Unchanging:
    """A base for objects that a snapshot need not look into."""


class Snapshot:
    """The functions' code, and the globals, closures and defaults that it reads, at any depth."""

    def __init__(self, functions: Iterable[Any]) -> None:
        walker = _Walker()
        try:
            walker.dump(list(functions))
        except Exception:
            # Whatever cannot be inspected counts as changed.
            walker.digest.update(uuid.uuid4().bytes)
        self._digest = walker.digest.digest()
        self._held = walker.held

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Snapshot) and self._digest == other._digest

    def __getstate__(self) -> dict[str, Any]:
        """Identities mean nothing in another process."""
        return {"_digest": b"", "_held": []}


class _Walker(pickle.Pickler):
    """Pickles into a digest. Users' functions and classes go by their contents, not their names."""

    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self.held: list[Any] = []
        """What went by its `id`, kept so that no other object can take that."""
        super().__init__(types.SimpleNamespace(write=self.digest.update), protocol=4)

    def persistent_id(self, obj: Any) -> int | None:
        if isinstance(obj, jax.core.Tracer):
            raise pickle.PicklingError
        if isinstance(obj, types.CodeType | types.ModuleType | jax.Array | Unchanging) or (
            callable(obj) and _is_library_code(obj)
        ):
            self.held.append(obj)
            return id(obj)
        return None

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, types.FunctionType):
            return object, (), _read_by(obj)
        if isinstance(obj, type):
            members = [v for k, v in vars(obj).items() if k[:2] != "__" or callable(v)]
            return object, (), (obj.__bases__, [v for v in members if not _is_bookkeeping(v)])
        if type(obj) in _WRAPPERS:
            return object, (), [getattr(obj, _WRAPPERS[type(obj)])]
        if isinstance(obj, types.MappingProxyType):
            return object, (), [dict(obj)]
        return NotImplemented


def _package(obj: Any) -> str:
    return str(getattr(obj, "__module__", None)).partition(".")[0]


def _is_library_code(obj: Any) -> bool:
    if isinstance(obj, type):
        return _package(obj) in _LIBRARIES or _package(obj) == "syndemic"
    if isinstance(obj, types.FunctionType):
        return _package(obj) in _LIBRARIES and not obj.__closure__
    # JAX keeps its own trace of a compiled function, whatever that reads.
    return _package(type(obj)) in ("jax", "jaxlib", "numpy")


def _is_bookkeeping(member: Any) -> bool:
    return _package(type(member)) in ("_abc", "_collections") or isinstance(
        member, types.MemberDescriptorType | types.GetSetDescriptorType
    )


def _read_by(function: types.FunctionType) -> list[Any]:
    code = function.__code__
    values = [cell.cell_contents for cell in function.__closure__ or ()]
    if _package(function) not in _LIBRARIES and _package(function) != "syndemic":
        loaded, imported, attributes = _names_in(code)
        values += [function.__globals__.get(name) for name in loaded]
        values += [sys.modules.get(name) for name in imported]
        values = [_opened(value, attributes) for value in values]
    return [code, values, function.__defaults__, function.__kwdefaults__, vars(function)]


def _opened(value: Any, attributes: Iterable[str], depth: int = 3) -> Any:
    """In place of a module, those of its `attributes` that the code may read."""
    if not isinstance(value, types.ModuleType) or not depth:
        return value
    members: Mapping[str, Any] = {} if value.__name__.split(".")[0] in _NUMERICAL else vars(value)
    return [
        value,
        *(_opened(members[n], attributes, depth - 1) for n in attributes if n in members),
    ]


@functools.lru_cache(maxsize=1024)
def _names_in(code: types.CodeType) -> tuple[list[str], list[str], list[str]]:
    """The globals that it loads, the modules that it imports, and every name; nested code too."""
    instructions = list(dis.get_instructions(code))
    loaded = [i.argval for i in instructions if i.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
    imported = [i.argval for i in instructions if i.opname == "IMPORT_NAME"]
    own = (loaded, imported, code.co_names)
    nested = [_names_in(c) for c in code.co_consts if isinstance(c, types.CodeType)]
    first, second, third = (sorted(set().union(*names)) for names in zip(own, *nested, strict=True))
    return first, second, third
