"""What each command of `dtr-explorer` does, once its arguments are parsed."""
