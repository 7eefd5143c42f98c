"""Statements over expressions, written as LLVM text in which each lane of a vector is one draw.

Variables live in a workspace that outlasts a call, so a program can pause and resume. Every other
access to memory has a clamped index, or a constant one that is checked before the call.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from . import transfers
from .assembly import Assembly, Registers
from .expressions import Expression, as_expression, invariants, joined, substitute
from .loops import FEWEST_TURNS, plan
from .nodes import Ids, Kind, open_nodes

_ARGUMENTS = "ptr noalias %work, ptr noalias %buffers"

_POINTERS = ("result", "first", "second")

_MOST_WRITTEN_OUT = 1200
"""Operations in one assignment, above which loops are looked for."""
_MOST_TARGETS_WRITTEN_OUT = 80


def lane() -> Expression:
    """0, 1, 2, ... across the vector."""
    return Expression(open_nodes().leaves(Kind("lane"), 0))


class Program:
    """Collects routines; the one named "main" is the entry point."""

    def __init__(self, width: int, buffers: Sequence[str]) -> None:
        self.width = width
        self.slots = 0
        self.scratch = 0
        """Slots before the first variable, in which an assignment keeps what it has computed."""
        self.written: set[str] = set()
        self.assembly = Assembly(width, buffers)
        self._just_assigned: tuple[int, Registers] = (0, {})

    def __str__(self) -> str:
        return "\n\n".join(self.assembly.definitions.values())

    def variables(self, *shape: int) -> Expression:
        """Neighbouring variables, zero at first."""
        first, self.slots = self.slots, self.slots + math.prod(shape)
        slots = np.arange(first, self.slots).reshape(shape)
        return Expression(open_nodes().leaves(Kind("variable"), slots))

    def parameters(self, size: int) -> tuple[Expression, Expression]:
        """What a routine calls the two arrays of variables that it is given."""
        first, second = (
            open_nodes().leaves(Kind("variable", p), range(size)) for p in _POINTERS[1:]
        )
        return Expression(first), Expression(second)

    @contextlib.contextmanager
    def routine(self, name: str) -> Iterator[None]:
        """Define `name` by the statements inside."""
        assembly = self.assembly
        assembly.lines, self._just_assigned = [], (0, {})
        for at, buffer in enumerate(assembly.least_sizes):
            for part, kind, offset in ((buffer, "ptr", 0), (f"{buffer}.last", "i64", 1)):
                self._emit(f"%{part}.at = getelementptr i64, ptr %buffers, i64 {2 * at + offset}")
                self._emit(f"%{part} = load {kind}, ptr %{part}.at")
        yield
        pointers = "" if name == "main" else "".join(f", ptr %{each}" for each in _POINTERS)
        header = f"define void @{name}({_ARGUMENTS}{pointers}) {assembly.attributes} {{"
        assembly.definitions[name] = "\n".join([header, *assembly.lines, "ret void", "}"])

    def call(self, name: str, *arrays: Expression) -> None:
        """Run a routine on arrays of neighbouring variables: its result, then its `parameters`."""
        addresses = [self._first(array) if array.size else "null" for array in arrays]
        addresses += ["null"] * (len(_POINTERS) - len(arrays))
        self._emit(f"call void @{name}({_ARGUMENTS}, ptr {', ptr '.join(addresses)})")

    def give(self, values: Expression) -> None:
        self._put(values.ids.ravel(), np.arange(values.size), None)

    def assign(self, *pairs: tuple[Expression, Any]) -> None:
        """Set variables, or arrays of them, all at once: every value sees the old ones."""
        targets = joined(target for target, _ in pairs).ids
        values = joined(
            Expression(np.broadcast_to(as_expression(value).ids, target.shape))
            for target, value in pairs
        ).ids
        changes = targets != values
        self._put(values[changes], slots_of(Expression(targets[changes])), targets[changes])

    def kept(self, values: Expression, *others: tuple[Expression, Any]) -> Expression:
        """`values`, computed now and held in variables; along with `others` assignments."""
        computed = Expression(np.unique(values.ids[open_nodes().depth[values.ids] > 0]))
        homes = self.variables(computed.size)
        self.assign((homes, computed), *others)
        moved = np.arange(open_nodes().size)
        moved[computed.ids] = homes.ids
        return Expression(moved[values.ids])

    def hoisted(self, roots: Expression, leaves: Sequence[Expression]) -> Expression:
        """Compute now what depends on none of `leaves`, and give `roots` in terms of that."""
        parts = invariants(roots, leaves)
        return substitute(roots, (parts, self.kept(parts)))

    def write(self, buffer: str, start: Any, values: Expression) -> None:
        """Copy each lane's neighbouring variables into `buffer` at its `start`, if they fit."""
        self.written.add(buffer)
        self._transfer("write", buffer, start, 1, values)

    def fetch(self, buffer: str, start: Any, variables: Expression, stride: Any = 1) -> None:
        """The reverse of `write`. All lanes must have the same `stride`."""
        self._transfer("fetch", buffer, start, stride, variables)

    def save(self, buffer: str, page: Any, values: Expression) -> None:
        """Copy neighbouring variables, as whole vectors, to a page of their size, if it exists."""
        self.written.add(buffer)
        self._transfer("save", buffer, page * (values.size * self.width), self.width, values)

    def restore(self, buffer: str, page: Any, variables: Expression) -> None:
        """The reverse of `save`."""
        self._transfer(
            "restore", buffer, page * (variables.size * self.width), self.width, variables
        )

    def in_turn(self, steps: Expression) -> None:
        """For each row of variables `(x, c, a, b)` in order: `x = c - a * b`.

        If `b` is a constant, `x = -1 / a` instead. A table holds a long list, and one loop runs it.
        """
        assembly, is_division = self.assembly, steps[:, 3].is_constant
        slots = slots_of(steps)
        assembly.work += len(steps)
        if len(steps) > _MOST_WRITTEN_OUT:
            slots[:, 3] = np.where(is_division, -1, slots[:, 3])
            table = assembly.data(slots.astype(np.int32).tobytes())
            assembly.definitions["in_turn"] = transfers.definition("in_turn", assembly)
            self._emit(f"call void @in_turn(ptr %work, ptr {table}, i64 {len(steps)})")
            return
        known: Registers = {}
        for (x, *given), slot, divides in zip(steps.ids.tolist(), slots, is_division, strict=True):
            c, a, b = (assembly.evaluate(node, known) for node in given)
            if divides:
                known[x] = assembly.instruction(Kind("div"), [("splat (double -1.0)", "V"), a])
            else:
                product = assembly.instruction(Kind("mul"), [a, b])
                known[x] = assembly.instruction(Kind("sub"), [c, product])
            assembly.store(known[x], assembly.address(slot[0]))

    def if_any(self, condition: Expression) -> contextlib.AbstractContextManager[None]:
        return self._branch(condition, "or", repeat=False)

    def if_all(self, condition: Expression) -> contextlib.AbstractContextManager[None]:
        return self._branch(condition, "and", repeat=False)

    def while_any(self, condition: Expression) -> contextlib.AbstractContextManager[None]:
        return self._branch(condition, "or", repeat=True)

    @contextlib.contextmanager
    def _branch(self, condition: Expression, across: str, repeat: bool) -> Iterator[None]:
        assembly = self.assembly
        name = assembly.new_name()
        self._emit(f"br label {name}.test\n{name[1:]}.test:")
        mask = assembly.as_kind(assembly.evaluate(int(condition.ids), {}), "M")
        self._emit(f"{name} = call i1 @llvm.vector.reduce.{across}({assembly.types['M']} {mask})")
        self._emit(f"br i1 {name}, label {name}.body, label {name}.done\n{name[1:]}.body:")
        yield
        self._emit(f"br label {name}.{'test' if repeat else 'done'}\n{name[1:]}.done:")

    def _put(self, values: Ids, slots: np.ndarray, targets: Ids | None) -> None:
        """Into the variables `targets`; or else into the routine's result."""
        nodes, assembly = open_nodes(), self.assembly
        base, parts = "%result" if targets is None else "%work", nodes.parts(values)
        # Loads limit the speed, so what the last statement set is taken from its registers.
        lines, known = self._just_assigned
        known = known if lines == len(assembly.lines) else {}
        is_long = np.count_nonzero(nodes.depth[parts]) > _MOST_WRITTEN_OUT
        if is_long or len(values) > _MOST_TARGETS_WRITTEN_OUT:
            self._put_in_loops(values, slots, targets, base, known)
            return
        listed = [0] * len(values) if targets is None else targets.tolist()
        needed = set(parts.tolist())
        for target, value, slot in zip(listed, values.tolist(), slots, strict=True):
            if target in needed:
                assembly.evaluate(target, known)
            assembly.store(assembly.evaluate(value, known), assembly.address(slot, base))
        assigned = {t: known[value] for t, value in zip(listed, values.tolist(), strict=True)}
        self._just_assigned = len(assembly.lines), assigned

    def _put_in_loops(
        self, values: Ids, slots: np.ndarray, targets: Ids | None, base: str, known: Registers
    ) -> None:
        assembly, (batches, scratch) = self.assembly, plan(values, slots, targets)
        self.scratch = max(self.scratch, -int(scratch.min()))
        ready = np.zeros_like(scratch)
        for batch in batches:
            into = base if batch.is_final else "%work"
            if len(batch.roots) >= FEWEST_TURNS:
                assembly.loop(batch, into, known, ready)
            else:
                for root, slot in zip(batch.roots.tolist(), batch.slots, strict=True):
                    assembly.store(
                        assembly.evaluate(root, known, ready), assembly.address(slot, into)
                    )
            ready[batch.roots] = scratch[batch.roots]

    def _transfer(
        self, name: str, buffer: str, start: Any, stride: Any, variables: Expression
    ) -> None:
        if not variables.size:
            return
        place = self.variables(2)
        self.assign((place, joined([start, stride])))
        self.assembly.definitions[name] = transfers.definition(name, self.assembly)
        self.assembly.work += variables.size
        addresses = f"ptr {self._first(place)}, ptr {self._first(variables)}, i64 {variables.size}"
        self._emit(f"call void @{name}(ptr %{buffer}, i64 %{buffer}.last, {addresses})")

    def _first(self, variables: Expression) -> str:
        slots = slots_of(variables).ravel()
        assert (np.diff(slots) == 1).all(), "The variables must be neighbours."
        return self.assembly.address(slots[0])

    def _emit(self, text: str) -> None:
        self.assembly.lines.append(text)


def slots_of(variables: Expression) -> np.ndarray:
    return open_nodes().key[variables.ids]
