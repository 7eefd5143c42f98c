"""The instruction sets that this machine can run."""

import platform

from syndemic._solvers.fused.compiler.native import Target, host

TARGETS = {"host": host()}
if platform.machine() in ("x86_64", "AMD64"):
    TARGETS["sse2"] = Target(host().triple, "+sse2")
    if "+avx2" in host().features:
        TARGETS["avx2"] = Target(host().triple, "+avx,+avx2,+fma")
