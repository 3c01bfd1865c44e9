"""A typed result for each command, its stored form, and the upgrades of older ones."""
