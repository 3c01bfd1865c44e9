"""Serving a test from any number of processes. It needs the standard library alone."""
