"""Plans and comparisons, and their figures."""
