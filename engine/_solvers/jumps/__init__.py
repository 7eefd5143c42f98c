"""The jump process that a model's flows define, written once in JAX for the kernel and for XLA."""
