"""Comparison methods. Each chooses what to show, and estimates each input ranking's value.

`catalogue` lists them. This file imports none, so that `Trial` can use `mixing` without numba.
"""
