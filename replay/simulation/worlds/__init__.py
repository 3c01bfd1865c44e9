"""Worlds. Each answers a shown ranking with clicks and values, and knows the truth."""
