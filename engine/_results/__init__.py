"""What results have in common; how they are saved; stores that resume."""
