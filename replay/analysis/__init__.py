"""Reading out a finished test: estimators, checks, planning and the answer."""
