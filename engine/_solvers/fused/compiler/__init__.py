"""From JAX functions to vector machine code, in which each lane is one draw."""
