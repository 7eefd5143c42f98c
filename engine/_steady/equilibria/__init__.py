"""Every equilibrium, stable or not, and its branches as a parameter varies."""
