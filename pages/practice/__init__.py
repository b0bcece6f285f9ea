"""Use the rule, a part to a file."""
