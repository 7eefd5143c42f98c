"""The analyses as pure functions of arrays, for your own `jit`, `vmap` and `grad`.

Values in `parameters` may be traced. Results are dictionaries of JAX arrays; nothing is retried
and nothing warns, so read `status`.
"""

from ._calls import invasion, r0, simulate

__all__ = ["invasion", "r0", "simulate"]
