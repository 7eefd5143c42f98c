"""Statements over expressions, written as LLVM text in which each lane of a vector is one draw.

Variables live in a workspace that outlasts a call, so a program can pause and resume. Every other
access to memory has a clamped index, or a constant one that is checked before the call.
"""

import contextlib
import itertools
import struct
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .expressions import Expression, as_expression, node, walk
from .operations import OPERATIONS

LANE = node("lane")
"""0, 1, 2, ... across the vector."""

Variables = Sequence[Expression] | np.ndarray

Registers = dict[Expression, tuple[str, str]]
"""Where each expression is held, and whether as numbers ("V") or as a mask ("M")."""

_ARGUMENTS = "ptr noalias %work, ptr noalias %buffers"

_READ = """\
{r}.last = sitofp i64 {last} to double
{r}.one = insertelement {V} poison, double {r}.last, i32 0
{r}.top = shufflevector {V} {r}.one, {V} poison, {I32} zeroinitializer
{r}.above = call {V} @llvm.maxnum({V} {0}, {V} zeroinitializer)
{r}.inside = call {V} @llvm.minnum({V} {r}.above, {V} {r}.top)
{r}.index = fptosi {V} {r}.inside to {I}
{r}.from = getelementptr double, ptr {base}, {I} {r}.index
{r} = call {V} @llvm.masked.gather({P} align 8 {r}.from, {M} splat (i1 true), {V} poison)"""

_UNIFORM = """\
{r}.from = getelementptr double, ptr %{buffer}, i64 {index}
{r}.number = load double, ptr {r}.from
{r}.one = insertelement {V} poison, double {r}.number, i32 0
{r} = shufflevector {V} {r}.one, {V} poison, {I32} zeroinitializer"""

_CALL = """\
br label {r}.test
{label}.test:
{r}.all = call i1 @llvm.vector.reduce.and({M} {0})
br i1 {r}.all, label {r}.done, label {r}.slow, !prof !{{!"branch_weights", i32 1000, i32 1}}
{label}.slow:
{r}.exact = call {V} @each.{name}({arguments})
{r}.mixed = select {M} {0}, {V} {1}, {V} {r}.exact
br label {r}.done
{label}.done:
{r} = phi {V} [{1}, {r}.test], [{r}.mixed, {r}.slow]"""

# For each lane whose `start` leaves room in the buffer, copy its `count` numbers there.
_WRITE = """\
define internal void @write(ptr %to, i64 %last, ptr %start, ptr %from, i64 %count) noinline {{
entry:
  %room = sub i64 %last, %count
  br label %lanes
lanes:
  %lane = phi i64 [0, %entry], [%next.lane, %skip]
  %start.at = getelementptr double, ptr %start, i64 %lane
  %start.number = load double, ptr %start.at
  %first = call i64 @llvm.fptosi.sat(double %start.number)
  %before = sub i64 %first, 1
  %wanted = icmp sge i64 %first, 0
  %fits = icmp sle i64 %before, %room
  %safe = and i1 %wanted, %fits
  %row = getelementptr double, ptr %to, i64 %first
  br i1 %safe, label %copy, label %skip
copy:
  %item = phi i64 [0, %lanes], [%next.item, %copy]
  %source = getelementptr [{width} x double], ptr %from, i64 %item, i64 %lane
  %target = getelementptr double, ptr %row, i64 %item
  %number = load double, ptr %source
  store double %number, ptr %target
  %next.item = add i64 %item, 1
  %more.items = icmp slt i64 %next.item, %count
  br i1 %more.items, label %copy, label %skip
skip:
  %next.lane = add i64 %lane, 1
  %more.lanes = icmp slt i64 %next.lane, {width}
  br i1 %more.lanes, label %lanes, label %done
done:
  ret void
}}"""


