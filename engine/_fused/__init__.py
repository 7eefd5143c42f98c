"""The fused CPU kernel: a model's jaxpr and an integrator, compiled together as vector code.

`lowering` turns JAX functions into scalar `expressions`, `integrator` builds a solver around them
as a `program` of LLVM text, `native` compiles that, and `kernel` keeps and runs the result.
"""
