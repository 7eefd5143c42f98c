"""What is fitted to what: series, likelihoods, unknowns and the objective."""
