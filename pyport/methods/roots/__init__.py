"""`find_roots`. Start at `search.py`, which uses `walk.py` and `polish.py`."""
