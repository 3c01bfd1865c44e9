"""Reading out a finished test. `read_out` is the way in."""
