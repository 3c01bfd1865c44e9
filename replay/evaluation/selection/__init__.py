"""Choosing what to compare: the queries, and their input rankings."""
