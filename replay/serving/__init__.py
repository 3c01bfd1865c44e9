"""Serving a test. `Trial` needs the standard library alone, and `experiment` compiles."""
