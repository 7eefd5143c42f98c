"""[places]: one study, repeated for each value of a data column."""
