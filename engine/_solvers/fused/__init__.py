"""The fused CPU kernel: a model and a method, compiled together as vector code.

`equations` says in JAX what a solver needs of a model, and `routines` arranges that in a program.
`integrator` and `adjoint` write a solver round it, with a method from `explicit` or `rosenbrock`;
`mesh` does so for fixed steps, and `functions` for any other function of a draw. `compiler/` turns
a program into machine code, `kernel` and `tangents` run it, and `backend` answers the solver
interface with them.
"""
