"""Statistics on arrays: intervals, tests and power. Nothing here reads, writes or words."""
