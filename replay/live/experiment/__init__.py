"""`Experiment`: a method that learns as it serves, with its state in one process."""
