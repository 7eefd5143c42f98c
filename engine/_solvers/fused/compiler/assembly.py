"""Expressions as LLVM text: written out one by one, or as the turns of a loop."""

import itertools
import struct
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .elementary import IN_FULL, SHORTCUTS
from .expressions import Expression
from .loops import Batch
from .nodes import Ids, Kind, open_nodes
from .operations import OPERATIONS

Register = tuple[str, str]
"""Its name, and whether it holds numbers ("V") or a mask ("M")."""

Registers = dict[int, Register]

_READ = """\
{r}.last = sitofp i64 {last} to double
{r}.one = insertelement {V} poison, double {r}.last, i32 0
{r}.top = shufflevector {V} {r}.one, {V} poison, {I32} zeroinitializer
{r}.above = call {V} @llvm.maxnum({V} {0}, {V} zeroinitializer)
{r}.inside = call {V} @llvm.minnum({V} {r}.above, {V} {r}.top)
{r}.index = fptosi {V} {r}.inside to {I}
{r}.from = getelementptr double, ptr {base}, {I} {r}.index
{r} = call {V} @llvm.masked.gather({P} align 8 {r}.from, {M} splat (i1 true), {V} poison)"""

_BROADCAST = """\
{r}.number = load double, ptr {0}
{r}.one = insertelement {V} poison, double {r}.number, i32 0
{r} = shufflevector {V} {r}.one, {V} poison, {I32} zeroinitializer"""

_UNLESS_VALID = """\
br label {r}.test
{label}.test:
{r}.all = call i1 @llvm.vector.reduce.and({M} {0})
br i1 {r}.all, label {r}.done, label {r}.slow, !prof !{{!"branch_weights", i32 1000, i32 1}}
{label}.slow:
{r}.exact = {call}
{r}.mixed = select {M} {0}, {V} {1}, {V} {r}.exact
br label {r}.done
{label}.done:
{r} = phi {V} [{1}, {r}.test], [{r}.mixed, {r}.slow]"""

_LOOP = """\
br label {r}.before
{label}.before:
br label {r}.turn
{label}.turn:
{r} = phi i64 [0, {r}.before], [{r}.next, {r}.after]
{body}
br label {r}.after
{label}.after:
{r}.next = add nuw nsw i64 {r}, 1
{r}.more = icmp ult i64 {r}.next, {count}
br i1 {r}.more, label {r}.turn, label {r}.done
{label}.done:"""


