"""The engine: runs methods against worlds, and scores them."""
