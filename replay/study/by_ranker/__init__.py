"""What `run` and `forecast` add to a read-out, where rankers are compared."""
