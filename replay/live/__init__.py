"""Live tests: serving one with `Trial` or `Experiment`, and reading it out or screening for it."""
