"""The public functions, one for each command. Their docstrings are also the command line's help."""
