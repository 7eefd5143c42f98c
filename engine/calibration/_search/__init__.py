"""The searches: best fits, profiles and posteriors."""
