"""Compiling a program for a processor, and calling it with checked arrays."""

import ctypes
import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from ...._base.errors import warn
from . import older
from .expressions import Expression
from .nodes import Unsupported
from .program import Program, slots_of

_MAIN = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)


class Target(NamedTuple):
    triple: str
    features: str
    most_lanes: int = 8

    @property
    def width(self) -> int:
        """Draws solved side by side."""
        features = self.features.split(",")
        return min(8 if "+avx512f" in features else 4 if "+avx" in features else 2, self.most_lanes)


@functools.cache
def host() -> Target:
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return Target(llvm.get_process_triple(), features)


class Compiled(NamedTuple):
    """Machine code, and what its caller must know. All but the `code` can be written as JSON."""

    code: bytes
    slots: int
    scratch: int
    least_sizes: dict[str, int]
    written: list[str]
    facts: dict[str, int]
    """Whatever the program's writer wants its caller to know, such as the slot of a variable."""


def machine_for(target: Target) -> llvm.TargetMachine:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    # Naming the exact processor adds a scheduler that takes long and, as measured, gains nothing.
    return llvm.Target.from_triple(target.triple).create_target_machine(
        "generic", target.features, opt=2, jit=True
    )


def module_of(text: str, machine: llvm.TargetMachine) -> llvm.ModuleRef:
    """No optimisation passes run: the expressions are already shared, folded and hoisted."""
    module = llvm.parse_assembly(text, older.context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    return module


def _machine_code(text: str, target: Target) -> bytes:
    try:
        machine = machine_for(target)
        text = older.in_older_syntax(text, target.width) if older.IS_OLDER else text
        return machine.emit_object(module_of(text, machine))
    except (RuntimeError, AttributeError) as error:
        if not older.IS_OLDER:
            raise
        warn(
            f"llvmlite {llvmlite.__version__} cannot build the fast kernel, so the slower back end "
            "is used. Run pip install --upgrade llvmlite, with numba too if you have it."
        )
        raise Unsupported(f"needs a newer llvmlite than {llvmlite.__version__}") from error


def compile_program(
    program: Program, target: Target, facts: Mapping[str, int | Expression]
) -> Compiled:
    """A variable among the `facts` stands for its slot."""
    return Compiled(
        _machine_code(str(program), target),
        program.slots,
        program.scratch,
        program.assembly.least_sizes,
        sorted(program.written),
        {n: int(slots_of(f)) if isinstance(f, Expression) else int(f) for n, f in facts.items()},
    )


class Executable:
    """A program in this process's memory. Any number of threads may run it at once."""

    def __init__(self, compiled: Compiled, target: Target) -> None:
        self.compiled, self.facts, self.width = compiled, compiled.facts, target.width
        machine = machine_for(target)
        self._engine = llvm.create_mcjit_compiler(module_of("", machine), machine)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(compiled.code))
        self._engine.finalize_object()
        address = self._engine.get_function_address("main")
        if not address:
            raise RuntimeError("The compiled code has no entry point.")
        self._main = _MAIN(address)

    def prepared(self, **buffers: np.ndarray) -> tuple[Callable[[], None], np.ndarray]:
        """A function that calls `main` on these buffers; and its variables, as (slot, lane).

        A buffer that is left out holds one number, which nobody reads.
        """
        slots, scratch, names = (
            self.compiled.slots,
            self.compiled.scratch,
            self.compiled.least_sizes,
        )
        spans = np.array(
            [self._span(n, buffers[n]) if n in buffers else self._blank(n) for n in names],
            np.uint64,
        )
        work = aligned_zeros(scratch + slots, self.width)[scratch:]
        arguments = _address(work), _address(spans)

        def call(_alive: object = (self, buffers, spans, work)) -> None:
            self._main(*arguments)

        return call, work

    def _blank(self, name: str) -> tuple[int, int]:
        return _NOWHERE if self.compiled.least_sizes[name] == 1 else self._span(name, _UNUSED)

    def _span(self, name: str, array: np.ndarray) -> tuple[int, int]:
        """A buffer's address and last index."""
        flags, least = array.flags, self.compiled.least_sizes[name]
        if (
            array.dtype != np.float64
            or not (flags.c_contiguous and flags.aligned)
            or array.size < least
        ):
            raise ValueError(f"{name} must be {least} or more contiguous float64 numbers.")
        if not flags.writeable and name in self.compiled.written:
            raise ValueError(f"{name} must be writeable.")
        return _address(array), array.size - 1


def as_buffer(values: Any) -> np.ndarray:
    """Never empty, so that a clamped index always finds a number."""
    # An array that Dask has sent may lie at any byte of its message.
    array = np.require(np.atleast_1d(values), np.float64, ["C", "ALIGNED"])
    return array if array.size else np.zeros(1)


def aligned_zeros(slots: int, width: int) -> np.ndarray:
    spare = np.zeros((slots + 1) * width)
    skip = -(_address(spare) // 8) % width
    return spare[skip : skip + slots * width].reshape(slots, width)


def _address(array: np.ndarray) -> int:
    return array.__array_interface__["data"][0]


_UNUSED = np.zeros(1)
_NOWHERE = _address(_UNUSED), 0
