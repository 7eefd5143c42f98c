"""Other solvers, set up on the same problems as syndemic and as favourably as we know how."""
