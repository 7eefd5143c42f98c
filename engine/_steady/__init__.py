"""Steady states: R0, endemic outputs, equilibria and their bifurcations."""
