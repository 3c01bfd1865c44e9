"""The replay of a log, from its impressions to its answer. `replay.py` has the steps in order."""
