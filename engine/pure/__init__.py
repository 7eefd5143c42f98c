"""The analyses as pure functions of arrays, for your own `jit`, `vmap` and `grad`.

Values in `parameters` may be traced. Results are dictionaries of JAX arrays; a stiff solve is not
retried and a failed one does not warn, so read `status`.
"""

from ._calls import invasion, r0, simulate

__all__ = ["invasion", "r0", "simulate"]
