"""Naming a table's columns, and giving every shape a row for each item."""
