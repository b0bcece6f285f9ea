"""Your study, a step to a file."""
