"""What a search gives: estimates, their uncertainty, and predictions."""
