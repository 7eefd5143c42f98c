"""Equilibria: the one a state reaches (batched, in JAX), and all of them with their branches."""
