"""What results have in common, and how they are saved."""
