"""The friendly calls: check the input, run the pure core, label the result."""
