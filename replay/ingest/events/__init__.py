"""Joining what was shown with its clicks, orders and arms."""
