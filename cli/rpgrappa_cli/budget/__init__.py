"""Error budgets and the search for word lengths. `study.py` runs the parts in order."""
