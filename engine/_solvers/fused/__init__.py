"""The fused CPU kernel: a model's jaxpr and an integrator, compiled together as vector code.

`lowering` turns JAX functions into scalar `expressions`, `routines` and `integrator` build a
solver from them as a `program` of LLVM text, `native` compiles that, and `kernel` runs it.
"""
