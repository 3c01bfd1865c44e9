"""`compare --by query`: which input ranking is best for each query, and what to show next."""
