"""What can happen during a switching run."""