class Assembly:
    """Collects the `lines` of one function after another, and the `definitions` that they need."""

    def __init__(self, width: int, buffers: Sequence[str]) -> None:
        self.width = width
        self.least_sizes = dict.fromkeys(buffers, 1)
        self.definitions: dict[Any, str] = {}
        self.lines: list[str] = []
        self.work = 0
        """About how many instructions run if every line, and every turn of a loop, runs once."""
        kinds = {"V": "double", "M": "i1", "I": "i64", "I32": "i32", "P": "ptr"}
        self.types = {name: f"<{width} x {kind}>" for name, kind in kinds.items()}
        self.attributes = f'nounwind "min-legal-vector-width"="{64 * width}"'
        self._names = (f"%v{count}" for count in itertools.count())
        self._formulas: dict[Any, tuple[list[int], list[int]]] = {}

    def new_name(self) -> str:
        return next(self._names)

    def fill(self, template: str, *operands: Any, name: str = "", **fields: Any) -> str:
        """Emit a template; give the name of its result."""
        name = name or self.new_name()
        self.lines.append(
            template.format(*operands, r=name, label=name[1:], **fields, **self.types)
        )
        return name

    def address(self, slot: Any, base: str = "%work") -> str:
        return self.fill("{r} = getelementptr {V}, ptr {0}, i64 {1}", base, slot)

    def load(self, address: str) -> Register:
        return self.fill("{r} = load {V}, ptr {0}", address), "V"

    def store(self, register: Register, address: str) -> None:
        # Otherwise LLVM 22 makes a masked store of `x = where(m, y, x)`, which AMD runs slowly.
        value = self.as_kind(register, "V")
        self.lines.append(f"store volatile {self.types['V']} {value}, ptr {address}")

    def data(self, content: bytes) -> str:
        """The name of a constant that holds these bytes."""
        if content not in self.definitions:
            text = "\\" + content.hex("\\")
            name = f"@data.{len(self.definitions)}"
            self.definitions[content] = (
                f'{name} = private constant [{len(content)} x i8] c"{text}", align 8'
            )
        return self.definitions[content].partition(" ")[0]

    def as_kind(self, register: Register, wanted: str) -> str:
        name, kind = register
        if kind == wanted:
            return name
        if wanted == "M":
            return self.fill("{r} = fcmp une {V} {0}, zeroinitializer", name)
        return self.fill("{r} = select {M} {0}, {V} splat (double 1.0), {V} zeroinitializer", name)

    def evaluate(self, root: int, known: Registers, scratch: np.ndarray | None = None) -> Register:
        """Emit what a node needs beyond the `known` registers and what is kept in `scratch`."""
        nodes, pending = open_nodes(), [root]
        while pending:
            node = pending.pop()
            if node in known:
                continue
            operands = [operand for operand in nodes.operands[node].tolist() if operand]
            kind = nodes.kinds[nodes.code[node]]
            if scratch is not None and scratch[node]:
                known[node] = self.load(self.address(scratch[node]))
            elif not operands:
                known[node] = self._leaf(kind, int(nodes.key[node]))
            elif missing := [operand for operand in operands if operand not in known]:
                pending += [node, *missing[::-1]]
            else:
                known[node] = self.instruction(kind, [known[operand] for operand in operands])
        return known[root]

    def instruction(self, kind: Kind, operands: Sequence[Register]) -> Register:
        self.work += 1
        name, source = kind
        if name == "read":
            base, last = f"%{source!s}", f"%{source!s}.last"
            if isinstance(source, bytes):
                base, last = self.data(source), str(len(source) // 8 - 1)
            return self.fill(_READ, self.as_kind(operands[0], "V"), base=base, last=last), "V"
        if name not in OPERATIONS:
            return self._library_call(name, [self.as_kind(each, "V") for each in operands]), "V"
        signature, code, _ = OPERATIONS[name]
        return self.fill(code, *map(self.as_kind, operands, signature)), signature[-1]

    def loop(self, batch: Batch, base: str, known: Registers, scratch: np.ndarray) -> None:
        loop = _Loop(self, known, scratch)
        before = self.work
        result = loop.tree(batch.roots)
        with loop:
            self.store(result, loop.address(base, 8 * self.width * batch.slots))
        self.work += (self.work - before) * len(batch.roots)
        self.fill(_LOOP, name=loop.turn, body=loop.body(), count=len(batch.roots))

    def require(self, buffer: Any, index: int) -> str:
        """The name of a buffer, which must then reach to `index`."""
        self.least_sizes[buffer] = max(self.least_sizes[buffer], index + 1)
        return f"%{buffer}"

    def _leaf(self, kind: Kind, key: int) -> Register:
        match kind.name:
            case "constant":
                return f"splat (double 0x{key & (2**64 - 1):016x})", "V"
            case "lane":
                lanes = (f"double 0x{struct.pack('>d', at).hex()}" for at in range(self.width))
                return f"<{', '.join(lanes)}>", "V"
            case "variable":
                return self.load(self.address(key, base_of(kind)))
        base = self.require(kind.source, key)
        address = self.fill("{r} = getelementptr double, ptr {0}, i64 {1}", base, key)
        return self.fill(_BROADCAST, address), "V"

    def _library_call(self, name: str, operands: list[str]) -> str:
        if f"each.{name}" not in self.definitions:
            define = self._define_in_full if name in IN_FULL else self._define_each
            self.definitions[f"each.{name}"] = define(name, len(operands))
        vector = self.types["V"]
        call = f"call {vector} @each.{name}({', '.join(f'{vector} {x}' for x in operands)})"
        if name not in SHORTCUTS:
            return self.fill("{r} = {call}", call=call)
        value, valid = self._written_out(SHORTCUTS[name], operands)
        return self.fill(_UNLESS_VALID, self.as_kind(valid, "M"), value[0], call=call)

    def _written_out(self, formula: Callable[..., Any], operands: list[str]) -> list[Register]:
        if formula not in self._formulas:
            symbols = open_nodes().leaves(Kind("symbol"), range(len(operands)))
            results = formula(*Expression(symbols))
            results = results if isinstance(results, tuple) else [results]
            self._formulas[formula] = symbols.tolist(), [int(result.ids) for result in results]
        arguments, roots = self._formulas[formula]
        known = {argument: (x, "V") for argument, x in zip(arguments, operands, strict=True)}
        return [self.evaluate(root, known) for root in roots]

    def _header(self, name: str, arity: int) -> str:
        vector = self.types["V"]
        parameters = ", ".join(f"{vector} %x{at}" for at in range(arity))
        return f"define internal {vector} @each.{name}({parameters}) {self.attributes} {{"

    def _define_in_full(self, name: str, arity: int) -> str:
        outside, self.lines = self.lines, [self._header(name, arity)]
        ((result, _),) = self._written_out(IN_FULL[name], [f"%x{at}" for at in range(arity)])
        inside, self.lines = self.lines, outside
        return "\n".join([*inside, f"ret {self.types['V']} {result}", "}"])

    def _define_each(self, name: str, arity: int) -> str:
        """`each.name`, which calls the C library's `name` for one lane after another."""
        vector, result = self.types["V"], "poison"
        lines = [f"declare double @{name}({', '.join(['double'] * arity)})"]
        lines.append(self._header(name, arity))
        for lane in range(self.width):
            for at in range(arity):
                lines.append(f"%x{at}.{lane} = extractelement {vector} %x{at}, i32 {lane}")
            arguments = ", ".join(f"double %x{at}.{lane}" for at in range(arity))
            lines.append(f"%y.{lane} = call double @{name}({arguments})")
            lines.append(
                f"%r{lane} = insertelement {vector} {result}, double %y.{lane}, i32 {lane}"
            )
            result = f"%r{lane}"
        return "\n".join([*lines, f"ret {vector} {result}", "}"])


def base_of(variable: Kind) -> str:
    """The pointer from which its slot is counted."""
    return f"%{variable.source or 'work'!s}"


class _Loop:
    """The body of a loop. Lines go into it within `with`, and otherwise before the loop."""

    def __init__(self, assembly: Assembly, known: Registers, scratch: np.ndarray) -> None:
        self._assembly, self._known, self._scratch = assembly, known, scratch
        self.turn = assembly.new_name()
        self._lines: list[str] = []
        self._loaded: dict[bytes, Register] = {}
        self._shifts: dict[bytes, str] = {}
        self._table: list[np.ndarray] = []

    def __enter__(self) -> None:
        self._outside, self._assembly.lines = self._assembly.lines, self._lines

    def __exit__(self, *_: Any) -> None:
        self._assembly.lines = self._outside

    def body(self) -> str:
        if not self._table:
            return "\n".join(self._lines)
        table = self._assembly.data(np.array(self._table, np.int32).T.tobytes())
        row = f"getelementptr [{len(self._table)} x i32], ptr {table}, i64 {self.turn}"
        return "\n".join([f"{self.turn}.row = {row}", *self._lines])

    def tree(self, ids: Ids) -> Register:
        """The value of `ids[turn]`."""
        assembly, nodes, first = self._assembly, open_nodes(), int(ids[0])
        if (ids == first).all():
            return assembly.evaluate(first, self._known, self._scratch)
        is_stored = self._scratch[ids] != 0
        codes = np.where(is_stored, nodes.code_of(Kind("variable")), nodes.code[ids])
        assert (codes == codes[0]).all(), "Trees of two shapes have the same hash."
        kind = nodes.kinds[codes[0]]
        if nodes.depth[first] and not is_stored[0]:
            operands = [self.tree(column) for column in nodes.operands[ids].T if column[0]]
            with self:
                return assembly.instruction(kind, operands)
        if (column := ids.tobytes()) not in self._loaded:
            with self:
                keys = np.where(is_stored, self._scratch[ids], nodes.key[ids])
                self._loaded[column] = self._leaves(kind, keys)
        return self._loaded[column]

    def address(self, base: str, offsets: np.ndarray) -> str:
        """`offsets[turn]` bytes beyond `base`. Operands that move in step share one index."""
        fill, pattern = self._assembly.fill, offsets - offsets[0]
        if (key := pattern.tobytes()) not in self._shifts:
            if (np.diff(pattern) == pattern[1]).all():
                self._shifts[key] = fill("{r} = mul nsw i64 {0}, {1}", self.turn, pattern[1])
            else:
                at = fill(
                    "{r} = getelementptr i32, ptr {0}.row, i64 {1}", self.turn, len(self._table)
                )
                self._shifts[key] = fill(
                    "{r}.short = load i32, ptr {0}\n{r} = sext i32 {r}.short to i64", at
                )
                self._table.append(pattern)
        moved = fill("{r} = getelementptr i8, ptr {0}, i64 {1}", base, self._shifts[key])
        return fill("{r} = getelementptr i8, ptr {0}, i64 {1}", moved, offsets[0])

    def _leaves(self, kind: Kind, keys: np.ndarray) -> Register:
        assembly = self._assembly
        if kind.name == "variable":
            return assembly.load(self.address(base_of(kind), 8 * assembly.width * keys))
        if kind.name == "constant":
            base, keys = assembly.data(keys.tobytes()), np.arange(len(keys))
        else:
            base = assembly.require(kind.source, int(keys.max()))
        return assembly.fill(_BROADCAST, self.address(base, 8 * keys)), "V"
