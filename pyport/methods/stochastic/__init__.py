"""Minimisation of the mean of a function whose noise is large. Start at `search.py`."""
