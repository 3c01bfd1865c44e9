"""Logs: reading users' files, the store, and SQL over it."""
