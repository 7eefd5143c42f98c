"""The stable equilibrium that a state reaches: endemic outputs and invasion numbers."""
