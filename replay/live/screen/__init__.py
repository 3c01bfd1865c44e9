"""`screen`: predicting the lift of rankers that no user has seen."""
