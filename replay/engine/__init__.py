"""The engine: runs methods against environments, and scores them."""
