"""R0: the disease-free state and the next-generation matrix."""
