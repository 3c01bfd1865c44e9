"""The canonical table, with a row for each item shown, and its folding into impressions.

A plain log gives that table directly. Events that were logged apart are first joined by `events`.
"""
