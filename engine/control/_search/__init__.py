"""The search for a plan, and its independent check."""
