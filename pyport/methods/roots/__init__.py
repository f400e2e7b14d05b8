"""`find_roots`. Start at `search.py`, which uses the other three files."""
