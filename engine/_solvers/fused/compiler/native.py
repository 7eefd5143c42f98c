"""Compiling a program for a processor, and calling it with checked arrays."""

import ctypes
import functools
from collections.abc import Iterator
from typing import NamedTuple

import llvmlite.binding as llvm
import numpy as np

from .program import Program

_MAIN = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)


class Target(NamedTuple):
    triple: str
    features: str

    @property
    def width(self) -> int:
        """Draws solved side by side."""
        features = self.features.split(",")
        return 8 if "+avx512f" in features else 4 if "+avx" in features else 2


@functools.cache
def host() -> Target:
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return Target(llvm.get_process_triple(), features)


def prepare(program: Program, target: Target) -> tuple[llvm.ModuleRef, llvm.TargetMachine]:
    """The program as a verified module, and the machine that turns it into code.

    No optimisation passes run: the expressions are already shared, folded and hoisted.
    """
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    # Naming the exact processor adds a scheduler that takes long and, as measured, gains nothing.
    machine = llvm.Target.from_triple(target.triple).create_target_machine(
        "generic", target.features, opt=2, jit=True
    )
    module = llvm.parse_assembly(str(program))
    module.triple, module.data_layout = target.triple, str(machine.target_data)
    module.verify()
    return module, machine


class Executable:
    """A program in this process's memory. Any number of threads may run it at once."""

    def __init__(self, program: Program, target: Target) -> None:
        self._shape = (program.slots, program.width)
        self._least_sizes, self._written = program.least_sizes, program.written
        self._engine = llvm.create_mcjit_compiler(*prepare(program, target))
        self._engine.finalize_object()
        self._main = _MAIN(self._engine.get_function_address("main"))

    def calls(self, **buffers: np.ndarray) -> Iterator[np.ndarray]:
        """Call `main` again and again; after each call, yield the variables as (slot, lane)."""
        spans = np.array([self._span(name, buffers[name]) for name in self._least_sizes], np.uint64)
        work = _aligned_zeros(self._shape)
        while True:
            self._main(work.ctypes.data, spans.ctypes.data, None)
            yield work

    def _span(self, name: str, array: np.ndarray) -> tuple[int, int]:
        """A buffer's address and last index."""
        usable = array.dtype == np.float64 and array.flags.c_contiguous and array.flags.aligned
        if not usable or array.size < self._least_sizes[name]:
            raise ValueError(
                f"{name} must be {self._least_sizes[name]} or more contiguous float64 numbers."
            )
        if name in self._written and not array.flags.writeable:
            raise ValueError(f"{name} must be writeable.")
        return array.ctypes.data, array.size - 1


def _aligned_zeros(shape: tuple[int, int]) -> np.ndarray:
    slots, width = shape
    spare = np.zeros((slots + 1) * width)
    skip = -(spare.ctypes.data // 8) % width
    return spare[skip : skip + slots * width].reshape(shape)
