"""The solver interface, and the back ends that implement it."""
