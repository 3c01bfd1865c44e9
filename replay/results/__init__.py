"""What a run found: its figures, the statistics over them, and their stored form."""
