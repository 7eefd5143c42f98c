"""Our LLVM text for an LLVM before 22, which is what numba may hold llvmlite to, as on Colab."""

import re
from typing import Any

import llvmlite.binding as llvm

IS_OLDER = llvm.llvm_version_info[0] < 22

_SPLAT = re.compile(r"splat \(([^()]+)\)")
_GATHER = re.compile(r"(@llvm\.masked\.gather\(<\d+ x ptr>) align 8 ([^,]+),")
_CALL = re.compile(r"call (<[^>]+>|\w+) @(llvm\.[\w.]+)\((.*)\)")
_ARGUMENT = re.compile(r"(<[^>]+>|\w+) (?:<[^>]+>|[^,]+)")
_CODES = {"double": "f64", "ptr": "p0"}


def in_older_syntax(text: str, width: int) -> str:
    """It has no `splat`, and needs each intrinsic declared, with its types in its name."""
    declarations = set()

    def spelled_out(call: re.Match[str]) -> str:
        result, name, arguments = call.groups()
        types = _ARGUMENT.findall(arguments)
        if not name.endswith("f64"):
            is_of_two = "gather" in name or "fpto" in name
            name = ".".join([name, *map(_code, [result, types[0]] if is_of_two else types[:1])])
        declarations.add(f"declare {result} @{name}({', '.join(types)})")
        return f"call {result} @{name}({arguments})"

    text = _SPLAT.sub(lambda splat: f"<{', '.join([splat[1]] * width)}>", text)
    text = _CALL.sub(spelled_out, _GATHER.sub(r"\1 \2, i32 8,", text))
    return "\n".join([text, *sorted(declarations)])


def context() -> Any:
    """One that knows `ptr`, as the usual one does only from LLVM 17."""
    if llvm.llvm_version_info[0] >= 17:
        return None
    return llvm.ContextRef(llvm.ffi.lib.LLVMPY_ContextCreate(True))


def _code(kind: str) -> str:
    *count, element = kind.strip("<>").split(" x ")
    return "".join([*(f"v{n}" for n in count), _CODES.get(element, element)])
