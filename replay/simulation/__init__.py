"""Synthetic users, and users fitted to a log, on whom the methods run as they would run live."""