class Program:
    """Collects routines; the one named "main" is the entry point."""

    def __init__(self, width: int, buffers: Sequence[str]) -> None:
        self.width = width
        self.slots = 0
        self.size = 0
        """About how many instructions there are."""
        self.least_sizes = dict.fromkeys(buffers, 1)
        self.written: set[str] = set()
        kinds = {"V": "double", "M": "i1", "I": "i64", "I32": "i32", "P": "ptr"}
        self._types = {name: f"<{width} x {kind}>" for name, kind in kinds.items()}
        self._definitions = {"write": _WRITE.format(width=width)}
        self._tables: dict[tuple[float, ...], str] = {}
        self._lines: list[str] = []
        self._just_assigned: Registers = {}
        self._names = (f"%v{count}" for count in itertools.count())

    def __str__(self) -> str:
        return "\n\n".join(self._definitions.values())

    def variables(self, count: int) -> np.ndarray:
        """Neighbouring variables, zero at first."""
        self.slots += count
        slots = range(self.slots - count, self.slots)
        return np.array([node("variable", detail=slot) for slot in slots], object)

    @contextlib.contextmanager
    def routine(self, name: str) -> Iterator[None]:
        """Define `name` by the statements inside."""
        self._lines = []
        for at, buffer in enumerate(self.least_sizes):
            for part, kind, offset in ((buffer, "ptr", 0), (f"{buffer}.last", "i64", 1)):
                self._emit(f"%{part}.at = getelementptr i64, ptr %buffers, i64 {2 * at + offset}")
                self._emit(f"%{part} = load {kind}, ptr %{part}.at")
        yield
        header = f"define void @{name}({_ARGUMENTS}, ptr noalias %result) nounwind"
        header += f' "min-legal-vector-width"="{64 * self.width}" {{'
        self._definitions[name] = "\n".join([header, *self._lines, "ret void", "}"])

    def call(self, name: str, result: Variables = ()) -> None:
        """Run a routine. What it `gives` goes to the neighbouring variables `result`."""
        address = self._address(result[0].detail) if len(result) else "null"
        self._emit(f"call void @{name}({_ARGUMENTS}, ptr {address})")

    def give(self, values: Sequence[Any]) -> None:
        known: Registers = {}
        for slot, value in enumerate(values):
            self._store(self._evaluate(value, "V", known), self._address(slot, "%result"))

    def assign(self, *pairs: tuple[Any, Any]) -> None:
        """Set variables, or arrays of them, all at once: every value sees the old ones."""
        targets = [target for variables, _ in pairs for target in np.ravel(variables)]
        values = [as_expression(value) for _, given in pairs for value in np.ravel(given)]
        needed = set(walk(values))
        # Loads limit the speed, so what the last statement set is taken from its registers.
        known = self._just_assigned
        for target, value in zip(targets, values, strict=True):
            if target in needed:
                self._evaluate(target, "V", known)
            self._store(self._evaluate(value, "V", known), self._address(target.detail))
        self._just_assigned = {t: known[v] for t, v in zip(targets, values, strict=True)}

    def write(self, buffer: str, start: Expression, values: Variables) -> None:
        """Copy neighbouring variables into `buffer` from `start` on, unless that is negative."""
        self.written.add(buffer)
        (place,) = self.variables(1)
        self.assign((place, start))
        addresses = f"ptr {self._address(place.detail)}, ptr {self._address(values[0].detail)}"
        self._emit(
            f"call void @write(ptr %{buffer}, i64 %{buffer}.last, {addresses}, i64 {len(values)})"
        )

    def if_any(self, condition: Expression) -> contextlib.AbstractContextManager[None]:
        return self._branch(condition, "or", repeat=False)

    def if_all(self, condition: Expression) -> contextlib.AbstractContextManager[None]:
        return self._branch(condition, "and", repeat=False)

    def while_any(self, condition: Expression) -> contextlib.AbstractContextManager[None]:
        return self._branch(condition, "or", repeat=True)

    @contextlib.contextmanager
    def _branch(self, condition: Expression, across: str, repeat: bool) -> Iterator[None]:
        name = next(self._names)
        self._emit(f"br label {name}.test\n{name[1:]}.test:")
        mask = self._evaluate(condition, "M", {})
        self._emit(f"{name} = call i1 @llvm.vector.reduce.{across}({self._types['M']} {mask})")
        self._emit(f"br i1 {name}, label {name}.body, label {name}.done\n{name[1:]}.body:")
        yield
        self._emit(f"br label {name}.{'test' if repeat else 'done'}\n{name[1:]}.done:")

    def _evaluate(self, value: Any, kind: str, known: Registers) -> str:
        """Emit what `value` needs beyond the `known` registers; give it as numbers or a mask."""
        root = as_expression(value)
        for expression in walk([root], known):
            known[expression] = self._instruction(expression, known)
        return self._as_kind(*known[root], kind)

    def _instruction(self, expression: Expression, known: Registers) -> tuple[str, str]:
        """Emit one expression; give its register and kind."""

        def operands(kinds: str) -> list[str]:
            pairs = zip(expression.operands, kinds, strict=False)
            return [self._as_kind(*known[operand], kind) for operand, kind in pairs]

        self.size += expression.operation != "constant"
        detail = expression.detail
        match expression.operation:
            case "constant":
                return f"splat ({_literal(expression.value)})", "V"
            case "lane":
                return f"<{', '.join(map(_literal, range(self.width)))}>", "V"
            case "variable":
                return self._fill("{r} = load {V}, ptr {0}", self._address(detail)), "V"
            case "uniform":
                buffer, index = detail
                self.least_sizes[buffer] = max(self.least_sizes[buffer], index + 1)
                return self._fill(_UNIFORM, buffer=buffer, index=index), "V"
            case "read" if isinstance(detail, str):
                base, last = f"%{detail}", f"%{detail}.last"
                return self._fill(_READ, *operands("V"), base=base, last=last), "V"
            case "read":
                base = self._table(detail)
                return self._fill(_READ, *operands("V"), base=base, last=len(detail) - 1), "V"
            case "call":
                valid, shortcut, *given = operands("MVVV")
                self._define_each(detail, len(given))
                arguments = ", ".join(f"{self._types['V']} {argument}" for argument in given)
                return self._fill(_CALL, valid, shortcut, name=detail, arguments=arguments), "V"
        signature, code, _ = OPERATIONS[expression.operation]
        return self._fill(code, *operands(signature)), signature[-1]

    def _as_kind(self, register: str, kind: str, wanted: str) -> str:
        if kind == wanted:
            return register
        if wanted == "M":
            return self._fill("{r} = fcmp une {V} {0}, zeroinitializer", register)
        return self._fill(
            "{r} = select {M} {0}, {V} splat (double 1.0), {V} zeroinitializer", register
        )

    def _table(self, numbers: tuple[float, ...]) -> str:
        name = self._tables.setdefault(numbers, f"@table.{len(self._tables)}")
        entries = ", ".join(map(_literal, numbers))
        self._definitions[name] = f"{name} = private constant [{len(numbers)} x double] [{entries}]"
        return name

    def _define_each(self, name: str, arity: int) -> None:
        """Define `each.name`, which calls the C library's `name` for one lane after another."""
        vector, result = self._types["V"], "poison"
        lines = [f"declare double @{name}({', '.join(['double'] * arity)})"]
        parameters = ", ".join(f"{vector} %x{at}" for at in range(arity))
        lines.append(f"define internal {vector} @each.{name}({parameters}) nounwind")
        lines.append(f'"min-legal-vector-width"="{64 * self.width}" {{')
        for lane in range(self.width):
            for at in range(arity):
                lines.append(f"%x{at}.{lane} = extractelement {vector} %x{at}, i32 {lane}")
            arguments = ", ".join(f"double %x{at}.{lane}" for at in range(arity))
            lines.append(f"%y.{lane} = call double @{name}({arguments})")
            lines.append(
                f"%r{lane} = insertelement {vector} {result}, double %y.{lane}, i32 {lane}"
            )
            result = f"%r{lane}"
        self._definitions[f"each.{name}"] = "\n".join([*lines, f"ret {vector} {result}", "}"])

    def _address(self, slot: int, base: str = "%work") -> str:
        return self._fill("{r} = getelementptr {V}, ptr {0}, i64 {1}", base, slot)

    def _store(self, register: str, address: str) -> None:
        self._emit(f"store {self._types['V']} {register}, ptr {address}")

    def _fill(self, template: str, *operands: Any, **fields: Any) -> str:
        """Emit a template; give the name of its result."""
        name = next(self._names)
        self._emit(template.format(*operands, r=name, label=name[1:], **fields, **self._types))
        return name

    def _emit(self, text: str) -> None:
        self._lines.append(text)
        self._just_assigned = {}


def _literal(number: Any) -> str:
    return f"double 0x{struct.pack('>d', number).hex()}"
