"""The few loops that are written in LLVM by hand. Each checks that it stays inside its buffer."""

from .assembly import Assembly

_COPY = """\
define internal void @{name}(ptr %buffer, i64 %last, ptr %start, ptr %work, i64 %count) \
noinline {attributes} {{
entry:
  %stride.at = getelementptr [{width} x double], ptr %start, i64 1
  %stride.number = load double, ptr %stride.at
  %stride.short = call i32 @llvm.fptoui.sat.i32.f64(double %stride.number)
  %stride = zext i32 %stride.short to i64
  %gaps = sub i64 %count, 1
  %reach = mul i64 %gaps, %stride
  %size = add i64 %reach, {numbers}
  %room = sub i64 %last, %size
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
  %row = getelementptr double, ptr %buffer, i64 %first
  br i1 %safe, label %copy, label %skip
copy:
  %item = phi i64 [0, %lanes], [%next.item, %copy]
  %inside = getelementptr [{width} x double], ptr %work, i64 %item, i64 %lane
  %offset = mul i64 %item, %stride
  %outside = getelementptr double, ptr %row, i64 %offset
  %value = load {item}, ptr {source}, align 8
  store {item} %value, ptr {target}, align 8
  %next.item = add i64 %item, 1
  %more.items = icmp slt i64 %next.item, %count
  br i1 %more.items, label %copy, label %skip
skip:
  %next.lane = add i64 %lane, 1
  %more.lanes = icmp slt i64 %next.lane, {lanes}
  br i1 %more.lanes, label %lanes, label %done
done:
  ret void
}}"""

_IN_TURN = """\
define internal void @in_turn(ptr %work, ptr %table, i64 %count) noinline {attributes} {{
entry:
  br label %turn
turn:
  %at = phi i64 [0, %entry], [%next, %store]
{operands}
  %a = load {V}, ptr %a.at
  %divides = icmp slt i32 %b.slot, 0
  br i1 %divides, label %divide, label %subtract
divide:
  %inverse = fdiv {V} splat (double -1.0), %a
  br label %store
subtract:
  %b = load {V}, ptr %b.at
  %c = load {V}, ptr %c.at
  %product = fmul contract {V} %a, %b
  %rest = fsub contract {V} %c, %product
  br label %store
store:
  %x = phi {V} [%inverse, %divide], [%rest, %subtract]
  store {V} %x, ptr %x.at
  %next = add i64 %at, 1
  %more = icmp slt i64 %next, %count
  br i1 %more, label %turn, label %done
done:
  ret void
}}"""

_OPERAND = """\
  %{0}.entry = getelementptr [4 x i32], ptr %table, i64 %at, i64 {1}
  %{0}.slot = load i32, ptr %{0}.entry
  %{0}.at = getelementptr {2}, ptr %work, i32 %{0}.slot"""


def definition(name: str, assembly: Assembly) -> str:
    """Of the statement of `Program` with that name."""
    vector, width, attributes = assembly.types["V"], assembly.width, assembly.attributes
    if name == "in_turn":
        operands = "\n".join(_OPERAND.format(each, at, vector) for at, each in enumerate("xcab"))
        return _IN_TURN.format(V=vector, operands=operands, attributes=attributes)
    source, target = ("%inside", "%outside")[:: 1 if name in ("write", "save") else -1]
    item, numbers, lanes = (
        ("double", 1, width) if name in ("write", "fetch") else (vector, width, 1)
    )
    fields = {"item": item, "numbers": numbers, "lanes": lanes, "source": source, "target": target}
    return _COPY.format(name=name, width=width, attributes=attributes, **fields)
