"""`minimize_integer`. Start at `search.py`, which uses the other two files."""
