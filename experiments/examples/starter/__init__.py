"""What `syndemic init` writes."""
