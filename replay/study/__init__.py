"""Studying the methods: `run`, `forecast` and `simulate`."""
