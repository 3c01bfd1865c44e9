"""The method `contrast`. docs/methods.md derives it."""

from replay.methods.contrast.method import start

__all__ = ["start"]
