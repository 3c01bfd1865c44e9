"""Models of a log: the variance regressor, and the fitted users."""
